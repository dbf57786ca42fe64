"""The picture of rates.md: three of 200 short traces, and the model that they all share."""

import numpy as np
from matplotlib.figure import Figure

from dprox.kinetics.decode import Decoder
from dprox.kinetics.pooled import fit_traces
from dprox.plotting.kinetics import draw_pooled_histogram, draw_rates, draw_survival
from dprox.plotting.style import label_axes
from dprox.synthetic.kinetics import hopping

rng, rates = np.random.default_rng(0), [[0, 0.03, 0.005], [0.06, 0, 0.04], [0.02, 0.15, 0]]
traces = [rng.normal(hopping(rates, [0.2, 0.5, 0.8], 150, rng)[0], 0.08) for _ in range(200)]
found = fit_traces(traces, "auto")
fits, _, visits = zip(
    *(Decoder(found.scheme, found.states).decode(z, np.arange(151.0), None) for z in traces), strict=True
)
state, duration, end = (
    np.concatenate([each[name] for each in visits]) for name in ("state", "duration", "end")
)
figure = Figure((9.5, 4.6), layout="constrained")
upper, lower = figure.subfigures(2, height_ratios=[2, 3])
for number, axes in enumerate(upper.subplots(1, 3, sharey=True)):
    axes.plot(traces[number], color="0.7", linewidth=0.7)
    axes.plot(fits[number], color="#0072b2", drawstyle="steps-mid")
    label_axes(axes, "frame", "" if number else "efficiency", f"Trace {number + 1} of {len(traces)}")
left, middle, right = lower.subplots(1, 3)
draw_pooled_histogram(left, np.concatenate(traces), found.states, "efficiency")
draw_survival(middle, state, duration, end < 150, found.states["lifetime"], "dwell (frames)")
draw_rates(right, found.transitions, "rate (per frame)")
figure.savefig("docs/pictures/rates.png", dpi=85)
