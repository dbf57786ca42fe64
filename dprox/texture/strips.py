"""Work on a frame in strips of rows: each stays in cache, and threads share them."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from dprox.threads import thread_count

_PIXELS = 80_000


def for_strips(work: Callable[[int, int], None], shape: tuple[int, ...], least: int = 16) -> None:
    """Call `work(top, bottom)` on strips of at least `least` rows. The cut ignores the number of threads."""
    height, width = shape
    rows = max(least, _PIXELS // width)
    tops = range(0, height, rows)
    bottoms = [min(top + rows, height) for top in tops]
    threads = min(thread_count(), len(tops))
    if threads == 1:
        list(map(work, tops, bottoms))
        return
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, tops, bottoms))
