"""numba inner sweeps. They validate nothing and decide nothing: `dprox.solvers` does both."""
