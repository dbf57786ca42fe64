"""Run the speed benchmarks and write their table into docs/performance.md.

python -m benchmarks [TOPIC...] reruns only those topics, and keeps the table's other sections.
"""

import importlib
import os
import platform
import re
import subprocess
import sys
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import psutil

from benchmarks.harness import DATA, Row

PAGE = Path(__file__).resolve().parents[1] / "docs" / "performance.md"
TOPICS = (
    "signals",
    "records",
    "changes",
    "rates",
    "images",
    "textures",
    "large",
    "large_frames",
    "napari",
    "tracks",
    "readers",
    "jobs",
    "analysis",
)
PACKAGES = "numba numpy clarabel scikit-image pyproximal TVDCondat2013 ruptures hmmlearn trackpy pandas"


def line(row: Row) -> str:
    ratio = f"{int(row.ratio):,}" if row.ratio >= 100 else f"{row.ratio:.3g}"
    return f"| {row.work} | {row.peer} | **{ratio}{row.unit}** | {row.note} |"


def print_topic(topic: str) -> None:
    print("| work | against | measured | detail |\n|---|---|---|---|", flush=True)
    for row in importlib.import_module(f"benchmarks.speed_{topic}").rows():
        print(line(row), flush=True)
        print(line(row), file=sys.stderr)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    versions = []
    for name in PACKAGES.split():
        with suppress(PackageNotFoundError):
            versions.append(f"{name} {version(name)}")
    return (
        f"{model[1] if model else platform.processor()}, {os.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB. Python {platform.python_version()}, "
        f"{', '.join(versions)}.\n"
    )


def put(name: str, text: str) -> None:
    """Replace the generated part of the page that is marked `name`."""
    start, end = f"<!-- {name} -->\n", f"<!-- /{name} -->"
    before, _, rest = PAGE.read_text(encoding="utf-8").partition(start)
    PAGE.write_text(before + start + text + rest[rest.index(end) :], encoding="utf-8")


def main(topics: list[str]) -> None:
    if not DATA.is_dir():
        sys.exit("the benchmarks need the public test data in ../shared/data")
    put("hardware", hardware())
    environment = os.environ | dict.fromkeys(
        ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1"
    )
    failed = []
    for topic in topics or TOPICS:
        # A process each, so that one topic's memory and threads do not weigh on the next.
        command = [
            sys.executable,
            "-c",
            f"from benchmarks.__main__ import print_topic; print_topic({topic!r})",
        ]
        done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True)
        if done.returncode:
            failed.append(topic)
        else:
            put(topic, done.stdout)
    if failed:
        sys.exit(f"these tables were left as they were, for the reasons above: {', '.join(failed)}")


if __name__ == "__main__":
    main(sys.argv[1:])
