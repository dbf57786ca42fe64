"""Find the steps in a current whose noise went through a low-pass filter, and list them."""

import numpy as np
import pandas

import dprox
from dprox import synthetic

truth = synthetic.steps(20_000, seed=0)
seconds = np.arange(len(truth)) / 10_000
current = pandas.Series(synthetic.add_noise(truth, 0.2, "bessel", seed=1), index=seconds)

result = dprox.find_changes(current)
print(result.noise)
print(f"{result.count} steps found, of {(truth[1:] != truth[:-1]).sum()}")
print(pandas.DataFrame(result.table).head())
