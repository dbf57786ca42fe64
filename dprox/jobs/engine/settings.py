"""`--vary`: the grid of settings that a job is run with."""

import itertools
import math
import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.jobs.engine.fingerprint import stored_option
from dprox.options import Declaration
from dprox.readers.guard import listing
from dprox.store.names import safe_name

_MOST_SETTINGS = 10_000
_FACTOR = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*[x×]", re.IGNORECASE)
_SWITCHES = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "0"), False
)


@dataclass(frozen=True)
class Axis:
    """One option's values. Those that are `tuned` are factors on the value that dprox chooses."""

    option: str
    column: str
    values: list[Any]
    shown: list[Any]  # in the column
    default: Any  # as it would be shown
    tuned: bool = False


@dataclass(frozen=True)
class Setting:
    """A point of the grid."""

    columns: dict[str, Any]
    options: dict[str, Any]
    factors: dict[str, float]


def read_axes(vary: Any, offered: Mapping[str, Declaration], given: Mapping[str, Any]) -> list[Axis]:
    """From a mapping of options to their values, or from texts such as "lam=0.5x,1x,2x"."""
    if isinstance(vary, Mapping):
        pairs = list(vary.items())
    else:
        texts = [vary] if isinstance(vary, str) else vary or ()
        if not isinstance(texts, Iterable) or not all(isinstance(t, str) and "=" in t for t in texts):
            raise InputError(f"`vary` takes OPTION=V1,V2, such as lam=0.5x,1x,2x; not {vary!r}")
        pairs = [text.partition("=")[::2] for text in texts]
    axes: dict[str, Axis] = {}
    for word, values in pairs:
        name = option_named(str(word), offered, "vary")
        if name in axes:
            raise InputError(f"`vary` names {word} twice; list all its values at once")
        axes[name] = _axis(name, _listed(values, name), offered[name], given.get(name))
    if (count := math.prod(len(axis.values) for axis in axes.values())) > _MOST_SETTINGS:
        raise InputError(f"`vary` makes {count:,} settings, and the limit is {_MOST_SETTINGS:,}")
    return list(axes.values())


def grid(axes: list[Axis]) -> list[Setting]:
    """Every combination, with the last axis running fastest. No axis makes one setting."""
    settings = []
    for picks in itertools.product(*(range(len(axis.values)) for axis in axes)):
        chosen = list(zip(axes, picks, strict=True))
        settings.append(
            Setting(
                {axis.column: axis.shown[at] for axis, at in chosen},
                {axis.option: axis.values[at] for axis, at in chosen if not axis.tuned},
                {axis.option: axis.values[at] for axis, at in chosen if axis.tuned},
            )
        )
    return settings


def option_named(word: str, offered: Mapping[str, Declaration], where: str) -> str:
    """The option that is spelt `word`, as a flag or as an argument."""
    name = word.strip().lstrip("-").replace("-", "_")
    if name not in offered:
        import difflib

        near = difflib.get_close_matches(name, offered, 3) or list(offered)
        raise InputError(f"`{where}` names {word}, which is no option of this job; try {listing(near, 12)}")
    return name


def parse_value(text: str, name: str, declaration: Declaration) -> Any:
    """An option's value from its text. "auto" leaves it to dprox, which is None for most."""
    values, word = declaration.values, text.strip()
    if word.lower() == "default" or (word.lower() == "auto" and _auto_is_unset(declaration)):
        return None
    try:
        return _SWITCHES[word.lower()] if values.parse is bool else values.parse(word)
    except (KeyError, ValueError) as error:
        allowed = ("true", "false") if values.parse is bool else values.choices
        hint = f"choose among {', '.join(allowed)}" if allowed else str(error)
        raise InputError(f"`{name}` cannot be {text!r}: {hint}") from error


def _auto_is_unset(declaration: Declaration) -> bool:
    """Whether "auto" is no value of the option's own."""
    try:
        declaration.values.check(declaration.values.parse("auto"), "")
    except (KeyError, ValueError):
        return True
    return declaration.values.parse is bool


def _listed(values: Any, name: str) -> list[Any]:
    if isinstance(values, str):  # values that hold commas are parted by semicolons
        values = [text for text in values.split(";" if ";" in values else ",") if text.strip()]
    if not (listed := list(values) if isinstance(values, Iterable) else [values]):
        raise InputError(f"`vary` has no value for {name}")
    return listed


def _axis(name: str, listed: list[Any], declaration: Declaration, given: Any) -> Axis:
    usual = declaration.default if given is None else given
    factors = [_FACTOR.fullmatch(each.strip()) if isinstance(each, str) else None for each in listed]
    if any(factors):
        shown: list[Any] = [float(match[1]) for match in factors if match]
        if len(shown) < len(listed) or not all(0 < each < math.inf for each in shown):
            raise InputError(f"give every value of {name} as a factor above 0, such as 2x, or none of them")
        values = shown if usual is None else [_times(usual, factor, name) for factor in shown]
        axis = Axis(name, f"{name}_factor", values, shown, 1.0, tuned=usual is None)
    else:
        values = [parse_value(each, name, declaration) if isinstance(each, str) else each for each in listed]
        values = [declaration.default if each is None else each for each in values]
        for each in values:
            if each is not None:
                declaration.values.check(each, name)
        *shown, default = _column([*values, usual], declaration)
        axis = Axis(name, name, values, shown, default)
    if len(set(axis.shown)) < len(listed):
        raise InputError(f"`vary` gives {name} the same value twice")
    return axis


def _times(value: Any, factor: float, name: str) -> Any:
    number = _scalar(value)
    if isinstance(number, str | bool) and not isinstance(value, tuple | list | np.ndarray):
        raise InputError(f"{name} is {value!r}, which has no multiples; list its values")
    scaled = np.multiply(value if isinstance(number, str) else number, factor).tolist()
    return int(scaled) if isinstance(value, numbers.Integral) and scaled.is_integer() else scaled


def _scalar(value: Any) -> Any:
    """A number where there is one, and else text."""
    value = stored_option(value)
    if isinstance(value, str) and re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?", value):
        return int(value) if value.lstrip("-").isdigit() else float(value)
    return (
        value
        if isinstance(value, int | float | str | None)
        else ",".join(map(value_text, np.ravel(value).tolist()))
    )


def _column(values: list[Any], declaration: Declaration) -> list[Any]:
    """Values of one kind. The last is the default, which has no say in that."""
    shown = [_scalar(each) for each in values]
    if any(isinstance(each, str | bool) for each in shown[:-1]) and len(set(map(type, shown[:-1]))) > 1:
        return [value_text(each) for each in shown]
    return [float(each) if declaration.values.parse is float and each is not None else each for each in shown]


def setting_suffix(setting: Mapping[str, Any]) -> str:
    """What follows an input's name in that of its group, such as `@scale=4,lam_factor=0.5`."""
    pairs = (f"{name}={value_text(value)}" for name, value in setting.items())
    return safe_name("@" + ",".join(pairs)) if setting else ""


def value_text(value: Any) -> str:
    """A value of a setting, as it would be typed."""
    return "auto" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)
