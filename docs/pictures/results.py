"""The picture of results.md: the report's residual plots, for a tuned fit and for one that is too smooth."""

from matplotlib.figure import Figure

import dprox
from dprox import synthetic
from dprox.plotting.signals import draw_autocorrelation, draw_residual_histogram

z = synthetic.add_noise(synthetic.stick_slip(20_000, seed=1), 0.004, seed=1)
tuned = dprox.filter_signal(z)
fits = {"Tuned": tuned, "λ too large": dprox.filter_signal(z, lam=40 * tuned.lam)}

figure = Figure((8, 4.6), layout="constrained")
for row, (title, fit) in zip(figure.subfigures(2), fits.items(), strict=True):
    histogram, correlation = row.subplots(1, 2)
    draw_residual_histogram(histogram, z - fit.estimate, tuned.sigma)
    draw_autocorrelation(correlation, z - fit.estimate)
    row.supylabel(title, fontweight="bold")
figure.savefig("docs/pictures/results.png", dpi=85)
