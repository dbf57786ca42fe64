"""One model of the noise on a plane, fitted by maximum likelihood to the band powers of its patches.

    power of patch p in band j  ≈  v(brightness of p) · (N_j + S_j of p's class)

The variance function v is straight between some knots, and the spectrum N is one of `spectra`. Both are the
same in every patch, so noise scatters only as χ² does. The scene S is a power law whose exponent and level
differ from patch to patch, and about which it scatters further. That is a finite mixture of log-normal
laws, which EM fits (Dempster, Laird and Rubin 1977), with one step of Fisher scoring in each round.
"""

import math
from dataclasses import dataclass

import numpy as np

from dprox.images.spectra import COARSE, FREQUENCY, MEAN, MODES, White, leakage

# The scene's spectra, from fractals and sharp edges to blurred objects.
_POWER_LAWS = np.array([MEAN[:, 1:] @ FREQUENCY[1:] ** -exponent for exponent in (2.0, 3.5, 5.5)])
_LEVELS, _FAINTEST = 14, 0.35  # how many levels each has, and the least over the noise's coarse power
_EXCESS = 0.03  # the variance of the noise's log power beyond χ², since noise is not quite Gaussian
_OUTLYING = 1.5  # that of a patch that fits no class, such as a drawn or a half saturated one
_KNOT_PENALTY = 0.05  # as a spectrum's `penalty`, for each doubling of the knots of v
_ROUNDS, _SETTLED = 20, 0.01  # EM stops when a round gains less than this, in nats a patch
_RIDGE = 5.0  # damps the steps of parameters of which the data say little


@dataclass(frozen=True, eq=False)
class NoiseFit:
    """`score` is the penalised log likelihood of a patch. It has no unit, and higher is better."""

    model: White
    textured: bool
    parameters: np.ndarray  # of the spectrum
    values: np.ndarray  # of v, at its knots
    variances: np.ndarray  # of v, in each patch
    powers: np.ndarray  # the noise's mean in each band
    shares: np.ndarray  # the noise's share of each patch's power in each band
    score: float
    misfits: float  # the share of patches that fit no class, or have under half the noise's amplitude

    @property
    def lags(self) -> np.ndarray:
        """The autocovariance of the noise, at its mean variance."""
        return self.model.autocovariance(self.parameters) * self.variances.mean()


def fit_noise(
    powers: np.ndarray,
    design: np.ndarray,
    count: float,
    model: White,
    *,
    textured: bool = False,
    start: NoiseFit | None = None,
) -> NoiseFit:
    """Fit the `powers` (n, bands) of patches, of which `count` are independent, and whose v is design·values.

    If `textured`, the scene may also have the spectrum of the typical patch. `start` had another design.
    """
    from scipy import special

    logs, knots = _logarithms(powers), design.shape[1]
    if start is None:
        values, parameters = first_guess(powers, design, model)
    else:
        values, parameters = start.variances @ design / (design.sum(axis=1) @ design), start.parameters
    weights, scatter, score = np.ones(2 + (len(_POWER_LAWS) + textured) * _LEVELS), 0.5, -math.inf
    for left in reversed(range(_ROUNDS)):
        variances, (spectrum, slopes) = design @ values, model.linearised(parameters)
        by_mode = leakage() @ spectrum
        noise = MEAN @ by_mode
        # A band's power is χ² with twice this many degrees of freedom (Satterthwaite 1946).
        shape = MODES / 2 * noise**2 / (MEAN @ by_mode**2)
        seen = logs - np.log(variances)[:, None] - (np.log(noise / shape) + special.digamma(shape))
        share = noise / (noise + _scenes(seen, noise, textured))
        mean, precision = -np.log(share), 1 / (special.zeta(2, shape) + _EXCESS + scatter * (1 - share) ** 2)
        statistics = np.hstack([seen**2, seen], dtype=np.float32)
        posterior, likelihood = _posterior(statistics, mean, precision, weights / weights.sum())
        gain, score = likelihood - score, likelihood
        weights, posterior = posterior.sum(axis=1, dtype=np.float64) + 1 / len(logs), posterior[1:]
        if abs(gain) < _SETTLED or not left:
            break

        # The scene is held still, so a band moves by the noise's share of it.
        terms = np.hstack([np.ones_like(mean), mean, share]) * np.tile(share * precision, 3)
        pull, offset, information = np.hsplit(posterior.T @ terms.astype(np.float32), 3)
        residual, jacobian = pull * seen - offset, design * values / variances[:, None]
        cross = jacobian.T @ information @ slopes
        fisher = np.block(
            [
                [jacobian.T * information.sum(axis=1) @ jacobian, cross],
                [cross.T, slopes.T * information.sum(axis=0) @ slopes],
            ]
        )
        gradient = np.r_[(jacobian.T @ residual).sum(axis=1), residual.sum(axis=0) @ slopes]
        step = _step(fisher, gradient)
        values, parameters = values * np.exp(step[:knots]), parameters + step[knots:]

        (squares, sums), counts = np.hsplit(posterior @ statistics, 2), weights[1:, None]
        excess = (squares - 2 * mean * sums + counts * mean**2) * precision - counts
        leverage = (1 - share) ** 2 * precision
        scatter = max(scatter + (leverage * excess).sum() / (counts * leverage**2).sum(), 0)
    bic = (knots + len(parameters)) * math.log(count) / (2 * count)
    score -= bic + model.penalty + _KNOT_PENALTY * math.log2(knots)
    quiet = powers[:, COARSE].mean(axis=1) < variances * noise[COARSE].mean() / 4
    verdict = posterior.T @ share, score, float(np.mean(np.maximum(1 - posterior.sum(axis=0), quiet)))
    return NoiseFit(model, textured, parameters, values, variances, noise * variances.mean(), *verdict)


