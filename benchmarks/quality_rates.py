"""Rates from simulated traces: how often the intervals cover the truth, and the number of states is right.

python -m benchmarks.quality_rates [FIRST_SEED [COUNT]]
"""

import sys

import numpy as np
from scipy import signal

from dprox.kinetics.pooled import fit_traces
from dprox.synthetic.kinetics import hopping

KINDS = ("plain", "heavy tails", "unequal noise", "unequal levels", "correlated noise", "few traces")


def experiment(kind: str, rng: np.random.Generator) -> tuple[list[np.ndarray], np.ndarray]:
    """Traces, and the rates between their states. The scheme, the exposure and the noise are drawn."""
    count = int(rng.choice([2, 2, 3, 4]))
    levels = np.cumsum(rng.uniform(1, 1.5, count))
    rates = np.exp(rng.uniform(np.log(0.01), np.log(0.25), (count, count))) / (count - 1)
    apart = np.abs(np.subtract.outer(range(count), range(count)))
    rates *= (apart == 1) | ((apart > 1) & (rng.random() < 0.5))
    sigma, exposure, traces = rng.uniform(0.1, 0.4), rng.choice([0, 0.5, 1]), []
    few = kind == "few traces"
    for _ in range(rng.integers(1, 12) if few else rng.integers(30, 200)):
        size = int(rng.integers(1000, 3000)) if few else 20 + int(rng.exponential(130))
        own = levels + (kind == "unequal levels") * rng.normal(0, 0.12, count)
        noise = rng.standard_t(4, size) / 1.2 if kind == "heavy tails" else rng.standard_normal(size)
        noise *= rng.lognormal(0, 0.3) if kind == "unequal noise" else 1
        noise = signal.lfilter([0.8], [1, -0.6], noise) if kind == "correlated noise" else noise
        traces.append(hopping(rates, own, size, rng, exposure)[0] + sigma * noise)
    return traces, rates


def main(first_seed: int = 0, count: int = 40) -> None:
    print("| traces | rates | covered | median error | right number | warned |\n|---|---|---|---|---|---|")
    for number, kind in enumerate(KINDS):
        covered, errors, right, warned = [], [], [], []
        for seed in range(first_seed, first_seed + count):
            traces, rates = experiment(kind, np.random.default_rng([seed, number]))
            found = fit_traces(traces, "auto")
            right.append(found.scheme.count == len(rates))
            found = found if right[-1] else fit_traces(traces, len(rates))
            table = found.transitions
            truth = rates[table["from_state"], table["to_state"]]
            covered += ((table["rate_low"] <= truth) & (truth <= table["rate_high"]))[truth > 0].tolist()
            errors += np.abs(table["rate"][truth > 0] / truth[truth > 0] - 1).tolist()
            warned.append(bool(found.warnings))
        shares = (np.mean(covered), np.median(errors), np.mean(right), np.mean(warned))
        print(
            f"| {kind} | {len(covered)} | " + " | ".join(f"{share:.1%}" for share in shares) + " |",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
