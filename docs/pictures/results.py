"""The picture of results.md: the residuals, for a tuned fit and for one that is too smooth."""

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import dprox
from dprox import synthetic

z = synthetic.add_noise(synthetic.stick_slip(20_000, seed=1), 0.004, seed=1)
tuned = dprox.filter_signal(z)
fits = {"Tuned": tuned, "λ too large": dprox.filter_signal(z, lam=40 * tuned.lam)}

figure = Figure((8, 4.6), layout="constrained")
for row, (title, fit) in zip(figure.subfigures(2), fits.items(), strict=True):
    histogram, correlation = row.subplots(1, 2)
    residual = (z - fit.estimate) / tuned.sigma
    edges = histogram.hist(residual, 80, density=True, log=True, color="#56b4e9")[1]
    histogram.plot(edges, stats.norm.pdf(edges), color="#d55e00", scaley=False)
    histogram.set(xlabel="residual ÷ σ", ylabel="density", ylim=(1e-4, 1))
    lags = np.arange(1, 51)
    correlation.bar(
        lags, [np.corrcoef(residual[lag:], residual[:-lag])[0, 1] for lag in lags], color="#0072b2"
    )
    correlation.set(xlabel="lag (samples)", ylabel="autocorrelation", ylim=(-0.3, 0.6))
    row.supylabel(title, fontweight="bold")
figure.savefig("docs/pictures/results.png", dpi=85)
