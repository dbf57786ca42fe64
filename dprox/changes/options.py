"""What a user may ask of the search for changes."""

from dataclasses import dataclass
from typing import Any

from dprox.errors import InputError
from dprox.options import SWITCH, Options, Values, like, one_of, option
from dprox.signals.options import FilterOptions
from dprox.validation import integer

MOST_STATES = 32  # a pass costs their number squared for each sample


def _states(value: Any, name: str) -> str | int:
    if isinstance(value, str) and value == "auto":
        return value
    try:
        if integer(value, name, least=1) <= MOST_STATES:
            return int(value)
    except InputError:
        pass
    raise InputError(f"{name} must be 'auto' or a whole number from 1 to {MOST_STATES}, not {value!r}")


@dataclass(frozen=True)
class ChangeOptions(Options):
    """The keyword arguments of `find_changes` that do not depend on a record."""

    order: int = option(1, one_of(1, 2), "1: steps between levels. 2: bends between slopes.")
    states: Any = option(
        None,
        Values(_states, lambda text: text if text == "auto" else int(text), "auto|K"),
        "Levels recur: find how many (auto), or take K of them.",
    )
    noise: Any = like(FilterOptions, "noise")
    coupling: str = option(
        "independent", one_of("independent", "joint"), "joint: all channels change at the same samples."
    )
    drift: bool = option(True, SWITCH, "Let the baseline drift between steps, where the data show that.")
    clean: bool = option(True, SWITCH, "Leave out spikes, and subtract hum.")
    variance: bool = option(False, SWITCH, "List changes of the noise's variance too.")

    def check(self) -> None:
        if self.states is not None and self.order == 2:
            raise InputError("states are levels, so they need order 1; leave out states or order")
        if self.states is not None and self.coupling == "joint":
            raise InputError("states are found for each channel alone; leave out states or coupling")
        if self.variance and (self.states is not None or self.noise != "auto"):
            raise InputError(
                "variance=True measures the noise of each segment; leave out `states` and `noise`"
            )
