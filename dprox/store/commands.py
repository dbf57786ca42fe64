"""The command that gives a tuned input's results again, without tuning."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from dprox.spelling import command_line

OWN_MODEL = "."  # as a pinned `model`: the one in the input's group
_OUTPUT = "again.zarr"


def reproducing(
    run: Mapping[str, Any], group: os.PathLike, source: str | None, pinned: Mapping[str, Any] | None
) -> str | None:
    """For an input of the store whose attributes are `run`, if anything was tuned for it.

    Args:
        pinned: the options that stand in for tuning. One that is None must be left out.
    """
    flags: Sequence[Sequence[str]] | None = run.get("flags")
    if not pinned:
        return None
    if pinned.get("model") == OWN_MODEL:
        pinned = {**pinned, "model": os.path.abspath(group)}
    if flags is None or source is None:
        return f"the same call with {', '.join(f'{name}={value!r}' for name, value in pinned.items())}"
    replaced = {f"--{no}{name.replace('_', '-')}" for name in pinned for no in ("", "no-")}
    kept = [word for words in flags if words[0] not in replaced for word in words]
    added = [word for name, value in pinned.items() for word in _flag(name.replace("_", "-"), value)]
    return command_line(["dprox", run["job"], source, "-o", _OUTPUT, *kept, *added])


def _flag(word: str, value: Any) -> list[str]:
    if value is None:
        return []
    if isinstance(value, bool):
        return [f"--{word}" if value else f"--no-{word}"]
    return [f"--{word}", ",".join(map(str, value)) if isinstance(value, list) else str(value)]
