"""Integration over a Bayesian model's hyperparameters, as in INLA (Rue, Martino and Chopin 2009, 6.5)."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations

import numpy as np
from scipy.linalg import hadamard

from app.stats.arrays import Floats
from app.stats.latent.laplace import Laplace, NoMode
from app.stats.latent.optimise import Optimum, log_density

# The outer points lie this many times sqrt(dimension) standard deviations from the mode.
_REACH = 1.1
# Where the posterior is nearly flat, its curvature at the mode would send the design far out.
_WIDEST_SD = 1.5


def composite_design(dimension: int) -> tuple[Floats, Floats]:
    """A central composite design, and weights that give a standard normal its exact mean and covariance.

    The factorial part has resolution V, so that no two-way interaction is confounded with another.
    """
    columns: list[int] = []
    taken, candidate = {0}, 0
    while len(columns) < dimension:
        candidate += 1
        if candidate not in taken:
            taken |= {candidate} | {candidate ^ a for a in columns}
            taken |= {candidate ^ a ^ b for a, b in combinations(columns, 2)}
            columns.append(candidate)
    corners = hadamard(1 << candidate.bit_length())[:, columns]
    axes = np.sqrt(dimension) * np.eye(dimension)
    outer = _REACH * np.vstack([corners, axes, -axes])
    weights = np.append(1 - _REACH**-2, np.full(len(outer), _REACH**-2 / len(outer)))
    return np.vstack([np.zeros(dimension), outer]), weights


def integration_points(optimum: Optimum) -> Iterator[tuple[Laplace, float]]:
    """Each point's approximation and log weight, to be normalised. A point with no mode has no weight.

    The design is stretched on each side of each axis to follow the posterior's skew, and each point is
    reweighted by how far the posterior departs from that split normal.
    """
    variances, vectors = np.linalg.eigh(optimum.covariance)
    varying = variances > 1e-12
    axes = (vectors[:, varying] * np.sqrt(variances[varying]).clip(max=_WIDEST_SD)).T
    ahead, behind = (np.array([_stretch(optimum, sign * axis) for axis in axes]) for sign in (1, -1))
    points, weights = composite_design(len(axes))
    for point, weight in zip(points, weights, strict=True):
        stretch = np.where(point > 0, ahead, np.where(point < 0, behind, (ahead + behind) / 2))
        with suppress(NoMode):
            laplace = optimum.laplace.moved_to(optimum.theta + (point * stretch) @ axes)
            yield laplace, float(np.log(weight * stretch.prod()) + log_density(laplace) + point @ point / 2)


def _stretch(optimum: Optimum, axis: Floats) -> float:
    """The multiple of `axis` that is one standard deviation, judged by the fall two steps along it."""
    try:
        fall = log_density(optimum.laplace) - log_density(optimum.laplace.moved_to(optimum.theta + 2 * axis))
    except NoMode:
        fall = np.inf
    return float(np.sqrt(2 / np.clip(fall, 0.5, 32)))
