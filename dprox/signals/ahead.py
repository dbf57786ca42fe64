"""On a first run, a second process compiles the solver's kernels while this one compiles the noise's."""

import numpy as np

from dprox.ahead import start_helper
from dprox.kernels.staircase import certify_steps
from dprox.solvers.active_set import exchange_knots
from dprox.solvers.basis import Basis
from dprox.solvers.exact import solve_exact


def compile_ahead(order: int) -> None:
    """Start the helper, if the solver of this `order` has never been compiled."""
    start_helper(certify_steps if order == 1 else exchange_knots, _compile, order)


def _compile(order: int) -> None:
    z = np.arange(8.0) ** 2
    fit = solve_exact(z, 1.0, order)
    Basis(fit.knots, len(z), order).dof(np.ones(2))  # for correlated noise
