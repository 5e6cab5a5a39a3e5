"""Finding the parameters that maximise the Laplace likelihood (times any priors), and their covariance.

The search is BFGS with bounds. SciPy's is not used because each trial here must start from the last accepted
mode, stay near it, and be allowed to fail.
"""

from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Floats, Mask
from app.stats.latent.laplace import Laplace, NoMode
from app.stats.latent.model import Model

_MOST_ITERATIONS = 200
_MOST_BACKTRACKS = 12
_LONGEST_STEP = 1.0
# The search stops when it expects to gain less log-likelihood than this...
_STOPPING_GAIN = 1e-5
# ...and has converged if the measured curvature agrees that less than this is left.
_CONVERGED_GAIN = 5e-3
_RESTARTS = 3
_SMALLEST_CONDITION = 1e-11
_DIFFERENCE_STEP = 1e-3
# A direction flatter than this has no information: its standard error is reported as about 30.
_FLAT_CURVATURE = 1e-3
_SADDLE_CURVATURE = -0.05


@dataclass(frozen=True, eq=False)
class Optimum:
    """A parameter held at a bound has no variance in `covariance`."""

    laplace: Laplace
    covariance: Floats
    at_bound: Mask
    converged: bool

    @property
    def theta(self) -> Floats:
        return self.laplace.theta

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))


def log_density(laplace: Laplace) -> float:
    """The Laplace log-likelihood plus the parameters' log priors."""
    return float(laplace.log_likelihood + _log_priors(laplace)[:, 0].sum())


def log_density_gradient(laplace: Laplace) -> Floats:
    return laplace.gradient + _log_priors(laplace)[:, 1]


def _log_priors(laplace: Laplace) -> Floats:
    pairs = zip(laplace.model.parameters, laplace.theta, strict=True)
    return np.array([p.log_prior(value) if p.log_prior else (0.0, 0.0) for p, value in pairs])


def maximise(model: Model) -> Optimum:
    """Raises NoMode if the model cannot be evaluated at its starting values or around its best ones."""
    lower, upper, start, steps = np.array([(p.lower, p.upper, p.start, p.step) for p in model.parameters]).T
    laplace, curvature = Laplace(model, start.clip(lower, upper)), np.diag(steps**-2.0)
    for _ in range(_RESTARTS):
        laplace = _climb(laplace, curvature, lower, upper)
        gradient = log_density_gradient(laplace)
        free = _free(laplace.theta, gradient, lower, upper)
        block = np.ix_(free, free)
        values, vectors = np.linalg.eigh(_curvature(laplace, free))
        floored = np.maximum(np.abs(values), _FLAT_CURVATURE)
        curvature, covariance = np.diag(steps**-2.0), np.zeros((len(start), len(start)))
        curvature[block], covariance[block] = vectors * floored @ vectors.T, vectors / floored @ vectors.T
        converged = (
            gradient @ covariance @ gradient / 2 < _CONVERGED_GAIN and (values > _SADDLE_CURVATURE).all()
        )
        if converged:
            break
    return Optimum(laplace, covariance, ~free, bool(converged))


def _free(theta: Floats, gradient: Floats, lower: Floats, upper: Floats) -> Mask:
    return ~(((theta <= lower) & (gradient < 0)) | ((theta >= upper) & (gradient > 0)))


def _climb(laplace: Laplace, curvature: Floats, lower: Floats, upper: Floats) -> Laplace:
    gradient = log_density_gradient(laplace)
    for _ in range(_MOST_ITERATIONS):
        step = _newton_step(laplace.theta, gradient, curvature, lower, upper)
        if gradient @ step / 2 < _STOPPING_GAIN:
            break
        better = _line_search(laplace, step / np.abs(step / _LONGEST_STEP).max(initial=1), lower, upper)
        if better is None:
            break
        new_gradient = log_density_gradient(better)
        curvature = _damped_bfgs(curvature, better.theta - laplace.theta, gradient - new_gradient)
        laplace, gradient = better, new_gradient
    return laplace


def _newton_step(theta: Floats, gradient: Floats, curvature: Floats, lower: Floats, upper: Floats) -> Floats:
    """The quasi-Newton step, holding still any parameter that would leave by the bound it is on."""
    free = _free(theta, gradient, lower, upper)
    while True:
        step = np.zeros(len(theta))
        step[free] = np.linalg.solve(curvature[np.ix_(free, free)], gradient[free])
        inside = _free(theta, step, lower, upper)
        if inside.all():
            return step
        free &= inside


def _line_search(laplace: Laplace, step: Floats, lower: Floats, upper: Floats) -> Laplace | None:
    value, gradient = log_density(laplace), log_density_gradient(laplace)
    for _ in range(_MOST_BACKTRACKS):
        try:
            trial = laplace.moved_to((laplace.theta + step).clip(lower, upper))
            promised = float(gradient @ (trial.theta - laplace.theta))
            if log_density(trial) > value + 1e-4 * max(0.0, promised):
                return trial
        except NoMode:
            pass
        step = step / 3
    return None


def _damped_bfgs(curvature: Floats, step: Floats, change: Floats) -> Floats:
    """Powell's damping keeps the curvature positive where the likelihood is not concave."""
    expected = curvature @ step
    predicted, observed = step @ expected, step @ change
    if observed < 0.2 * predicted:
        share = 0.8 * predicted / (predicted - observed)
        change = share * change + (1 - share) * expected
    updated = (
        curvature + np.outer(change, change) / (step @ change) - np.outer(expected, expected) / predicted
    )
    # Damping again and again along one direction would end in a singular matrix.
    values, vectors = np.linalg.eigh(updated)
    return vectors * np.maximum(values, _SMALLEST_CONDITION * values.max()) @ vectors.T


def _curvature(laplace: Laplace, free: Mask) -> Floats:
    """Minus the Hessian in the free parameters, by differences of the exact gradient."""
    gradient = log_density_gradient(laplace)
    rows = np.zeros((free.sum(), free.sum()))
    for row, nudge in zip(rows, _DIFFERENCE_STEP * np.eye(len(free))[free], strict=True):
        row[:] = (gradient - log_density_gradient(laplace.moved_to(laplace.theta + nudge)))[free]
    return (rows + rows.T) / (2 * _DIFFERENCE_STEP)
