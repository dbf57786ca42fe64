"""Total variation on images beside scikit-image and pyproximal, and the 2-D kernels beside the machine."""

import functools
import time
import tracemalloc
from collections.abc import Callable, Iterator

import numpy as np
from skimage import data
from skimage.restoration import calibrate_denoiser, denoise_tv_chambolle

from benchmarks.harness import FRAME, Row, median_time, paired, two_cores, unit
from benchmarks.machine import Limits
from dprox.images import denoise_image
from dprox.kernels import grid, pyramid
from dprox.solvers.grid_state import GridState
from dprox.solvers.grid_steps import GridSteps, lines
from dprox.threads import limit_threads, share, usable_cpus

SIGMA = 0.1
METRIC = np.array([[14.0, 6.0], [6.0, 3.0]])  # octaves 1 to 3


def rows() -> Iterator[Row]:
    clean = (data.camera() / 255).astype(np.float32)
    z = _noisy(clean)
    with limit_threads(1):
        for lam in (0.08, 0.4):
            yield _against_peers(z, lam)
        yield from _tuned(z, clean)
        yield _tuned_frame(clean)
        yield from _kernels()
        yield from _growth(clean)
    if usable_cpus() > 1:
        yield _ceiling()
        frame = _noisy(_tiled(clean, FRAME))
        yield two_cores("tuned `denoise_image`, 512²", lambda: denoise_image(z), repeats=5)
        yield two_cores("tuned `denoise_image`, 1626×1160", lambda: denoise_image(frame))
        yield two_cores("TV at λ = 0.4, 1626×1160", lambda: denoise_image(frame, lam=0.4))


def _noisy(clean: np.ndarray) -> np.ndarray:
    return clean + SIGMA * np.random.default_rng(1).standard_normal(clean.shape, np.float32)


