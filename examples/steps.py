"""Find the steps in a current whose noise went through a low-pass filter, and list them."""

import pandas

import dprox
from dprox import synthetic

RATE = 10_000  # samples a second
truth = synthetic.steps(20_000, seed=0)
current = synthetic.add_noise(truth, 0.2, "bessel", seed=1)

result = dprox.find_changes(current, times=[sample / RATE for sample in range(len(current))])
print(result.noise)
print(f"{result.count} steps found, of {(truth[1:] != truth[:-1]).sum()}")
print(pandas.DataFrame(result.table).head())
