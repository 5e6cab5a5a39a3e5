"""Priors on hyperparameters. Each gives its log density and slope on the scale that the search uses."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

LogPrior: TypeAlias = Callable[[float], tuple[float, float]]


class FieldPrior(NamedTuple):
    """P(range < `range_share` of the frame's diagonal) = `range_chance`, and P(sd > `sd`) = `sd_chance`."""

    range_share: float
    range_chance: float
    sd: float
    sd_chance: float


# Among those of Pennino et al.'s sensitivity analysis (their Figure 6).
DEFAULT_FIELD_PRIOR = FieldPrior(range_share=0.2, range_chance=0.25, sd=2.0, sd_chance=0.1)


def penalised_sd(limit: float, chance_above: float) -> LogPrior:
    """For log sd: the penalised-complexity prior, an exponential sd (Simpson et al. 2017)."""
    return _exponential(-np.log(chance_above) / limit, power=1)


def penalised_range(limit: float, chance_below: float) -> LogPrior:
    """For log range in two dimensions: an exponential 1 / range (Fuglstad et al. 2019)."""
    return _exponential(-np.log(chance_below) * limit, power=-1)


def normal(sd: float) -> LogPrior:
    return lambda value: (-0.5 * (value / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi)), -value / sd**2)


def _exponential(rate: float, power: int) -> LogPrior:
    def log_prior(log_value: float) -> tuple[float, float]:
        scaled = rate * np.exp(power * log_value)
        return np.log(scaled) - scaled, power * (1 - scaled)

    return log_prior
