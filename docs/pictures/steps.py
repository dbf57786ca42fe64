"""The picture of steps.md: steps on a drift, and a signal that switches between three states."""

import numpy as np
from matplotlib.figure import Figure

import dprox
from dprox.synthetic import add_noise, steps, switching

records = {
    "steps on a drift": (add_noise(steps(1500, dwell=150, seed=1) + np.linspace(0, 2, 1500), 0.3), None),
    'states="auto"': (add_noise(switching(1500, dwells=(60, 25, 40), seed=2), 0.3), "auto"),
}
figure = Figure((8, 4), layout="constrained")
for axes, (title, (z, states)) in zip(figure.subplots(2, sharex=True), records.items(), strict=True):
    result = dprox.find_changes(z, states=states)
    axes.plot(z, color="0.75", linewidth=0.5)
    axes.plot(result.estimate, color="#0072b2")
    axes.set_title(f"{title}: {result.count} changes", loc="left", fontsize=10)
axes.set(xlabel="sample", xlim=(0, 1500))
figure.savefig("docs/pictures/steps.png", dpi=90)
