"""Options as a user of the command line types them. Messages are written in Python's spelling."""

import os
import re
import shlex
from collections.abc import Collection, Iterable

_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_VALUE = rf"""True|False|"[^"]*"|'[^']*'|[(\[]{_NUMBER}(?:, ?{_NUMBER})*[)\]]|{_NUMBER}|[A-Za-z]+|\.\.\.|…"""
# Within a path, or after a flag that takes NAME=VALUE, these are the user's own words.
_MENTION = re.compile(
    rf"""(?<![^\s(])(?<!--vary )(?<!--select )(`?)([a-z][a-z_]*)(?:=({_VALUE}))?\1(?=[.,;:)]*(?:\s|$))"""
)
_ASK, _END = re.compile(r"\b(give|leave out|use) (\S+ or )?$"), re.compile(r"[,;.]|$| (or|to|too) ?")


def as_flags(text: str, options: Collection[str]) -> str:
    """`text` with each mention of one of the `options` turned into its flag.

    A mention is `name=value`, a name in backticks, a name that is no English word, or one that the user
    is told to give or leave out.

    Example:
        >>> as_flags("try clean=False, or by='tone' with a smaller lam", ["clean", "by", "lam"])
        'try --no-clean, or --by tone with a smaller --lam'
    """

    def spelt(match: re.Match[str]) -> str:
        ticks, name, value = match.groups()
        before, after = text[: match.start()], text[match.end() :]
        asked = (not before and after.startswith(" must ")) or (_ASK.search(before) and _END.match(after))
        if name not in options or not (ticks or value or asked or "_" in name or name == "lam"):
            return match[0]
        word = name.replace("_", "-")
        if value in (None, "True", "False"):
            return f"--no-{word}" if value == "False" else f"--{word}"
        if value == "None":
            return f"no --{word}"
        if value[0] in "\"'":
            return f"--{word} {command_line([value[1:-1]])}"
        return f"--{word} {value.strip('()[]').replace(' ', '')}"

    return _MENTION.sub(spelt, text)


def command_line(words: Iterable[str]) -> str:
    """The line that gives a program these `words`, in this system's shell."""
    if os.name != "nt":
        return shlex.join(words)
    return " ".join(word if re.fullmatch(r"[\w.:/\\+-]+", word) else f'"{word}"' for word in words)