def _tiled(image: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    return np.pad(image, [(0, size - own) for size, own in zip(shape, image.shape, strict=True)], "symmetric")


def _against_peers(z: np.ndarray, lam: float) -> Row:
    """Each solver is given just the effort that brings it within 1%, found beforehand."""
    from pyproximal import TV

    best = denoise_image(z.astype(np.float64), lam=lam, tolerance=1e-6).estimate

    def distance(x: np.ndarray) -> float:
        return float(np.linalg.norm(x.reshape(z.shape) - best) / np.linalg.norm(z - best)) / 0.01

    def ours(tolerance: float) -> np.ndarray:
        return denoise_image(z, lam=lam, tolerance=tolerance).estimate

    tolerance = next(t for t in np.geomspace(1e-2, 1e-5, 91) if distance(ours(t)) <= 1)
    peers = {
        "pyproximal": lambda n: TV(z.shape, lam, niter=n, rtol=0).prox(z.ravel(), 1),
        "scikit-image": lambda n: denoise_tv_chambolle(z, lam, eps=0, max_num_iter=n),
    }
    timings, patience = [], np.inf
    for name, solve in peers.items():
        if count := _iterations_to_reach(solve, distance, patience):
            own, patience = paired(lambda: ours(tolerance), functools.partial(solve, count), 5, (21, 1))
            timings.append((patience / own, name, own, patience, count))
    ratio, name, own, slower, count = min(timings)
    iterations = denoise_image(z, lam=lam, tolerance=tolerance).iterations
    note = f"{own * 1e3:.1f} ms and {iterations} iterations, against {slower:.2f} s and {count}"
    return Row(f"TV, 512², λ = {lam}, to 1%", f"{name}, the faster peer", ratio, note=note)


def _iterations_to_reach(
    solve: Callable[[int], np.ndarray], distance: Callable[[np.ndarray], float], patience: float
) -> int | None:
    """The fewest iterations that bring `distance` to 1, or None if they take over `patience` seconds."""
    count, slow = 20, None
    while True:
        start, x = time.perf_counter(), solve(count)
        seconds = time.perf_counter() - start
        if (left := distance(x)) <= 1:
            break
        if seconds > patience:
            return None
        slow, count = (count, left), int(count * min(max(left**0.7, 1.2), 4))
    if slow is None:
        return count
    # The distance is a power of the count.
    return round(np.exp(np.interp(0, np.log([left, slow[1]]), np.log([count, slow[0]]))))


def _tuned(z: np.ndarray, clean: np.ndarray) -> Iterator[Row]:
    weights = np.geomspace(0.02, 0.4, 15)

    def peer() -> np.ndarray:
        _, (tested, losses) = calibrate_denoiser(
            z, denoise_tv_chambolle, {"weight": weights}, extra_output=True
        )
        # Its own J-invariant output is slower and worse than the plain filter at the chosen weight.
        return denoise_tv_chambolle(z, **tested[np.argmin(losses)])

    theirs = -10 * np.log10(np.mean((peer() - clean) ** 2))
    for work, order in (("noise finding included", "auto"), ("`order=1`", 1)):
        run = functools.partial(denoise_image, z, order=order)
        ours = -10 * np.log10(np.mean((run().estimate - clean) ** 2))
        seconds, slower = paired(run, peer, 5, (5, 1))
        note = f"{seconds * 1e3:.0f} ms and {ours:.2f} dB, against {slower:.2f} s and {theirs:.2f} dB"
        yield Row(
            f"`denoise_image` tuned, 512², {work}",
            "`calibrate_denoiser`, 15 weights",
            slower / seconds,
            note=note,
        )


def _tuned_frame(clean: np.ndarray) -> Row:
    frame = _noisy(_tiled(clean, FRAME))
    seconds = median_time(lambda: denoise_image(frame), 9)
    work, note = "`denoise_image` tuned, 1626×1160", f"{seconds * 1e3:.0f} ms"
    return Row(work, "scikit-image iteration", seconds / unit(), note=note, unit=" units")


def _kernels() -> Iterator[Row]:
    limits = Limits.measure()
    # Vector operations and reciprocal roots per pixel, counted in the assembly.
    for name, count, coupled, operations, roots in (
        ("TV", 1, True, 20, 1),
        ("colour TV", 3, True, 56, 1),
        ("Joint", 2, False, 44, 2),
        ("Coupled", 2, True, 38, 1),
    ):
        state, steps, fields = _frame_state(count, coupled)
        sweeps = steps.iterations(0, 32, 0, fields.dtype, shared_step=True)
        seconds = median_time(functools.partial(state.advance, *sweeps, steps.groups, None, None)) / 32
        least = max(operations * limits.operation, roots * limits.reciprocal_root)
        yield _near_limit(f"{name} sweep", "arithmetic", least, seconds)
    yield Row(
        "one Coupled iteration", "one of scikit-image", seconds / unit(), note=f"{seconds * 1e3:.1f} ms"
    )

    second, own, _ = _frame_state(1, True, order=2)
    sweep = functools.partial(
        second.advance, *own.iterations(0, 32, 0, fields.dtype, True), ((0,),), None, None
    )
    least = max(37 * limits.operation, limits.reciprocal_root)
    yield _near_limit("order-2 sweep", "arithmetic", least, median_time(sweep) / 32)

    coarse, table, matrix = state.coarser(), steps.gap_table(0, fields.dtype), lines(np.eye(2))
    passes = [  # with the values read or written for each pixel of each field
        ("duality gap", 4, lambda: state.advance(sweeps[0][:0], 0, steps.groups, None, table)),
        (
            "unpacking",
            2,
            lambda: state.in_bands(pyramid.unpack, state.array, grid.X, np.zeros(2), matrix, fields),
        ),
        ("packing", 3, lambda: state.in_bands(pyramid.pack, fields, np.zeros(2), matrix, state.array)),
        ("coarsening", 1.5, lambda: coarse.in_bands(pyramid.coarsen, state.array, *FRAME, coarse.array)),
        ("refining", 3.75, lambda: state.start_from(coarse)),
    ]
    for name, values, run in passes:
        yield _near_limit(f"Coupled {name}", "memory", 2 * values * limits.transfer, median_time(run))


def _frame_state(count: int, coupled: bool, order: int = 1) -> tuple[GridState, GridSteps, np.ndarray]:
    fields = np.random.default_rng(0).standard_normal((count, *FRAME), np.float32)
    state = GridState(fields.shape, 0, fields.dtype, order)
    state.planes[: grid.X + 1] = fields
    return (
        state,
        GridSteps(np.ones(count), METRIC if count == 2 else None, coupled, fields.shape, order),
        fields,
    )


def _ceiling() -> Row:
    """The most that a second core gives on this machine."""
    with limit_threads(1):
        pair = [_frame_state(1, True) for _ in range(2)]

    def sweep(state: GridState, steps: GridSteps, fields: np.ndarray) -> None:
        state.advance(*steps.iterations(0, 32, 0, fields.dtype, True), steps.groups, None, None)

    return two_cores("the ceiling: two unrelated sweeps", lambda: share(sweep, pair), 31)


def _near_limit(work: str, bound: str, least: float, seconds: float) -> Row:
    each = seconds / np.prod(FRAME)
    note = f"{each * 1e9:.2f} ns per pixel; the limit is {least * 1e9:.2f}"
    return Row(f"{work}, 1626×1160", f"the machine's {bound} limit", 100 * least / each, note=note, unit="%")


def _growth(clean: np.ndarray) -> Iterator[Row]:
    seconds, peaks = [], []
    for shape in (FRAME, (5142, 3668)):
        solve = functools.partial(denoise_image, _noisy(_tiled(clean, shape)), lam=0.08)
        seconds.append(median_time(solve, 3, warm_up=False))
        tracemalloc.start()
        solve()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    work, peer = "TV on 10× the pixels of a frame", "one frame"
    yield Row(
        f"{work}: time", peer, seconds[1] / seconds[0], note=f"{seconds[0]:.2f} s, then {seconds[1]:.2f} s"
    )
    yield Row(
        f"{work}: memory",
        peer,
        peaks[1] / peaks[0],
        note=f"{peaks[0] / 1e6:.0f} MB, then {peaks[1] / 1e6:.0f} MB",
    )
