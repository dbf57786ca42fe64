"""Reproduce Table 1 of Pascal et al. (2020): λ for nine friction records, by grid search and by BFGS.

    python examples/table1.py FOLDER

FOLDER holds the authors' records, k168Nm_v42.mat and so on (github.com/npusteln/stickslip).
"""

import sys
from pathlib import Path

from scipy.io import loadmat

import dprox

# The paper's λ by grid and by BFGS, for each stiffness (N/m) and velocity (µm/s).
PAPER = {
    (168, 42): (21.6, 7.9),
    (168, 1100): (16.6, 16.5),
    (168, 4300): (8.8, 9.1),
    (1002, 42): (12.7, 10.0),
    (1002, 1100): (3.7, 3.4),
    (1002, 4300): (6.2, 4.9),
    (2254, 42): (23.1, 0.2),
    (2254, 1100): (76.6, 2.2),
    (2254, 4300): (2.6, 3.2),
}
# The authors' second difference is [1, −2, 1]/4, so their λ is four times dprox's.
TO_PAPER = 4

if len(sys.argv) != 2 or not any(Path(sys.argv[1]).glob("k*Nm_v*.mat")):
    sys.exit(__doc__)

print("| k (N/m) | V (µm/s) | grid: paper | grid: dprox | BFGS: paper | BFGS: dprox |")
print("|---|---|---|---|---|---|")
for (stiffness, velocity), (grid, bfgs) in PAPER.items():
    path = Path(sys.argv[1]) / f"k{stiffness}Nm_v{velocity}.mat"
    if path.exists():
        force = loadmat(path)["Fnorm"].ravel()
        ours = [
            TO_PAPER * dprox.filter_signal(force, noise="paper", search=how).lam for how in ("grid", "bfgs")
        ]
        print(f"| {stiffness} | {velocity} | {grid} | {ours[0]:.1f} | {bfgs} | {ours[1]:.1f} |", flush=True)
