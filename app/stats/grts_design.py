"""A one-off GRTS design for one stratum: a season's sites, and replacements in order of use."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from app.errors import InvalidInput
from app.stats.arrays import Floats, Indices, Mask
from app.stats.grts import grts_line, reverse_hierarchical_order
from app.stats.inclusion import capped_probabilities

_NONE = np.zeros(0, dtype=np.int64)
_ATTEMPTS = 10
_NOMINAL = (
    "The minimum distance makes the inclusion probabilities nominal. Units with many close neighbours are "
    "really less likely to be drawn than stated, isolated units more likely, and units too near a legacy "
    "site cannot be drawn at all. Weighted estimates are biased if crowded and isolated units differ."
)


@dataclass(frozen=True, eq=False)
class GrtsDesign:
    """Units are positions in the stratum's arrays.

    `sites` leaves out `legacy`, and any prefix of it is well spread. `inclusion` is every unit's chance of
    being a legacy site (1) or one of `sites`; it does not allow for replacements being used. It is exact
    unless `exact` is False, when `warnings` says why.
    """

    legacy: Indices
    sites: Indices
    replacements: Indices
    inclusion: Floats
    exact: bool
    warnings: list[str]


def grts_design(
    locations: Floats,
    n: int,
    rng: np.random.Generator,
    *,
    sizes: Floats | None = None,
    legacy: Indices = _NONE,
    min_distance: float = 0.0,
    replacements: int = 0,
) -> GrtsDesign:
    """Draw n sites, the legacy sites among them, with probabilities equal or proportional to `sizes`.

    Legacy sites are kept for certain and stand only for themselves; the new sites are balanced among
    themselves. `min_distance`, in the units of `locations`, holds between every two listed units except two
    legacy sites. If the stratum has too few units for all the replacements, the list is shorter.
    """
    legacy = np.unique(legacy)
    weights = np.ones(len(locations)) if sizes is None else np.asarray(sizes, dtype=np.float64)
    is_open = np.ones(len(locations), dtype=bool)
    is_open[legacy] = False
    _check(locations, n, weights[is_open], len(legacy), min_distance, replacements)
    wanted = n - len(legacy)
    inclusion = np.ones(len(locations))
    inclusion[is_open] = capped_probabilities(weights[is_open], wanted)
    # A random packing can jam by bad luck, so one failure does not show that the sites cannot fit.
    for _ in range(_ATTEMPTS):
        picker = _Picker(locations, weights, is_open.copy(), min_distance, rng)
        picker.close_around(legacy)
        sites = picker.pick(wanted)
        if len(sites) == wanted:
            break
    else:
        raise InvalidInput(
            f"Only about {len(legacy) + len(sites):,} of the {n:,} sites fit that far apart. "
            "Lower the minimum distance or the number of sites."
        )
    spare = picker.pick(replacements)
    warnings = [_NOMINAL] if min_distance else []
    if len(spare) < replacements:
        warnings.append(f"There is room for only {len(spare):,} of the {replacements:,} replacements.")
    return GrtsDesign(legacy, sites, spare, inclusion, not min_distance, warnings)


def systematic_sample(line: Indices, inclusion: Floats, rng: np.random.Generator) -> Indices:
    """Lay the units along the line with lengths `inclusion`, and take whole steps from a random start.

    The sample comes in reverse hierarchical order (Stevens and Olsen 2004).
    """
    # Certain units are set aside, so that rounding can neither miss one nor hit it twice.
    taken = inclusion >= 1
    uncertain = np.flatnonzero(~taken)
    ends = inclusion[uncertain].cumsum()
    if uncertain.size:
        points = rng.random() + np.arange(round(ends[-1]))
        taken[uncertain[np.searchsorted(ends[:-1], points, side="right")]] = True
    sample = line[taken]
    return sample[reverse_hierarchical_order(len(sample), rng)]


def pivotal_sample(line: Indices, inclusion: Floats, rng: np.random.Generator) -> Indices:
    """The ordered pivotal method (Deville and Tillé 1998), which spsurvey uses along its GRTS line.

    One undecided unit carries the probability left over so far, and duels with each next unit. Every
    probability must be under 1.
    """
    sample, carrier, carried = [], line[0], 0.0
    duels = zip(line.tolist(), inclusion.tolist(), rng.random(len(line)).tolist(), strict=True)
    for unit, probability, chance in duels:
        carried += probability
        if carried < 1 - 1e-9:
            carrier = unit if chance * carried < probability else carrier
            continue
        carrier_wins = chance * (2 - carried) < 1 - probability
        winner, carrier = (carrier, unit) if carrier_wins else (unit, carrier)
        sample.append(winner)
        carried -= 1
    return np.array(sample, dtype=np.int64)


class _Picker:
    """Draws from the units still open, and closes those that it takes or comes too near."""

    def __init__(
        self, locations: Floats, weights: Floats, is_open: Mask, min_distance: float, rng: np.random.Generator
    ) -> None:
        self._locations, self._weights, self._is_open, self._rng = locations, weights, is_open, rng
        self._line = grts_line(locations, rng)
        self._tree = cKDTree(locations) if min_distance else None
        # Units at exactly the minimum distance are far enough apart.
        self._radius = min_distance * (1 - 1e-9)

    def pick(self, count: int) -> Indices:
        """Up to `count` units. Those lost for being too close are made up by drawing again from the rest."""
        picked: list[int] = []
        while len(picked) < count and self._is_open.any():
            line = self._line[self._is_open[self._line]]
            inclusion = capped_probabilities(self._weights[line], min(count - len(picked), len(line)))
            for unit in systematic_sample(line, inclusion, self._rng).tolist():
                if self._is_open[unit]:
                    picked.append(unit)
                    self._close(unit)
        return np.array(picked, dtype=np.int64)

    def close_around(self, units: Indices) -> None:
        for unit in units.tolist():
            self._close(unit)

    def _close(self, unit: int) -> None:
        near = (
            unit if self._tree is None else self._tree.query_ball_point(self._locations[unit], self._radius)
        )
        self._is_open[near] = False


def _check(
    locations: Floats, n: int, sizes: Floats, legacy: int, min_distance: float, replacements: int
) -> None:
    if not 0 <= n <= len(locations):
        raise InvalidInput(f"{n:,} sites cannot be drawn from {len(locations):,} units. Ask for fewer.")
    if legacy > n:
        raise InvalidInput(f"The {legacy:,} legacy sites count towards the {n:,} sites. Ask for more sites.")
    if unknown := np.count_nonzero(~np.isfinite(locations).all(axis=1)):
        raise InvalidInput(f"{unknown:,} units have no location. Import the frame with its coordinates.")
    if faulty := np.count_nonzero(~(np.isfinite(sizes) & (sizes > 0))):
        raise InvalidInput(
            f"The size is missing, zero or negative for {faulty:,} units, so they could never be drawn. "
            "Give every unit a positive size, or use equal probabilities."
        )
    if not 0 <= min_distance < np.inf or replacements < 0:
        raise InvalidInput("The minimum distance and the number of replacements must be 0 or more.")
