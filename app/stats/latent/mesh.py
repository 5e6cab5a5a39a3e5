"""The square lattice that carries a spatial field, and the projection from its nodes to a frame's units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from app.errors import CannotEstimate
from app.stats.arrays import Floats, Indices

# Nodes reach this many rows and columns beyond the units, to keep the field's edge effects away from them.
MARGIN = 2
# Files round their coordinates: a unit this close to a node, in cells, is on it.
_LATTICE_TOLERANCE = 0.02
_CORNERS = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
_KEY_BASE = 1 << 31


@dataclass(frozen=True, eq=False)
class Mesh:
    """The field at unit i is `weights[i] @ field[corners[i]]`: one node, or bilinear between four."""

    spacing: float
    # The usual distance from a unit to its nearest neighbour.
    unit_gap: float
    nodes: Indices
    corners: Indices
    weights: Floats

    @property
    def size(self) -> int:
        return len(self.nodes)

    @property
    def diameter(self) -> float:
        """The diagonal of the box around the units, in cells."""
        return float(np.hypot(*(np.ptp(self.nodes, axis=0) - 2 * MARGIN)))

    @cached_property
    def laplacian(self) -> sparse.csr_array:
        """The graph Laplacian, each node joined to its four neighbours."""
        keys = _keys(self.nodes)
        wanted = np.concatenate([keys + 1, keys + _KEY_BASE])
        found = np.searchsorted(keys, wanted).clip(max=self.size - 1)
        joined = np.flatnonzero(keys[found] == wanted)
        half = sparse.coo_array((np.ones(len(joined)), (joined % self.size, found[joined])), (self.size,) * 2)
        adjacency = half + half.T
        return (sparse.diags_array(adjacency.sum(axis=1)) - adjacency).tocsr()


def build_mesh(locations: Floats, most_nodes: int) -> Mesh:
    """The frame's own lattice if it has one within `most_nodes`, otherwise the finest mesh that fits.

    A mesh is never finer than the usual gap between units, where it would fall apart into islands.
    """
    offsets = locations - locations.min(axis=0)
    if not offsets.any():
        raise CannotEstimate("Every unit has the same location. Check the frame's coordinate columns.")
    gap = _usual_gap(offsets)
    if len(offsets) <= most_nodes and (mesh := _own_lattice(offsets, gap)) and mesh.size <= most_nodes:
        return mesh
    spacing = max(gap, offsets.max() / most_nodes)
    while (count := len(_surround(_corner_keys(offsets / spacing)))) > most_nodes:
        spacing *= max(1.02, np.sqrt(count / most_nodes))
    return _projected(offsets / spacing, float(spacing), gap)


def _usual_gap(offsets: Floats) -> float:
    """The median distance from a location to the nearest other one."""
    distinct = np.unique(offsets @ (1, 1j))
    points = np.column_stack([distinct.real, distinct.imag])
    probes = points[:: max(1, len(points) // 2000)]
    return float(np.median(KDTree(points, balanced_tree=False).query(probes, k=2)[0][:, 1]))


def _own_lattice(offsets: Floats, gap: float) -> Mesh | None:
    # Counting cells gap by gap keeps a rounding error in `gap` from building up across the frame.
    longest = np.sort(offsets[:, np.ptp(offsets, axis=0).argmax()])
    count = np.rint(np.diff(longest) / gap).sum()
    if not 0 < count < _KEY_BASE / 4:
        return None
    spacing = float(longest[-1] / count)
    cells = np.rint(offsets / spacing).astype(np.int64)
    if np.abs(offsets / spacing - cells).max() > _LATTICE_TOLERANCE:
        return None
    keys = _surround(_keys(cells))
    corners = np.searchsorted(keys, _keys(cells))[:, None]
    return Mesh(spacing, spacing, _cells(keys), corners, np.ones(corners.shape))


def _projected(positions: Floats, spacing: float, gap: float) -> Mesh:
    keys = _surround(_corner_keys(positions))
    cells = np.floor(positions).astype(np.int64)
    within = (positions - cells)[:, None, :]
    weights = np.where(_CORNERS == 1, within, 1 - within).prod(axis=2)
    corners = np.searchsorted(keys, _keys(cells[:, None, :] + _CORNERS))
    return Mesh(spacing, gap, _cells(keys), corners, weights)


def _corner_keys(positions: Floats) -> Indices:
    occupied = _cells(np.unique(_keys(np.floor(positions).astype(np.int64))))
    return np.unique(_keys(occupied[:, None, :] + _CORNERS))


def _surround(keys: Indices) -> Indices:
    steps = np.arange(-MARGIN, MARGIN + 1)
    widened = np.unique(keys[:, None] + steps)
    return np.unique(widened[:, None] + steps * _KEY_BASE)


def _keys(cells: Indices) -> Indices:
    return (cells[..., 0] + MARGIN) * _KEY_BASE + cells[..., 1] + MARGIN


def _cells(keys: Indices) -> Indices:
    return np.column_stack(np.divmod(keys, _KEY_BASE)) - MARGIN
