"""The stratified estimators on per-stratum sums. Strata lie along the last axis; leading axes broadcast."""

from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Counts, Floats, Indices, Mask


@dataclass(frozen=True, eq=False)
class StratumSums:
    """Each stratum's number of sampled units, the sum of their values and the sum of their squares."""

    counts: Counts | Floats
    sums: Floats
    squares: Floats

    @classmethod
    def of(cls, stratum: Indices, values: Floats, strata: int) -> "StratumSums":
        return cls(
            np.bincount(stratum, minlength=strata),
            np.bincount(stratum, values, strata).astype(np.float64),
            np.bincount(stratum, values**2, strata).astype(np.float64),
        )

    def __add__(self, other: "StratumSums") -> "StratumSums":
        return StratumSums(self.counts + other.counts, self.sums + other.sums, self.squares + other.squares)

    @property
    def means(self) -> Floats:
        """0 for an empty stratum."""
        return self.sums / np.maximum(self.counts, 1)

    @property
    def scatter(self) -> Floats:
        """The sum of squared departures from the stratum's mean."""
        return np.maximum(self.squares - self.sums * self.means, 0)

    @property
    def variances(self) -> Floats:
        """s_h^2; 0 for a stratum with fewer than two units."""
        return self.scatter / np.maximum(self.counts - 1, 1)

    @property
    def pooled_variance(self) -> Floats:
        """The variance within strata, taken over them all, with the last axis kept."""
        freedom = np.maximum(self.counts - 1, 0).sum(axis=-1, keepdims=True)
        return self.scatter.sum(axis=-1, keepdims=True) / np.maximum(freedom, 1)


def poststratified_mean(sizes: Counts, sample: StratumSums) -> tuple[Floats, Floats]:
    """The mean and its linearised standard error: var = (1 - n/N) n/(n-1) sum (w_i e_i)^2 / N^2.

    An empty stratum is left out of the population, so callers must decide about those first.
    """
    covered = np.where(sample.counts > 0, sizes, 0)
    population, n = np.maximum(covered.sum(axis=-1), 1), sample.counts.sum(axis=-1)
    weights = covered / np.maximum(sample.counts, 1)
    variance = (1 - n / population) * n / np.maximum(n - 1, 1) * (weights**2 * sample.scatter).sum(axis=-1)
    return (weights * sample.sums).sum(axis=-1) / population, np.sqrt(variance) / population


def stratified_variances(sizes: Counts, sample: StratumSums) -> Floats:
    """Each stratum's N_h^2 (1 - n_h/N_h) s_h^2 / n_h. A stratum of one borrows the others' s^2."""
    spread = np.where(sample.counts == 1, sample.pooled_variance, sample.variances)
    return sizes * (sizes - sample.counts) * spread / np.maximum(sample.counts, 1)


def satterthwaite(variances: Floats, freedoms: Counts | Floats) -> float:
    """The degrees of freedom of a sum of independent variances; infinite if all are 0."""
    if not variances.any():
        return np.inf
    return float(1 / ((variances / variances.sum()) ** 2 / np.maximum(freedoms, 1)).sum())


def stands_on_drawn(drawn: StratumSums) -> Mask:
    """The strata with enough drawn units to give a mean and its error."""
    return drawn.counts >= 2


def combined_totals(sizes: Counts, drawn: StratumSums, other: StratumSums) -> tuple[Floats, Floats]:
    """Each stratum's total and its variance: the other units count once, the drawn stand for the rest.

    With fewer than two drawn units a stratum takes its pooled mean. With one unit in all, it borrows the
    variance within the other strata. An empty stratum gives 0.
    """
    pooled, use_drawn = drawn + other, stands_on_drawn(drawn)
    rest = np.where(use_drawn, sizes - other.counts, sizes)
    n = np.where(use_drawn, drawn.counts, pooled.counts)
    totals = np.where(use_drawn, other.sums + rest * drawn.means, rest * pooled.means)
    fallback = np.where(n == 1, pooled.pooled_variance, pooled.variances)
    return totals, rest * (rest - n) * np.where(use_drawn, drawn.variances, fallback) / np.maximum(n, 1)


def combined_mean(sizes: Counts, drawn: StratumSums, other: StratumSums) -> tuple[Floats, Floats]:
    """The combined mean and its standard error. An empty stratum is left out of the population."""
    totals, variances = combined_totals(sizes, drawn, other)
    population = np.maximum(np.where(drawn.counts + other.counts > 0, sizes, 0).sum(axis=-1), 1)
    return totals.sum(axis=-1) / population, np.sqrt(variances.sum(axis=-1)) / population
