"""The Laplace approximation at one value of the parameters, and its exact gradient.

With g(u) = -log p(y | u) + u'Qu / 2, its minimum at the mode, and H = Q + A'WA its curvature there,

    -log p(y | theta) = g(mode) + log|H| / 2 - log|Q| / 2.

The gradient needs the inverse of H only where H has entries (Kristensen et al. 2016, TMB).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from app.stats.arrays import Floats
from app.stats.latent import kernels
from app.stats.latent.cholesky import Cholesky
from app.stats.latent.families import DispersedFamily, Likelihood
from app.stats.latent.model import Model, Observations, Predictor

_MOST_NEWTON_STEPS = 60
_MOST_HALVINGS = 30
_MODE_TOLERANCE = 1e-7
# Within this distance of where it was made, an old factor converges almost as fast as a new one.
_REUSE_FACTOR_WITHIN = 0.1


class NoMode(ArithmeticError):
    """The latent effects' most likely values could not be found at these parameters."""


class Rows:
    """A predictor at fixed parameters, as a linear function of the latent effects."""

    def __init__(self, predictor: Predictor, theta: Floats, size: int) -> None:
        self.baseline, self.weights = predictor.baseline(theta), predictor.weights(theta)
        self.matrix = predictor.matrix(self.weights, size)
        self.transposed = self.matrix.T

    def at(self, latent: Floats) -> Floats:
        return self.baseline + self.matrix @ latent


class _Point(NamedTuple):
    latent: Floats
    value: float
    descent: Floats
    products: Floats
    likelihoods: list[Likelihood]


