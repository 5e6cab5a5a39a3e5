"""Cholesky factorisation, solves and selected inversion for sparse precision matrices of one fixed pattern.

The matrix is a spatial part, ordered once to lie in a narrow envelope, and a few dense rows (the border) for
effects that touch every observation. See Rue and Held (2005), Gaussian Markov Random Fields, section 2.4.
"""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from app.stats.arrays import Floats, Indices
from app.stats.latent import kernels
from app.stats.latent.kernels import TILE

_SWEEPS = ((1, 0), (0, 1), (1, 1), (1, -1))


class Envelope:
    """The ordering and storage layout. `pattern` is the spatial part's; `places` locates its variables."""

    def __init__(self, pattern: sparse.csr_array, places: Indices, border: int = 0) -> None:
        self.spatial, self.border = len(places), border
        self.padded = -(-self.spatial // TILE) * TILE
        ranks, heights = _narrowest_sweep(pattern, places)
        self.ranks = np.concatenate([ranks, self.padded + np.arange(border)])
        self.starts = np.concatenate([[0], np.cumsum(heights)])
        self.panel_entries = int(self.starts[-1]) * TILE
        panel, column = np.divmod(np.arange(self.padded), TILE)
        self.column_at = np.append((self.starts[panel] - panel * TILE) * TILE + column, np.zeros(border, int))
        border_rows = self.panel_entries + np.arange(border) * (self.padded + border)
        self.row_at = np.append(np.full(self.padded, -1), border_rows)

    def positions(self, rows: Indices, columns: Indices) -> Indices:
        """Where these entries are stored: in the panels, or after them in whole rows for the border."""
        high = np.maximum(self.ranks[rows], self.ranks[columns])
        low = np.minimum(self.ranks[rows], self.ranks[columns])
        return np.where(self.row_at[high] >= 0, self.row_at[high] + low, self.column_at[low] + high * TILE)

    def zeros(self) -> Floats:
        """Storage for a matrix. The padding that fills the last tile is an identity, so it is inert."""
        entries = np.zeros(self.panel_entries + self.border * (self.padded + self.border))
        padding = np.arange(self.spatial, self.padded)
        entries[self.column_at[padding] + padding * TILE] = 1.0
        return entries


def _narrowest_sweep(pattern: sparse.csr_array, places: Indices) -> tuple[Indices, Indices]:
    """Ranks and panel heights for the cheapest sweep across the map, one connected piece after another."""
    _, piece = connected_components(pattern, directed=False)
    tops = np.arange(0, len(places), TILE)
    options = []
    for east, north in _SWEEPS:
        order = np.lexsort((places @ (-north, east), places @ (east, north), piece))
        ranks = np.argsort(order)
        last_neighbour = np.maximum.reduceat(ranks[pattern.indices], pattern.indptr[:-1])[order]
        reach = np.maximum.accumulate(np.maximum.reduceat(last_neighbour, tops))
        options.append((ranks, (reach // TILE + 1) * TILE - tops))
    return min(options, key=lambda option: int(option[1] @ option[1]))


class Cholesky:
    """The factor of a matrix, whose `entries` it overwrites. Raises LinAlgError unless positive definite."""

    def __init__(self, envelope: Envelope, entries: Floats) -> None:
        self._envelope = envelope
        self._panels = entries[: envelope.panel_entries].reshape(-1, TILE)
        self.log_determinant = kernels.factorise(self._panels, envelope.starts)
        if not np.isfinite(self.log_determinant):
            raise np.linalg.LinAlgError("The precision matrix is not positive definite.")
        if envelope.border:
            self._eliminate_border(entries[envelope.panel_entries :].reshape(envelope.border, -1))

    def _eliminate_border(self, rows: Floats) -> None:
        """Find F such that the whole inverse is the spatial part's inverse plus F F'."""
        envelope = self._envelope
        coupling, corner = rows[:, : envelope.padded], rows[:, envelope.padded :]
        solved = coupling.copy()
        kernels.substitute(self._panels, envelope.starts, solved)
        root = np.linalg.cholesky(corner - coupling @ solved.T)
        self.log_determinant += 2 * np.log(np.diag(root)).sum()
        stacked = np.hstack([-solved, np.eye(envelope.border)])
        self._low_rank = np.ascontiguousarray(
            linalg.solve_triangular(root, stacked, lower=True, check_finite=False).T
        )

    def solve(self, sides: Floats) -> Floats:
        """The solution for a vector, or for each row of a matrix."""
        envelope = self._envelope
        ordered = np.zeros((*sides.shape[:-1], envelope.padded + envelope.border))
        ordered[..., envelope.ranks] = sides
        from_border = ordered @ self._low_rank @ self._low_rank.T if envelope.border else 0.0
        ordered[..., envelope.padded :] = 0.0
        kernels.substitute(self._panels, envelope.starts, np.atleast_2d(ordered))
        return (ordered + from_border).take(envelope.ranks, axis=-1)

    @cached_property
    def inverse(self) -> Floats:
        """The entries of the inverse that lie in the envelope, stored like the matrix."""
        envelope = self._envelope
        panels = kernels.invert_selected(self._panels, envelope.starts)
        if not envelope.border:
            return panels.ravel()
        kernels.add_outer_products(panels, envelope.starts, self._low_rank)
        rows = self._low_rank[envelope.padded :] @ self._low_rank.T
        return np.concatenate([panels.ravel(), rows.ravel()])
