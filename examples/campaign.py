"""The paper's plot: interface length against flow rate, with a band for the settings."""

from pathlib import Path

import numpy as np

import dprox

Path("films").mkdir(exist_ok=True)
rows = ["name,flow rate (mL/min),--pixel-size"]
for film, flow in enumerate([100, 100, 300, 300, 600, 600]):  # more flow, more gas
    foam = dprox.synthetic.BubbleStack(3, 160, 200, 0.1 + flow / 2000, radii=(10, 24), seed=film)
    np.save(f"films/{film}.npy", [foam.frame(k) for k in range(3)])
    rows.append(f"{film},{flow},0.2")
Path("flows.csv").write_text("\n".join(rows), encoding="utf-8")

films, vary = sorted(Path("films").iterdir()), {"contour_weight": [0.5, 1, 2]}
dprox.run_segment(films, "foam.zarr", table="flows.csv", vary=vary, tune="all", pixel_unit="mm")
dprox.open_result("foam.zarr").plot().savefig("interface.png")