class Laplace:
    """The Gaussian approximation to the latent effects. Raises NoMode where there is none to be found."""

    def __init__(self, model: Model, theta: Floats, start: Floats | None = None) -> None:
        self.model, self.theta = model, theta
        self.rows = [Rows(block.predictor, theta, model.size) for block in model.observations]
        try:
            with np.errstate(all="ignore"):
                self._set_prior()
                self._point, self.factor = self._find_mode(np.zeros(model.size) if start is None else start)
        except np.linalg.LinAlgError as error:
            raise NoMode from error
        self.mode, self.likelihoods = self._point.latent, self._point.likelihoods
        self.log_likelihood = (
            self._prior_log_determinant - self.factor.log_determinant
        ) / 2 - self._point.value

    def _set_prior(self) -> None:
        precisions = [prior.precision(self.theta) for prior in self.model.priors]
        self._weights = np.concatenate([precision.weights for precision in precisions])
        self._prior_log_determinant = sum(precision.log_determinant for precision in precisions)
        self._weight_slopes = np.zeros((len(self.theta), len(self._weights)))
        self._prior_log_determinant_slopes = np.zeros(len(self.theta))
        first = 0
        for prior, precision in zip(self.model.priors, precisions, strict=True):
            self._weight_slopes[prior.parameters, first : first + len(precision.weights)] = (
                precision.weight_slopes
            )
            self._prior_log_determinant_slopes[prior.parameters] += precision.log_determinant_slopes
            first += len(precision.weights)

    def _evaluate(self, latent: Floats) -> _Point:
        products = self.model.structure_products(latent)
        descent = -(self._weights @ products)
        value, likelihoods = -0.5 * float(latent @ descent), []
        for block, rows in zip(self.model.observations, self.rows, strict=True):
            likelihoods.append(block.family.at(rows.at(latent), block.spread(self.theta)))
            value -= likelihoods[-1].value.sum()
            descent += rows.transposed @ likelihoods[-1].slope
        return _Point(latent, value, descent, products, likelihoods)

    def _factorise(self, point: _Point) -> Cholesky:
        envelope, entries = self.model.envelope, self.model.prior_entries(self._weights)
        for ranks, rows, likelihood in zip(self.model.ranks, self.rows, point.likelihoods, strict=True):
            kernels.add_rows(
                entries, envelope.column_at, envelope.row_at, ranks, rows.weights, likelihood.weight
            )
        return Cholesky(envelope, entries)

    def _find_mode(self, start: Floats) -> tuple[_Point, Cholesky]:
        """Newton's method with step halving. The factor returned was made at the mode itself."""
        point = self._evaluate(start)
        factor, moved = self._factorise(point), 0.0
        for _ in range(_MOST_NEWTON_STEPS):
            step = factor.solve(point.descent)
            length = np.abs(step).max()
            if length < _MODE_TOLERANCE and not moved:
                return point, factor
            point, moved = self._descend(point, step), moved + length
            if moved > _REUSE_FACTOR_WITHIN or length < 10 * _MODE_TOLERANCE:
                factor, moved = self._factorise(point), 0.0
        raise NoMode

    def _descend(self, point: _Point, step: Floats) -> _Point:
        rounding = 1e-9 * (1 + abs(point.value))
        for halvings in range(_MOST_HALVINGS):
            trial = self._evaluate(point.latent + step / 2**halvings)
            if trial.value <= point.value + rounding:
                return trial
        raise NoMode

    def covariances(self, predictor: Predictor, weights: Floats) -> Floats:
        """The covariance of each row of a predictor with each latent variable in that row."""
        envelope = self.model.envelope
        ranks = envelope.ranks[predictor.columns]
        return kernels.multiply_rows(self.factor.inverse, envelope.column_at, envelope.row_at, ranks, weights)

    @cached_property
    def _row_covariances(self) -> list[Floats]:
        pairs = zip(self.model.observations, self.rows, strict=True)
        return [self.covariances(block.predictor, rows.weights) for block, rows in pairs]

    @cached_property
    def variances(self) -> list[Floats]:
        """The variance of each observation's predictor, block by block."""
        pairs = zip(self._row_covariances, self.rows, strict=True)
        return [np.einsum("ij,ij->i", covariances, rows.weights) for covariances, rows in pairs]

    @cached_property
    def skew(self) -> Floats:
        """The latent effects' mean minus their mode, to first order: -H^-1 d(log|H| / 2)/du."""
        blocks = zip(self.rows, self.likelihoods, self.variances, strict=True)
        pull = np.sum(
            [rows.transposed @ (at.weight_slope * variance) for rows, at, variance in blocks], axis=0
        )
        return self.factor.solve(-pull / 2)

    @cached_property
    def gradient(self) -> Floats:
        """The slope of `log_likelihood` in each parameter. `skew` carries the effect of the moving mode."""
        by_weight = self._point.products @ (self.mode / 2 + self.skew)
        by_weight += self.model.structure_traces(self.factor.inverse) / 2
        gradient = self._prior_log_determinant_slopes / 2 - self._weight_slopes @ by_weight
        for index, block in enumerate(self.model.observations):
            self._add_observed_slopes(gradient, index, block)
        return gradient

    def _add_observed_slopes(self, gradient: Floats, index: int, block: Observations) -> None:
        at, variance = self.likelihoods[index], self.variances[index]
        shift = self.rows[index].matrix @ self.skew
        by_predictor = at.slope - at.weight_slope * variance / 2 - at.weight * shift
        if fixed := block.predictor.fixed:
            gradient[fixed.parameters] += by_predictor @ fixed.design
        for term, loading, place in block.predictor.loaded_terms():
            by_loading = by_predictor * term.at(self.mode) + at.slope * term.at(self.skew)
            by_loading -= at.weight * np.einsum(
                "ij,ij->i", self._row_covariances[index][:, place], term.weights
            )
            gradient[loading.parameters] += by_loading @ loading.design
        if slopes := self._spread_slopes(index, block):
            value, slope, weight = slopes
            gradient[block.spread_parameter] += value.sum() + slope @ shift - weight @ variance / 2

    def _spread_slopes(self, index: int, block: Observations) -> tuple[Floats, Floats, Floats] | None:
        if not isinstance(block.family, DispersedFamily):
            return None
        eta = self.rows[index].at(self.mode)
        return block.family.spread_slopes(eta, block.spread(self.theta), self.likelihoods[index])

    def _descent_slopes(self, directions: Floats) -> Floats:
        """How -dg/du at the mode changes as the parameters move in each direction (a row)."""
        slopes = -(directions @ self._weight_slopes) @ self._point.products
        for index, block in enumerate(self.model.observations):
            at, predictor = self.likelihoods[index], block.predictor
            spread_slopes = self._spread_slopes(index, block)
            for slope, direction in zip(slopes, directions, strict=True):
                change = np.zeros(len(at.slope))
                if predictor.fixed:
                    change -= at.weight * predictor.fixed.at(direction)
                if spread_slopes:
                    change += spread_slopes[1] * direction[block.spread_parameter]
                for term, loading, _ in predictor.loaded_terms():
                    scale = loading.at(direction)
                    change -= at.weight * scale * term.at(self.mode)
                    slope += term.scatter(at.slope * scale, self.model.size)
                slope += self.rows[index].transposed @ change
        return slopes

    def mode_slopes(self, directions: Floats) -> Floats:
        """The derivative of the mode along each direction in the parameters, by implicit differentiation."""
        return self.factor.solve(self._descent_slopes(directions))

    def moved_to(self, theta: Floats) -> "Laplace":
        """The approximation at other parameters, starting from where the mode is expected to go."""
        expected = self.mode + self.mode_slopes((theta - self.theta)[None, :])[0]
        return Laplace(self.model, theta, expected)
