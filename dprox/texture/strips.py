"""Work on a frame in strips of rows: each stays in cache, and threads share them."""

from collections.abc import Callable

from dprox.threads import share

_PIXELS = 80_000


def for_strips(work: Callable[[int, int], None], shape: tuple[int, ...], least: int = 16) -> None:
    """Call `work(top, bottom)` on strips of at least `least` rows. The cut ignores the number of threads."""
    height, width = shape
    rows = max(least, _PIXELS // width)
    share(work, [(top, min(top + rows, height)) for top in range(0, height, rows)])
