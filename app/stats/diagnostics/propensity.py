"""Each unit's chance of being in the sample, by logistic regression on categorical attributes."""

from dataclasses import dataclass

import numpy as np
import scipy  # Loads scipy.special, which is slow to import, only when first used.

from app.errors import CannotEstimate
from app.stats.arrays import Counts, Floats, Indices
from app.stats.categories import Categories
from app.stats.design_matrix import MOST_CELLS

_MOST_TERMS = 1000
_MOST_STEPS = 100
_LONGEST_STEP = 3.0
# In sampled units: how closely the fitted count of every category must match the real one.
_MATCHED = 1e-8


@dataclass(frozen=True, eq=False)
class Propensities:
    """A row per cell, a combination of categories that occurs. `levels` has a column per attribute.

    The covariance of the `fitted` propensities is `spread @ spread.T`.
    """

    levels: Indices
    sizes: Counts
    sampled: Counts
    fitted: Floats
    spread: Floats


def number_combinations(levels: Indices) -> Indices:
    """Number the distinct rows from 0. With no columns, every row is the same."""
    number = np.zeros(len(levels), dtype=np.int64)
    for column in levels.T:
        number = np.unique(number * (column.max() + 1) + column, return_inverse=True)[1]
    return number


def fit_propensities(attributes: tuple[Categories, ...], units: Indices) -> Propensities:
    """Main effects only. Nested attributes are allowed, and an unsampled category's propensity tends to 0."""
    by_unit = np.column_stack([attribute.index for attribute in attributes])
    cell = number_combinations(by_unit)
    sizes = np.bincount(cell)
    sampled = np.bincount(cell[units], minlength=len(sizes))
    levels = np.empty((len(sizes), len(attributes)), dtype=np.int64)
    levels[cell] = by_unit
    terms = sum(len(attribute.labels) for attribute in attributes)
    if terms > _MOST_TERMS or terms * len(sizes) > MOST_CELLS:
        raise CannotEstimate(
            f"These attributes have {terms:,} categories in {len(sizes):,} combinations, too many to model. "
            "Use fewer or broader attributes."
        )
    columns = np.hstack([column[:, None] == np.unique(column) for column in levels.T]).astype(np.float64)
    scores = np.full(len(sizes), scipy.special.logit((len(units) + 0.5) / (len(cell) + 1)))
    for _ in range(_MOST_STEPS):
        fitted = scipy.special.expit(scores)
        slopes = fitted * (1 - fitted)
        root = columns @ _inverse_root(columns.T * (sizes * slopes) @ columns)
        gaps = sampled - sizes * fitted
        if np.abs(gaps @ columns).max() < _MATCHED * max(1, len(units) / 1000):
            return Propensities(levels, sizes, sampled, fitted, slopes[:, None] * root)
        step = root @ (gaps @ root)
        scores += step * min(1, _LONGEST_STEP / np.abs(step).max())
    raise CannotEstimate("The propensity model did not converge. Use fewer or broader attributes.")


def _inverse_root(information: Floats) -> Floats:
    """F with F F' a generalised inverse. Scaling first keeps nearly empty categories from being cut off."""
    scale = 1 / np.sqrt(np.maximum(information.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(information * scale * scale[:, None])
    kept = values > 1e-13 * values[-1]
    return scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])
