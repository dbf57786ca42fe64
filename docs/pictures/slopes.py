"""The picture of slopes.md: a noisy stick-slip force, its fit, and the slider's velocity."""

import numpy as np
from matplotlib.figure import Figure

import dprox
from dprox import synthetic
from dprox.physics.friction import analyse_friction

RATE = 2000
z = synthetic.add_noise(synthetic.stick_slip(4000, seed=1), 0.004, seed=1)
fit = dprox.filter_signal(z)
motion = analyse_friction(
    fit.estimate, sigma=fit.sigma, mass=0.0307, stiffness=168, velocity=450e-6, rate=RATE
)
times = np.arange(len(z)) / RATE

figure = Figure((8, 4), layout="constrained")
force, velocity = figure.subplots(2, sharex=True, height_ratios=[3, 2])
force.plot(times, z, color="0.75", linewidth=0.5, label="data")
force.plot(times, fit.estimate, color="#0072b2", label="fit")
force.set(ylabel="force / weight")
force.legend(ncols=2, frameon=False, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
velocity.plot(times, 1e3 * motion.slider_velocity, color="#0072b2", linewidth=1)
for start, stop in zip(motion.events["start"], motion.events["stop"], strict=True):
    velocity.axvspan(start, stop, color="#e69f00", alpha=0.3, linewidth=0)
velocity.set(xlabel="time (s)", ylabel="velocity (mm/s)", xlim=(0, times[-1]))
figure.savefig("docs/pictures/slopes.png", dpi=90)
