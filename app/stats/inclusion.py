"""First-order inclusion probabilities, and what they imply."""

import numpy as np

from app.stats.arrays import Floats


def capped_probabilities(sizes: Floats, n: int) -> Floats:
    """Probabilities proportional to positive `sizes` that sum to n (Tillé 2020, section 5.2).

    A unit that would pass 1 is taken for certain, and the rest share what is left.
    """
    probabilities = np.ones(len(sizes))
    free = np.ones(len(sizes), dtype=bool)
    while free.any():
        relative = sizes[free] / sizes[free].max()
        probabilities[free] = relative * (n - np.count_nonzero(~free)) / relative.sum()
        certain = free & (probabilities > 1 - 1e-12)
        if not certain.any():
            break
        probabilities[certain] = 1
        free &= ~certain
    return probabilities


def sample_mean_bias(values: Floats, inclusion: Floats) -> Floats:
    """Cov(pi, y) / mean(pi) (Aubry et al. 2024, B.11). `values` may hold one population per row.

    Exact for a fixed sample size, and a close approximation for a random one.
    """
    return values @ inclusion / inclusion.sum() - values.mean(axis=-1)