def _logarithms(powers: np.ndarray) -> np.ndarray:
    return np.log(powers + 1e-12 * powers.mean())


def _step(fisher: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Damped, and by no more than 1 in any parameter."""
    step = np.linalg.solve(fisher + _RIDGE * np.eye(len(fisher)), gradient)
    return step / np.abs(step).max(initial=1)


def _scenes(seen: np.ndarray, noise: np.ndarray, textured: bool) -> np.ndarray:
    """The scene's power in each class and band. The first class has none."""
    laws = _POWER_LAWS
    if textured:
        typical = np.exp(np.median(seen, axis=0))
        laws = np.vstack([laws, noise * np.maximum(typical - 1, _FAINTEST**2 * typical)])
    laws = laws / np.exp(np.log(laws / noise)[:, COARSE].mean(axis=1, keepdims=True))
    strongest = np.logaddexp(seen[:, COARSE].mean(axis=1).max(), math.log(_FAINTEST * _LEVELS))
    levels = np.exp(np.linspace(math.log(_FAINTEST), strongest, _LEVELS))
    return np.vstack([0 * noise, *(laws[:, None] * levels[:, None])])


def _posterior(
    statistics: np.ndarray, mean: np.ndarray, precision: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, float]:
    """Each patch's probability of being an outlier and of each class, and the mean log likelihood."""
    natural = np.zeros((len(weights), statistics.shape[1]), np.float32)
    natural[1:] = np.hstack([-precision / 2, mean * precision])
    constants = np.r_[
        -len(MODES) * (1 + math.log(_OUTLYING)), (np.log(precision) - mean**2 * precision).sum(1)
    ]
    odds = natural @ statistics.T + (constants / 2 + np.log(weights)).astype(np.float32)[:, None]
    top = odds.max(axis=0)
    odds = np.exp(np.maximum(odds - top, -40))  # smaller ones would slow float32 down
    sums = odds.sum(axis=0)
    return odds / sums, float(np.mean(top + np.log(sums), dtype=np.float64))


def first_guess(powers: np.ndarray, design: np.ndarray, model: White) -> tuple[np.ndarray, np.ndarray]:
    """Take for noise the quarter of the patches near each knot whose coarse bands are weakest."""
    logs = _logarithms(powers)
    scenery, spectra, sizes = logs[:, COARSE].mean(axis=1) - logs[:, ~COARSE].mean(axis=1) / 2, [], []
    for weights in design.T:
        near = np.flatnonzero(weights >= weights.max() / 2)
        spectra.append(np.median(logs[near[np.argsort(scenery[near])[: len(near) // 4 + 1]]], axis=0))
        sizes.append(len(near))
    parameters, target, weights = model.start, np.average(spectra, 0, sizes), _RIDGE * MODES
    for _ in range(_ROUNDS):
        spectrum, slopes = model.linearised(parameters)
        noise = np.log(MEAN @ (leakage() @ spectrum))
        slopes = slopes - np.average(slopes, 0, MODES)  # the level is free
        step = _step(slopes.T * weights @ slopes, slopes.T * weights @ (target - noise))
        if step @ step < _SETTLED:
            break
        parameters = parameters + step
    return np.exp(np.average(spectra - noise, 1, MODES * ~COARSE)), parameters
