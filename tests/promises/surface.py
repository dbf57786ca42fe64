"""The public surface as plain data. To freeze a release's: python -m tests.promises.surface COMMIT."""

import dataclasses
import inspect
import json
import pkgutil
import sys
import typing
from pathlib import Path

import click

from docs.generate import public
from dprox import cli

FROZEN = Path(__file__).with_name("frozen")
# Results that are reached through the fields of others.
NESTED = ("store.status:InputStatus", "tuning.trace:Tuning", "tuning.trace:Evaluation", "images:DenoiseModel")
OPAQUE = ("dprox.texture:sample_frame",)  # its result is only handed on


def arguments(function):
    """Each argument's default, and its position if it can be given by position."""
    return {
        name: {"default": "required" if each.default is each.empty else repr(each.default)}
        | ({} if each.kind is each.KEYWORD_ONLY else {"position": position})
        for position, (name, each) in enumerate(inspect.signature(function).parameters.items())
    }


def members(kind):
    """A class's fields and properties, and its methods with their arguments."""
    names = {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    return {
        name: arguments(value) if inspect.isfunction(value) or inspect.ismethod(value) else {}
        for name in sorted(names | set(dir(kind)))
        if not name.startswith("_")
        for value in [getattr(kind, name, None)]
    }


def flags(command):
    found = {}
    for each in command.get_params(click.Context(command)):
        form = {
            "default": "required" if each.required else "optional",
            "switch": getattr(each, "is_flag", False),
            "several": each.multiple or each.nargs != 1,
            "choices": dict.fromkeys(getattr(each.type, "choices", ()), True),
        }
        found |= dict.fromkeys([*each.opts, *each.secondary_opts], form)
    return found


def surface():
    found = {f"dprox {name}": flags(command) for name, command in cli.dprox.commands.items()}
    for path, value in public().items():
        if inspect.isclass(value) and issubclass(value, Exception):
            found[path] = {base.__name__: {} for base in value.__mro__}
            continue
        found[path] = arguments(value)
        returned = value if inspect.isclass(value) else inspect.unwrap(value).__annotations__["return"]
        returned = typing.get_origin(returned) or returned
        if getattr(returned, "__module__", "").startswith("dprox") and path not in OPAQUE:
            found[f"{path} result"] = members(returned)
    return found | {f"dprox.{path}": members(pkgutil.resolve_name(f"dprox.{path}")) for path in NESTED}


def breaks(before, now, where=()):
    """Whatever could stop a program that was written against `before`."""
    if not isinstance(before, dict):
        relaxed = before == "required"
        return [] if before == now or relaxed else [f"{' '.join(where)} was {before} and is {now}"]
    found = []
    for name, entry in before.items():
        here = (*where, name)
        found += breaks(entry, now[name], here) if name in now else [f"{' '.join(here)} is gone"]
    added = (name for name in now.keys() - before.keys() if isinstance(now[name], dict))
    return found + [f"{' '.join(where)} now needs {n}" for n in added if now[n].get("default") == "required"]


if __name__ == "__main__":
    entries = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in surface().items())
    with (FROZEN / f"surface-{sys.argv[1]}.json").open("x", encoding="utf-8") as file:
        file.write("{\n" + ",\n".join(entries) + "\n}\n")
