"""Progress on stderr: a bar on a terminal, and a line now and then in a batch log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from dprox.cli.flags import spelt
from dprox.jobs.engine.execution import Progress


class _Quiet(Progress):
    def tell(self, text: str) -> None:
        print(f"Note: {spelt(text)}.", file=sys.stderr, flush=True)


class _Bar(_Quiet):
    def __init__(self, display: Any) -> None:
        self._display, self._task = display, None

    def start(self, activity: str, total: int | None = None, done: int = 0) -> None:
        if self._task is not None:
            self._display.remove_task(self._task)
        self._task = self._display.add_task(activity, total=total, completed=done)

    def advance(self, items: int) -> None:
        self._display.advance(self._task, items)


class _Log(_Quiet):
    _EVERY = 10.0  # seconds
    last = ""  # the latest count, if it has not been printed

    def start(self, activity: str, total: int | None = None, done: int = 0) -> None:
        self._activity, self._total, self._first, self._done = activity, total or 0, done, done
        self._started = self._printed = time.monotonic()
        if done:
            print(f"{activity}: resuming at {done}/{total}", file=sys.stderr, flush=True)

    def advance(self, items: int) -> None:
        self._done += items
        now = time.monotonic()
        left = (now - self._started) * (self._total - self._done) / max(1, self._done - self._first)
        self.last = (
            f"{self._activity}: {self._done}/{self._total}, {timedelta(seconds=round(left))} remaining"
        )
        if now - self._printed > self._EVERY:
            self.flush()

    def flush(self) -> None:
        if self.last:
            print(self.last, file=sys.stderr, flush=True)
        self.last, self._printed = "", time.monotonic()


@contextmanager
def showing(quiet: bool = False) -> Iterator[Progress]:
    """The display that suits stderr."""
    if quiet:
        yield _Quiet()
        return
    if not sys.stderr.isatty():
        yield (log := _Log())
        log.flush()
        return
    from rich import console, progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn("{task.completed}/{task.total}"),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
    )
    # A unit can take minutes, which is longer than the pace is averaged over by default.
    settings: dict[str, Any] = {"transient": True, "speed_estimate_period": 900}
    with progress.Progress(*columns, console=console.Console(stderr=True), **settings) as display:
        yield _Bar(display)
