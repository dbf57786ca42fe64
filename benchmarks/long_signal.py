"""Signals beyond memory: `python -m benchmarks.long_signal agreement` or `... memory`."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import zarr

from benchmarks.scale import measure
from dprox import run_filter
from dprox.solvers.exact import lam_max, solve_exact
from dprox.store import Store
from dprox.synthetic.signals import add_noise, stick_slip

_PIECE = 1_000_000


def make_signal(path: Path, samples: int) -> zarr.Array:
    """Noisy stick-slip on a slow swell, so that a large λ leaves a few very long segments."""
    array = zarr.create_array(path, shape=(samples,), chunks=(_PIECE,), dtype=np.float64)
    for start in range(0, samples, _PIECE):
        at = np.arange(start, min(start + _PIECE, samples))
        swell = 0.1 * np.abs(4 * at / samples % 2 - 1)
        array[start : start + _PIECE] = add_noise(
            stick_slip(len(at), seed=start) + swell, 0.002, seed=start + 1
        )
    return array


def agreement(folder: Path, samples: int) -> None:
    z = make_signal(folder / "in.zarr", samples)[:]
    print("| order | λ | longest segment | largest difference / range | seam | gap |\n" + "|---" * 6 + "|")
    for order, small in ((1, 0.02), (2, 0.2)):
        for lam in (small, 0.5 * lam_max(z, order)):
            whole = solve_exact(z, lam, order)
            run_filter(folder / "in.zarr", folder / "out.zarr", order=order, lam=lam, overwrite=True)
            (group,) = Store.open(folder / "out.zarr").groups()
            difference = np.abs(group.array("estimate")[0] - whole.x).max() / np.ptp(z)
            longest, summary = np.diff(whole.knots, prepend=0, append=samples).max(), group.attrs["summary"]
            figures = " | ".join(f"{value:.0e}" for value in (difference, summary["seam"], summary["gap"]))
            print(f"| {order} | {lam:.2g} | {longest:,} | {figures} |", flush=True)


def memory(folder: Path, samples: int) -> None:
    make_signal(folder / "in.zarr", samples)
    run = measure(["filter", folder / "in.zarr"], folder / "out.zarr", workers=2)
    summary = Store.open(folder / "out.zarr").groups()[0].attrs["summary"]
    print(
        "| samples | seconds | peak of each worker (MiB) | of the driver | segments | seam | gap |\n"
        + "|---" * 7
        + "|"
    )
    workers = ", ".join(str(peak >> 20) for peak in run.worker_peaks)
    print(
        f"| {samples:,} | {run.seconds:.0f} | {workers} | {run.driver_peak >> 20} | {summary['segments']:,} "
        f"| {summary['seam']:.0e} | {summary['gap']:.0e} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=["agreement", "memory"])
    parser.add_argument("--samples", type=float, help="by default 1e7 for agreement and 1e8 for memory")
    options = parser.parse_args()
    check, samples = (agreement, 1e7) if options.check == "agreement" else (memory, 1e8)
    with tempfile.TemporaryDirectory() as folder:
        check(Path(folder), int(options.samples or samples))


if __name__ == "__main__":
    main()
