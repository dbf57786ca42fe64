"""Write docs/api.md and docs/commands.md from the docstrings and the CLI: python docs/generate.py."""

import inspect
import pkgutil
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

import dprox
from dprox import cli

# What is public besides `dprox.__all__`.
ELSEWHERE = {
    "lazy": "segment denoise filter",
    "images": "apply_model",
    "texture": "SegmentOptions sample_frame fit_model apply_model TextureModel",
    "physics.friction": "analyse_friction",
    "physics.bubbles": "measure",
    "synthetic": " ".join(dprox.synthetic.__all__),
    "cluster": "connect",
    "plotting": "signal_figure frame_figure",
    "report": "sweep_figure",
    "jobs.submit": "submit",
}
_NOTICE = "<!-- Written by docs/generate.py. Edit the source, then run `make docs`. -->\n"


def public() -> dict[str, Any]:
    """Every public function and class, by its path."""
    paths = [f"dprox:{name}" for name in dprox.__all__]
    paths += [f"dprox.{module}:{name}" for module, names in ELSEWHERE.items() for name in names.split()]
    return {path: value for path in paths if callable(value := pkgutil.resolve_name(path))}


def markdown(docstring: str) -> str:
    """A docstring whose sections are headed `Args:`, `Returns:` and the like."""
    text, *sections = re.split(r"^([A-Z]\w+):\n", docstring, flags=re.MULTILINE)
    parts = [text.strip()]
    for title, indented in zip(sections[::2], sections[1::2], strict=True):
        body = textwrap.dedent(indented).strip()
        if title.startswith("Example"):
            parts.append(f"```pycon\n{body}\n```")
        elif title in ("Args", "Attributes"):
            entries = re.findall(r"^(\S[^:]*): (.*(?:\n +.*)*)", body, re.MULTILINE)
            parts.append("\n".join(f"- `{_line(names)}`: {_line(said)}" for names, said in entries))
        else:
            parts.append(f"**{title}:** {_line(body)}")
    return "\n\n".join(parts)


def _line(text: str) -> str:
    return " ".join(text.split())


def _call(name: str, function: Any) -> str:
    signature = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    text = f"{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}"
    return textwrap.fill(text, 100, subsequent_indent="    ", break_on_hyphens=False)


def _fields(kind: type) -> Iterator[str]:
    """A dataclass's fields, with the comments that its source gives them, then its other members."""
    for name in getattr(kind, "__dataclass_fields__", ()):
        comment = re.search(rf"^    {name}:.*  # (.*)", inspect.getsource(kind), re.MULTILINE)
        yield from [f"- `{name}`" + (f": {comment[1]}" if comment else "")] * (name[0] != "_")
    for name, member in inspect.getmembers(kind):
        function = getattr(member, "fget", None) or getattr(member, "func", member)
        if name[0] != "_" and name not in getattr(kind, "__dataclass_fields__", ()) and _is_ours(function):
            said = _line((inspect.getdoc(function) or "").split("\n\n")[0])
            yield f"- `{name}{'()' * callable(member)}`: {said}"


def _is_ours(value: Any) -> bool:
    module = getattr(value, "__module__", None) or ""
    return module.startswith("dprox") and module != "dprox.options"


def api() -> Iterator[str]:
    yield f"{_NOTICE}# Python reference\n\nThese names are public, and keep working in later releases."
    yield "[Conventions](reference.md) says what they have in common."
    results: dict[type, None] = {}
    for path, value in public().items():
        yield f"## {path.replace(':', '.')}"
        if not (inspect.isclass(value) and issubclass(value, Exception)):
            yield f"```text\n{_call(value.__name__, value)}\n```"
        yield markdown(inspect.getdoc(value) or "")
        returned = value if inspect.isclass(value) else inspect.unwrap(value).__annotations__["return"]
        if _is_ours(returned) and not issubclass(returned, Exception) and value.__name__ != "sample_frame":
            results[returned] = None
    yield "## Fields and methods of results"
    for kind in results:
        yield f"### {kind.__name__}"
        yield from [markdown(inspect.getdoc(kind) or "")] * (kind not in public().values())
        yield "\n".join(_fields(kind))


def commands() -> Iterator[str]:
    yield f"{_NOTICE}# Command reference\n\nWhat `dprox COMMAND --help` prints."
    yield "[Conventions](reference.md) gives the exit statuses, and the rules of resuming."
    for name, command in cli.dprox.commands.items():
        context = click.Context(command, info_name=f"dprox {name}", terminal_width=110, max_content_width=110)
        # click keeps the help flag of a command's first context, which may or may not have had `-h`.
        said = re.sub(r"\n +(-h, )?--help .*", "", command.get_help(context)).removesuffix("\n\nOptions:")
        yield f"## dprox {name}\n\n```text\n{said}\n```"


def pages() -> dict[str, str]:
    """The text of each generated page, by its file's name."""
    return {f"{page.__name__}.md": "\n\n".join(page()) + "\n" for page in (api, commands)}


if __name__ == "__main__":
    for name, text in pages().items():
        Path(__file__).with_name(name).write_text(text, encoding="utf-8")
