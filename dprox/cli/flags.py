"""Flags made from declared options."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import click

from dprox.spelling import as_flags

if TYPE_CHECKING:
    from dprox.options import Declaration, Values


class _Parsed(click.ParamType):
    """Text that an option's own `Values` read."""

    name = "text"

    def __init__(self, values: "Values") -> None:
        self.parse, self.choices = values.parse, values.choices

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if self.choices:
            value = click.Choice(self.choices).convert(value, param, ctx)
        try:
            return self.parse(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


def flag(name: str, declaration: "Declaration") -> click.Option:
    """The flag of an option. One that is not given yields None, which stands for the default."""
    values, default, word = declaration.values, declaration.default, name.replace("_", "-")
    if values.parse is bool:
        spelling = f"--{word}" if default is False else f"--{word}/--no-{word}"
        return click.Option([spelling], is_flag=True, default=None, help=declaration.help)
    return click.Option(
        [f"--{word}"],
        type=values.parse if values.parse in (int, float) else _Parsed(values),
        multiple=values.many,
        metavar=f"[{'|'.join(values.choices)}]" if values.choices else values.metavar,
        help=declaration.help + ("" if default is None else f"  [default: {default}]"),
        callback=(lambda ctx, param, value: value or None) if values.many else None,
    )


class DeclaredCommand(click.Command):
    """A command that has a flag for each option that `declared` returns, after its paths.

    They are added on first use, since listing the commands should import nothing heavy.
    """

    def __init__(
        self, *args: Any, declared: Callable[[], Mapping[str, "Declaration"]], **kwargs: Any
    ) -> None:
        super().__init__(*args, **kwargs)
        self._declared: Callable[[], Mapping[str, Declaration]] | None = declared

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        if self._declared:
            paths = sum(param.required for param in self.params)
            self.params[paths:paths] = [flag(*each) for each in self._declared().items()]
            self._declared = None
        return super().get_params(ctx)


def spelt(text: str, options: Iterable[str] = ()) -> str:
    """`text` with flags in place of Python's names for the running command's options, and these."""
    names = {"overwrite", *options}
    if ctx := click.get_current_context(silent=True):
        root = ctx.find_root()
        command = getattr(root.command, "commands", {}).get(root.invoked_subcommand, ctx.command)
        flags = (flag for param in command.params for flag in param.opts if flag.startswith("--"))
        names |= {flag[2:].replace("-", "_") for flag in flags}
    return as_flags(text, names)


def reading() -> Mapping[str, "Declaration"]:
    """Every option that settles how a file is read."""
    from dprox.readers import ReadOptions

    return ReadOptions.declared()


def together(*decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Several decorators as one, in the order that `--help` lists them."""

    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate
