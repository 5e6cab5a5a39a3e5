"""How evenly a sample covers its strata (Schouten's R-indicator and its relatives)."""

import math
from functools import cache

import numpy as np

from app.stats.arrays import Counts, Floats


def propensity_sd(sizes: Counts, sampled: Counts | Floats) -> Floats:
    """S, the sd over units of their stratum's sampled proportion. `sampled` may hold one sample per row.

    A population of one unit has no spread.
    """
    population = sizes.sum()
    overall = sampled.sum(axis=-1, keepdims=True) / population
    return np.sqrt((sizes * (sampled / sizes - overall) ** 2).sum(axis=-1) / max(population - 1, 1))


def r_indicator(sizes: Counts, sampled: Counts | Floats) -> Floats:
    """R = 1 - 2 S."""
    return 1 - 2 * propensity_sd(sizes, sampled)


def coefficient_of_variation(sizes: Counts, sampled: Counts | Floats) -> Floats:
    """cv = S / (n / N); NaN for an empty sample."""
    with np.errstate(invalid="ignore"):
        return propensity_sd(sizes, sampled) / (sampled.sum(axis=-1) / sizes.sum())


def cv_by_chance(sizes: Counts, sample_size: float) -> float:
    """The root mean square cv of simple random samples of this size; NaN for an empty sample.

    Exact: hypergeometric counts give E[S^2] = (H - 1) f (1 - f) N / (N - 1)^2, with f = n / N.
    """
    population = int(sizes.sum())
    if sample_size == 0:
        return math.nan
    odds_against = (population - sample_size) / sample_size
    return math.sqrt((len(sizes) - 1) * odds_against * population) / max(population - 1, 1)


@cache
def chance_band(strata: int) -> tuple[float, float]:
    """The multiples of `cv_by_chance` that hold 95% of random samples, by the chi-square approximation."""
    from scipy.special import chdtri  # Slow to import, and only this function needs it.

    freedom = max(strata - 1, 1)
    return math.sqrt(chdtri(freedom, 0.975) / freedom), math.sqrt(chdtri(freedom, 0.025) / freedom)


def squares_to_proportional(sizes: Counts, sampled: Counts) -> int:
    """Additions that would bring every stratum up to the best-sampled one: ceil(N max(n_h / N_h) - n)."""
    population = int(sizes.sum())
    # Whole numbers, because a float a hair above an integer would round up.
    pairs = zip(sampled.tolist(), sizes.tolist(), strict=True)
    return max(-(-population * count // size) for count, size in pairs) - int(sampled.sum())
