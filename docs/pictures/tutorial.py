"""The picture of tutorial.md: fits at three values of λ, and the curve of SURE that chooses among them."""

import numpy as np
from matplotlib.figure import Figure

import dprox
from dprox import synthetic

truth = synthetic.stick_slip(4000, seed=1)
z = synthetic.add_noise(truth, 0.01, seed=1)
tuned = dprox.filter_signal(z, search="grid")
choices = {"too small": tuned.lam / 300, "chosen": tuned.lam, "too large": tuned.lam * 100}
shown = slice(1000, 2200)

figure = Figure((9, 2.6), layout="constrained")
*panels, curve = figure.subplots(1, 4)
for axes, (title, lam) in zip(panels, choices.items(), strict=True):
    axes.plot(z[shown], color="0.8", linewidth=0.5)
    axes.plot(dprox.filter_signal(z, lam=lam).estimate[shown], color="#0072b2", linewidth=1.2)
    axes.set(title=f"λ {title}", xticks=[], yticks=[])
lams, sure = np.array(sorted((point.params[0], point.sure) for point in tuned.tuning)).T
curve.semilogx(lams, sure, color="0.3")
curve.plot(tuned.lam, tuned.tuning.best.sure, "*", color="#d55e00", markersize=12)
curve.set(title="SURE", xlabel="λ", yticks=[])
figure.savefig("docs/pictures/tutorial.png", dpi=90)
