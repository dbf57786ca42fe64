"""Options, each declared once: its default, its check and its help.

A group of options is a frozen dataclass that extends `Options`, with fields made by `option`. The checks,
the flags of the commands, and what a store records all follow from those fields.
"""

import dataclasses
import functools
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dprox.errors import InputError
from dprox.validation import choice, integer, number


@dataclass(frozen=True)
class Values:
    """What an option may be."""

    check: Callable[[Any, str], Any] = lambda value, name: value  # returns the value in its normal form
    parse: Callable[[str], Any] = str  # reads a flag's text, or raises ValueError; `bool` makes a switch
    metavar: str | None = None
    choices: tuple[str, ...] = ()
    many: bool = False  # the flag may be repeated


@dataclass(frozen=True)
class Declaration:
    """All that is said about one option."""

    default: Any
    values: Values
    help: str
    before: Any  # see `option`
    scope: str | None


def option(
    default: Any, values: Values, help: str, *, before: Any = dataclasses.MISSING, scope: str | None = None
) -> Any:
    """A field of an `Options` dataclass.

    Args:
        before: the value in force in stores that predate this default, where it was another. They resume
            with it.
        scope: "signals" or "frames" offers the option only to jobs on those, and "python" to no job.
    """
    declaration = Declaration(
        default, values, help, default if before is dataclasses.MISSING else before, scope
    )
    return dataclasses.field(default=default, metadata={"option": declaration})


def like(group: type["Options"], name: str) -> Any:
    """A field that is declared as `name` is in `group`."""
    declaration = group.declared()[name]
    return dataclasses.field(default=declaration.default, metadata={"option": declaration})


@dataclass(frozen=True)
class Options:
    """A group of options, checked when it is made. None passes unchecked where it is the default."""

    def __post_init__(self) -> None:
        for name, declaration in self.declared().items():
            value = getattr(self, name)
            if value is not None or declaration.default is not None:
                object.__setattr__(self, name, declaration.values.check(value, name))
        self.check()

    def check(self) -> None:
        """Refuse values that do not go together."""

    @classmethod
    @functools.cache
    def declared(cls) -> dict[str, Declaration]:
        """The declarations, by name."""
        return {field.name: field.metadata["option"] for field in dataclasses.fields(cls)}

    @classmethod
    def columns(cls, header: Collection[str]) -> dict[str, str]:
        """Those of a table's columns that the group reads itself, and the option that each sets."""
        return {}

    @classmethod
    def of_call(cls, arguments: Mapping[str, Any], besides: Collection[str]) -> Self:
        """From the arguments of a public function, each of which is an option or among `besides`."""
        return cls(**{name: value for name, value in arguments.items() if name not in besides})

    @classmethod
    def of_store(cls, stored: Mapping[str, Any]) -> Self:
        """From the options that a store or a saved model recorded, among which later ones are missing."""
        return cls(**{name: stored.get(name, each.before) for name, each in cls.declared().items()})

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data, which `of_store` reads back."""
        values = {name: getattr(self, name) for name in self.declared()}
        return {name: np.array(v).tolist() if isinstance(v, tuple) else v for name, v in values.items()}


def one_of(*allowed: str | int) -> Values:
    """One of a few words or whole numbers."""
    by_text = {str(each): each for each in allowed}

    def check(value: Any, name: str) -> Any:
        choice(value, name, allowed)
        return value if isinstance(value, str) else integer(value, name)

    return Values(check, by_text.__getitem__, choices=tuple(by_text))


def whole(least: int = 0) -> Values:
    """A whole number."""
    return Values(functools.partial(integer, least=least), int)


def _boolean(value: Any, name: str) -> bool:
    if np.ndim(value) or value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


SWITCH = Values(_boolean, bool)
TEXT = Values()
NUMBER = Values(number, float)
POSITIVE = Values(functools.partial(number, positive=True), float)


def parse_numbers(text: str, words: Collection[str] = ()) -> Any:
    """One number, several with commas, a .npy or text file of them, or one of `words`."""
    if text in words:
        return text
    try:
        if not os.path.isfile(text):
            numbers = tuple(map(float, text.split(",")))
            return numbers if len(numbers) > 1 else numbers[0]
        if text.lower().endswith(".npy"):
            return np.load(text, allow_pickle=False)
        with open(text, encoding="utf-8-sig") as file:
            return np.loadtxt(line.replace(",", " ") for line in file)
    except (ValueError, OSError, EOFError):
        forms = ", ".join([*words, "a number", "numbers with commas"])
        raise ValueError(f"{text!r} is not {forms} or a file of numbers") from None


def numbers(check: Callable[[Any, str], Any], *words: str) -> Values:
    """Numbers that pass `check`, or one of `words`."""

    def check_either(value: Any, name: str) -> Any:
        if words and isinstance(value, str):
            choice(value, name, words)
            return value
        return check(value, name)

    return Values(check_either, functools.partial(parse_numbers, words=words), "|".join([*words, "NUMBERS"]))
