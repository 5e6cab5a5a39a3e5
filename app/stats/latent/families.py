"""Log-likelihoods of one observation given its linear predictor, with the derivatives a Laplace fit needs.

Every family is log-concave in the predictor. Where there is a dispersion, `spread` is the log of a quantity
like a standard deviation, so that minus infinity is always the simplest model.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.special import digamma, expit, gammaln

from app.stats.arrays import Floats

Link: TypeAlias = Literal["identity", "log", "logit", "cloglog"]
_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


class Likelihood(NamedTuple):
    """The log-likelihood, its slope, minus its curvature (the weight), and the weight's slope."""

    value: Floats
    slope: Floats
    weight: Floats
    weight_slope: Floats


class Family(ABC):
    """A family bound to its observations. Predictors may have extra leading axes, for quadrature."""

    link: ClassVar[Link]

    def __init__(self, observed: Floats) -> None:
        self.y = observed

    @abstractmethod
    def at(self, eta: Floats, spread: float) -> Likelihood: ...

    @abstractmethod
    def variance(self, mean: Floats, spread: float) -> Floats: ...

    @cached_property
    def _log_factorial(self) -> Floats:
        return gammaln(self.y + 1)


class DispersedFamily(Family):
    @abstractmethod
    def spread_slopes(self, eta: Floats, spread: float, at: Likelihood) -> tuple[Floats, Floats, Floats]:
        """Derivatives of the value, the slope and the weight with respect to `spread`."""


class Poisson(Family):
    link = "log"

    def at(self, eta: Floats, spread: float) -> Likelihood:
        mean = np.exp(eta)
        return Likelihood(self.y * eta - mean - self._log_factorial, self.y - mean, mean, mean)

    def variance(self, mean: Floats, spread: float) -> Floats:
        return mean


class Bernoulli(Family):
    link: ClassVar[Link] = "logit"

    def at(self, eta: Floats, spread: float) -> Likelihood:
        chance = expit(eta)
        weight = chance * (1 - chance)
        return Likelihood(self.y * eta - _softplus(eta), self.y - chance, weight, weight * (1 - 2 * chance))

    def variance(self, mean: Floats, spread: float) -> Floats:
        return mean * (1 - mean)


class Detection(Bernoulli):
    """Bernoulli for whether a Poisson count exceeds zero, so that effort and area act as offsets."""

    link = "cloglog"

    def at(self, eta: Floats, spread: float) -> Likelihood:
        rate = np.exp(eta)
        chance = -np.expm1(-rate)
        slope = np.exp(eta - rate) / chance
        excess = rate + slope - 1
        weight = slope * excess
        found = (np.log(chance), slope, weight, slope * (rate - weight) - weight * excess)
        missed = (-rate, -rate, rate, rate)
        return Likelihood(*(np.where(self.y > 0, *pair) for pair in zip(found, missed, strict=True)))


class NegativeBinomial(DispersedFamily):
    """Variance = mean + (exp(spread) mean)^2."""

    link = "log"

    def at(self, eta: Floats, spread: float) -> Likelihood:
        size, logit = np.exp(-2 * spread), eta + 2 * spread
        share, trials = expit(logit), self.y + size
        ways = gammaln(trials) - gammaln(size) - self._log_factorial
        weight = trials * share * (1 - share)
        value = ways + self.y * logit - trials * _softplus(logit)
        return Likelihood(value, self.y - trials * share, weight, weight * (1 - 2 * share))

    def spread_slopes(self, eta: Floats, spread: float, at: Likelihood) -> tuple[Floats, Floats, Floats]:
        size, logit = np.exp(-2 * spread), eta + 2 * spread
        share = expit(logit)
        by_size = digamma(self.y + size) - digamma(size) - _softplus(logit)
        return (
            2 * (at.slope - size * by_size),
            2 * (size * share - at.weight),
            2 * (at.weight_slope - size * share * (1 - share)),
        )

    def variance(self, mean: Floats, spread: float) -> Floats:
        return mean + (np.exp(spread) * mean) ** 2


class Gaussian(DispersedFamily):
    link = "identity"

    def at(self, eta: Floats, spread: float) -> Likelihood:
        return _normal(self.y - eta, spread)

    def spread_slopes(self, eta: Floats, spread: float, at: Likelihood) -> tuple[Floats, Floats, Floats]:
        return at.slope**2 / at.weight - 1, -2 * at.slope, -2 * at.weight

    def variance(self, mean: Floats, spread: float) -> Floats:
        return np.full_like(mean, np.exp(2 * spread))


class Lognormal(DispersedFamily):
    """exp(predictor) is the mean, not the median, so totals need no further correction."""

    link = "log"

    def at(self, eta: Floats, spread: float) -> Likelihood:
        logs = np.log(self.y)
        normal = _normal(logs - eta + np.exp(2 * spread) / 2, spread)
        return normal._replace(value=normal.value - logs)

    def spread_slopes(self, eta: Floats, spread: float, at: Likelihood) -> tuple[Floats, Floats, Floats]:
        return (at.slope - 1) * at.slope / at.weight - 1, 1 - 2 * at.slope, -2 * at.weight

    def variance(self, mean: Floats, spread: float) -> Floats:
        return mean**2 * np.expm1(np.exp(2 * spread))


class Gamma(DispersedFamily):
    """exp(spread) is the coefficient of variation."""

    link = "log"

    def at(self, eta: Floats, spread: float) -> Likelihood:
        shape = np.exp(-2 * spread)
        scaled = shape * self.y * np.exp(-eta)
        value = shape * np.log(scaled) - scaled - np.log(self.y) - gammaln(shape)
        return Likelihood(value, scaled - shape, scaled, -scaled)

    def spread_slopes(self, eta: Floats, spread: float, at: Likelihood) -> tuple[Floats, Floats, Floats]:
        shape = np.exp(-2 * spread)
        by_log_shape = shape * (np.log(at.weight) - digamma(shape)) - at.slope
        return -2 * by_log_shape, -2 * at.slope, -2 * at.weight

    def variance(self, mean: Floats, spread: float) -> Floats:
        return (np.exp(spread) * mean) ** 2


def inverse_link(link: Link, eta: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean, and its first two derivatives with respect to the predictor."""
    if link == "identity":
        return eta, np.ones_like(eta), np.zeros_like(eta)
    if link == "logit":
        chance = expit(eta)
        slope = chance * (1 - chance)
        return chance, slope, slope * (1 - 2 * chance)
    rate = np.exp(eta)
    if link == "log":
        return rate, rate, rate
    slope = np.exp(eta - rate)
    return -np.expm1(-rate), slope, slope * (1 - rate)


def _normal(residual: Floats, log_sd: float) -> Likelihood:
    precision = np.full_like(residual, np.exp(-2 * log_sd))
    value = -0.5 * precision * residual**2 - log_sd - _LOG_ROOT_TWO_PI
    return Likelihood(value, precision * residual, precision, np.zeros_like(residual))


def _softplus(eta: Floats) -> Floats:
    return np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta)))
