"""Find the steps in a current whose noise went through a low-pass filter, and list them."""

import pandas

import dprox
from dprox import synthetic

truth = synthetic.steps(20_000, seed=0)
current = synthetic.add_noise(truth, 0.2, "bessel", seed=1)

result = dprox.filter_signal(current, order=1, refit=True)
print(result.noise)
print(f"λ = {result.lam:.3g}, duality gap {result.gap:.0e}")
print(pandas.DataFrame(result.segments).head())
