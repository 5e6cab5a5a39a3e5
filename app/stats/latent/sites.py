"""The choice of sites, as data."""

from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Floats, Indices, Mask
from app.stats.latent.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Sites:
    """Where a survey went. Units drawn at random say nothing about preference, so are not `candidates`."""

    mesh: Mesh
    candidates: Indices
    chosen: Floats

    @classmethod
    def of(cls, mesh: Mesh, surveyed: Mask, drawn: Mask | None = None) -> "Sites":
        candidates = np.arange(len(surveyed)) if drawn is None else np.flatnonzero(~(drawn & surveyed))
        return cls(mesh, candidates, surveyed[candidates].astype(float))
