"""The exact solvers' worst gaps on hard signals: `python -m benchmarks.quality_signal_solvers`."""

from dprox.solvers.exact import lam_max, solve_exact
from tests.solvers.signal_cases import HARD_SIGNALS, hard_signal

SIZE = 750_000


def main() -> None:
    print("| signal | worst gap, order 1 | order 2 |\n|---|---|---|")
    for name in HARD_SIGNALS:
        z, worst = hard_signal(name, SIZE), []
        for order in (1, 2):
            top = lam_max(z, order)
            weights = (1e-12, 1e-6, 1e-2, 1.0, 1e3, 1e-3 * top, 0.5 * top, 2 * top)
            worst.append(max(solve_exact(z, lam, order).gap for lam in weights))
        print(f"| {name} | {worst[0]:.0e} | {worst[1]:.0e} |", flush=True)


if __name__ == "__main__":
    main()
