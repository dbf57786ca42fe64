"""The picture of rates.md: three of 200 short traces, and the model that they all share."""

import tempfile

import numpy as np
from matplotlib.figure import Figure

import dprox
from dprox.synthetic import add_noise, switching

traces = [add_noise(switching(150, dwells=(30, 12, 7), seed=n), 0.27, seed=n) for n in range(200)]
figure = Figure((8.5, 4.4), layout="constrained")
upper, lower = figure.subfigures(2, height_ratios=[2, 3])
with tempfile.TemporaryDirectory() as folder:
    status = dprox.run_changes(traces, f"{folder}/rates.zarr", states="auto", tune="all")
    result = dprox.open_result(f"{folder}/rates.zarr")
    states, moves = result.table("shared_states"), result.table("shared_transitions")
    for number, axes in enumerate(upper.subplots(1, 3, sharey=True)):
        axes.plot(traces[number], color="0.7", linewidth=0.7)
        axes.plot(result[status.inputs[number].name]["estimate"][0], color="#0072b2", drawstyle="steps-mid")
        axes.set_title(f"trace {number + 1} of {len(traces)}", loc="left", fontsize=10)
        axes.set_xlabel("frame")
left, right = lower.subplots(1, 2)
x = left.hist(np.concatenate(traces), 120, density=True, color="0.8")[1]
for state in states.itertuples():
    density = np.exp(-(((x - state.level) / state.sigma) ** 2) / 2) / (state.sigma * np.sqrt(2 * np.pi))
    left.plot(x, state.occupancy * density, label=f"state {state.state}: {state.lifetime:.1f} frames")
left.set(xlabel="signal", ylabel="density")
left.legend(fontsize="small", frameon=False)
names = [f"{move.from_state} → {move.to_state}" for move in moves.itertuples()]
right.hlines(names, moves["rate_low"], moves["rate_high"], color="#0072b2")
right.plot(moves["rate"], names, "o", color="#0072b2", markersize=4)
right.set(xlabel="rate per frame, with its 95% interval", xlim=(0, None))
right.invert_yaxis()
figure.savefig("docs/pictures/rates.png", dpi=90)
