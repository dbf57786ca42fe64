"""The version, which names the commit that this code came from. The build reads it here too.

A tag `v1.2.0` gives 1.2.0, and three commits later 1.2.0.post3+gHASH. Uncommitted changes add `.dirty`.
Sources that have lost their history are named by their content: +src.hHASH.
"""

import hashlib
import os
import re
import subprocess
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_UNTAGGED = "0.2.0"  # what commits lead up to while no release is tagged
_ARCHIVED = "$Format:%h %(describe:tags=true,match=v[0-9]*)$"  # `git archive` fills this in


def version(package: Path = _PACKAGE) -> str:
    """That of the code in the folder `package`."""
    root = package.parent
    found = _of_checkout(root) if (root / "pyproject.toml").is_file() else _of_installation(package)
    return found or _of_archive(root) or _of_content(package)


def _of_checkout(root: Path) -> str | None:
    def git(*words: str) -> str:
        environment = {name: text for name, text in os.environ.items() if not name.startswith("GIT_")}
        command = ["git", "--no-optional-locks", "-C", os.fspath(root), *words]
        done = subprocess.run(
            command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, timeout=20, check=True
        )
        return done.stdout.decode().strip()

    if not (root / ".git").exists():  # that of a folder further up would be another project's
        return None
    try:
        described = git("describe", "--tags", "--match", "v[0-9]*", "--always", "--dirty")
        commit, dirty, _ = described.partition("-dirty")
        named = _of_tag(commit) or f"{_UNTAGGED}.dev{git('rev-list', '--count', 'HEAD')}+g{commit}"
    except (OSError, subprocess.SubprocessError):
        return None
    return named + (f"{'.' if '+' in named else '+'}dirty" if dirty else "")


def _of_tag(described: str) -> str | None:
    if not (match := re.fullmatch(r"v(\d[\w.]*)(?:-(\d+)-(g\w+))?", described)):
        return None
    return f"{match[1]}.post{match[2]}+{match[3]}" if match[2] else match[1]


def _of_installation(package: Path) -> str | None:
    from importlib.metadata import distributions

    beside = distributions(name="dprox-piecewise", path=[os.fspath(package.parent)])
    return next((each.version for each in beside), None)


def _of_archive(root: Path) -> str | None:
    if not _ARCHIVED.startswith("$"):
        commit, _, described = _ARCHIVED.partition(" ")
        return _of_tag(described) or f"{_UNTAGGED}.dev0+g{commit}"
    if (root / "pyproject.toml").is_file() and (root / "PKG-INFO").is_file():  # a source distribution
        found = re.search(r"^Version: (\S+)", (root / "PKG-INFO").read_text(encoding="utf-8"), re.MULTILINE)
        return found[1] if found else None
    return None


def _of_content(package: Path) -> str:
    digest = hashlib.sha256()
    for name in sorted(file.relative_to(package).as_posix() for file in package.rglob("*.py")):
        digest.update(name.encode() + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return f"{_UNTAGGED}.dev0+src.h{digest.hexdigest()[:9]}"
