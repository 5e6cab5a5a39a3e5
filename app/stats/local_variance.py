"""The local neighbourhood variance of Stevens and Olsen (2003), for spatially balanced samples."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv
from scipy.sparse import csc_array
from scipy.sparse.linalg import spsolve
from scipy.spatial import cKDTree

from app.stats.arrays import Floats, Indices

NEIGHBOURHOOD = 4
_LARGEST_DENSE = 250
# A graph Laplacian is singular along constants, which cancel from the weights whatever their size.
_RIDGE = 1e-11


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    """A sparse, doubly stochastic matrix: `member` weighs `weight` in the neighbourhood of `centre`."""

    centre: Indices
    member: Indices
    weight: Floats

    def variance(self, weighted_residuals: Floats) -> float:
        """The variance of a total, from residuals over inclusion probabilities. It can fall below 0."""
        values = weighted_residuals[self.member]
        local_means = np.bincount(self.centre, self.weight * values)
        return float(self.weight @ (values - local_means[self.centre]) ** 2)


def neighbourhoods(coordinates: Floats, inclusion: Floats | None = None) -> Neighbourhoods:
    """Weights for at least four sampled units. Without `inclusion`, the probabilities are equal."""
    centre, member = _pairs_by_distance(coordinates)
    members = np.bincount(centre)
    rank = np.arange(len(centre)) - (members.cumsum() - members)[centre]
    weight = 1 - rank / members[centre]
    if inclusion is not None:
        weight /= inclusion[member]
    weight /= np.bincount(centre, weight)[centre]
    return Neighbourhoods(centre, member, weight + _column_correction(centre, member, weight))


def _pairs_by_distance(coordinates: Floats) -> tuple[Indices, Indices]:
    """Each unit with itself and its three nearest, made symmetric; by centre, then nearest first."""
    n = len(coordinates)
    nearest = cKDTree(coordinates).query(coordinates, NEIGHBOURHOOD)[1]
    own = np.arange(n)[:, None]
    # Among many units at one spot, a unit's nearest four may not include itself.
    nearest[:, -1] = np.where((nearest == own).any(axis=1), nearest[:, -1], own[:, 0])
    centre, member = np.divmod(np.unique([own * n + nearest, nearest * n + own]), n)
    distance = ((coordinates[centre] - coordinates[member]) ** 2).sum(axis=1)
    order = np.lexsort((centre != member, distance, centre))
    return centre[order], member[order]


def _column_correction(centre: Indices, member: Indices, weight: Floats) -> Floats:
    """The least-squares change a_i + b_j that makes the columns sum to 1 and leaves the rows so.

    With D the neighbourhood sizes and A the pairs, (D + A)(b + a) = (D - A)(b - a) = the columns' shortfall.
    """
    shortfall = 1 - np.bincount(member, weight).astype(np.float64)
    diagonal = np.where(centre == member, np.bincount(centre)[centre] + _RIDGE, 0)
    plus, minus = (_solve(centre, member, diagonal + sign, shortfall) for sign in (1, -1))
    return ((plus - minus)[centre] + (plus + minus)[member]) / 2


def _solve(rows: Indices, columns: Indices, entries: Floats, target: Floats) -> Floats:
    n = len(target)
    if n > _LARGEST_DENSE:
        return spsolve(csc_array((entries, (rows, columns)), shape=(n, n)), target)
    matrix = np.zeros((n, n), order="F")
    matrix[rows, columns] = entries
    return dposv(matrix, target, lower=True, overwrite_a=True)[1]
