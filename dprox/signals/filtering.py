"""One record in, one tuned and certified fit out."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dprox.labelled import takes_labelled
from dprox.plotting.display import SignalDisplay
from dprox.reuse import once
from dprox.signals.ahead import compile_ahead
from dprox.signals.estimators import estimator_for
from dprox.signals.group import stacked
from dprox.signals.model import SignalModel, about, doubts_about, tune_model
from dprox.signals.options import FilterOptions, check_record, check_times, in_steps
from dprox.signals.outline import Outline
from dprox.signals.problem import Problem
from dprox.solvers.convolution import Convolution
from dprox.solvers.exact import vertices
from dprox.tuning.trace import Tuning
from dprox.validation import announce


@dataclass(frozen=True, eq=False)
class FilterResult(SignalDisplay):
    """A filtered record. `lam` and `sigma` are numbers for a 1-D `z`, else one per channel."""

    z: np.ndarray
    estimate: np.ndarray  # shaped as z, with the gaps bridged
    lam: Any
    sigma: Any  # the noise's standard deviation, spikes and hum aside
    noise: str  # what the noise was found to be, in plain words
    spikes: np.ndarray  # shaped as z: true where a sample was left out as a spike
    segments: dict[str, np.ndarray]  # channel, start, end, level and, at order 2, slope
    objective: float  # of the penalised fit, over the samples that count
    gap: float  # the relative duality gap
    converged: bool
    tunings: tuple[Tuning, ...]  # one search, or one per channel if they are independent
    warnings: tuple[str, ...]
    options: FilterOptions
    times: np.ndarray | None = None
    model: SignalModel | None = field(default=None, repr=False)  # the noise and λ, for `lazy.filter`

    @property
    def tuning(self) -> Tuning:
        """Every λ tried, with its SURE: for the first channel, if they are independent."""
        return self.tunings[0]


@takes_labelled("signal")
def filter_signal(
    z: ArrayLike,
    *,
    order: int = 2,
    lam: ArrayLike | None = None,
    noise: Any = "auto",
    search: str = "auto",
    seed: int = 0,
    client: Any = None,
    coupling: str = "joint",
    kernel: ArrayLike | None = None,
    solver: str = "auto",
    times: ArrayLike | None = None,
    refit: bool = False,
    clean: bool | None = None,
) -> FilterResult:
    """Fit a piecewise constant (`order` 1) or linear (2) signal x to `z`, minimising ½‖Ax − z‖² + λ‖Dx‖₁.

    Args:
        z: (samples,) or (channels, samples). NaN marks a gap, which the fit bridges. Of a pandas or xarray
            object, the index or the coordinate gives `times`, and columns are channels.
        order: 1 fits flat pieces, and 2 sloping pieces that join.
        lam: in the units of `z`; larger is smoother. One value, or one per channel. None tunes it by SURE.
        noise: "auto" finds what it is. "white" measures only its level, and "paper" takes the whole
            record's standard deviation. Or a standard deviation, one per channel, or a covariance: for
            one channel, [0.01] is a deviation and [0.01, 0] an autocovariance. The result says which.
        search: how SURE is minimised: "auto", "grid", or the paper's "bfgs".
        seed: of the probe in a Monte Carlo SURE.
        client: a dask client, to spread the search over.
        coupling: channels share their knots, with a λ each ("joint") or one for all ("shared"), or they
            are "independent". A warning says so if joint channels share no changes.
        kernel: the known blur A, a periodic convolution.
        solver: "primal-dual" selects the paper's iteration.
        times: rising time stamps, for uneven sampling.
        refit: refit the segments by least squares, so that λ does not shrink steps and slopes.
        clean: leave spikes out of the fit and subtract hum. By default only when λ is tuned with
            noise="auto", so that a given λ solves the plain objective. Pulses that reach a level at
            which the signal dwells are kept, and so is a strong wave at order 2.

    Returns:
        The fit `estimate` with its `segments`, the `lam` and `noise` found, the duality `gap`, and any
        `warnings`. The λ of least error keeps more knots than there are changes: to count those, use
        `find_changes`.

    Raises:
        InputError: if `z`, `times` or an option cannot be used. The message names the cause.

    Warns:
        DproxWarning: where what was taken for noise could be signal, or the reverse.

    Example:
        >>> import numpy as np
        >>> from dprox import filter_signal, synthetic
        >>> truth = synthetic.stick_slip(2000, seed=0)
        >>> fit = filter_signal(synthetic.add_noise(truth, 0.002, seed=0))
        >>> fit.converged, bool(np.std(fit.estimate - truth) < 0.001)
        (True, True)
    """
    options = FilterOptions.of_call(locals(), besides=("z", "client", "times"))
    result = filter_record(z, options, times=times, client=client)
    announce(result.warnings)
    return result


def filter_record(
    z: ArrayLike,
    options: FilterOptions,
    *,
    times: ArrayLike | None = None,
    client: Any = None,
    lam_factor: float = 1.0,
) -> FilterResult:
    """`filter_signal`, with its warnings left in the result, at `lam_factor` times the λ that it finds."""
    z = check_record(z, options).copy()  # the result keeps it, and the caller may reuse its buffer
    rows, size = np.atleast_2d(z), z.shape[-1]
    stamps = None if times is None else check_times(times, size).copy()
    if options.kernel is not None:
        Convolution(options.kernel, rows.shape[1:])  # refuses a bad kernel before any work
    compile_ahead(options.order)

    def tuned() -> tuple[Problem, SignalModel, list[Any]]:
        problem = Problem.of([rows], options, in_steps(stamps, options))
        return problem, *tune_model(problem, client)

    problem, model, states = once((rows, stamps, replace(options, refit=False)), tuned)
    model = replace(model, options=options, lam=tuple(lam_factor * each for each in model.lam))
    estimate, spikes = np.empty(rows.shape), np.zeros(rows.shape, bool)
    fits, tables, warnings = [], [], list(model.warnings)
    for group, state in zip(problem.groups, states, strict=True):
        estimator, cleaned = estimator_for(len(group), options), [problem.cleaned[each][0] for each in group]
        data, weights = stacked(cleaned, options.order)
        start = estimator.warm_start(state, weights)
        fit = estimator.solve(data, np.array(model.lam)[group], weights, problem.times, start)
        fits.append(fit)
        if not fit.converged:
            warnings.append(about(group, len(rows), f"the solver stopped at a duality gap of {fit.gap:.1e}"))
        for channel, row in zip(group, cleaned, strict=True):
            spikes[channel, row.spikes] = True
        if lam_factor == 1:  # at another λ, the residual is not meant to look like the noise
            warnings += doubts_about(problem, group, fit.x)
        final = estimator.refit(data, fit.knots, weights, problem.times) if options.refit else fit.x
        estimate[group], corners = final, vertices(fit.knots, size, options.order)
        tables.append(
            Outline(corners, final[:, corners], options.order).segments(group, range(size), size, stamps)
        )
    lam, sigma = (values[0] if z.ndim == 1 else np.array(values) for values in (model.lam, model.sigma))
    return FilterResult(
        z=z,
        estimate=estimate.reshape(z.shape),
        lam=lam,
        sigma=sigma,
        noise=model.description,
        spikes=spikes.reshape(z.shape),
        segments={column: np.concatenate([table[column] for table in tables]) for column in tables[0]},
        objective=float(sum(fit.objective for fit in fits)),
        gap=float(max(fit.gap for fit in fits)),
        converged=all(fit.converged for fit in fits),
        tunings=model.tunings,
        warnings=tuple(warnings),
        options=options,
        times=stamps,
        model=model,
    )
