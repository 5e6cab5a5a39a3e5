"""The GRTS line and the master order built on it (Stevens and Olsen 2004)."""

from itertools import permutations

import numpy as np

from app.stats.arrays import Floats, Indices

# Two bits a level fit a signed 64-bit address, and resolve a continent to millimetres.
_LEVELS = 31
_QUADRANT_ORDERS = np.array(list(permutations(range(4)))).ravel()
_BIT_SPREADS = (
    (16, 0x0000FFFF0000FFFF),
    (8, 0x00FF00FF00FF00FF),
    (4, 0x0F0F0F0F0F0F0F0F),
    (2, 0x3333333333333333),
    (1, 0x5555555555555555),
)
_BELOW_ONE = np.nextafter(1.0, 0.0)


def master_keys(locations: Floats | None, groups: Indices, rng: np.random.Generator) -> Floats:
    """For each unit a key in [0, 1): sorting a group's units by key gives its master order.

    A key is (position + a uniform number) / group size, so it is uniform, and units keyed later can be
    merged in by key without favouring old or new. Without locations the order is plain random.
    """
    keys = np.empty(len(groups))
    by_group = np.argsort(groups, kind="stable")
    for members in np.split(by_group, np.flatnonzero(np.diff(groups[by_group])) + 1):
        size = len(members)
        order = rng.permutation(size) if locations is None else master_order(locations[members], rng)
        keys[members[order]] = (np.arange(size) + rng.random(size)) / size
    return np.minimum(keys, _BELOW_ONE)


def master_order(locations: Floats, rng: np.random.Generator) -> Indices:
    """All the units, so ordered that every prefix is an equal-probability, spatially balanced sample."""
    return grts_line(locations, rng)[reverse_hierarchical_order(len(locations), rng)]


def reverse_hierarchical_order(size: int, rng: np.random.Generator) -> Indices:
    """The ranks 0..size-1 by their reversed binary digits, from a random start.

    The start turns the line like a wheel, so each rank is equally likely at each position, whatever the
    size. Reversing quadtree addresses instead gives the wrong chance to sparse cells: coasts and islands.
    """
    ranks = np.zeros(min(size, 1), dtype=np.int64)
    while len(ranks) < size:
        ranks = np.concatenate((2 * ranks, 2 * ranks + 1))
    return (ranks[ranks < size] + rng.integers(max(size, 1))) % max(size, 1)


def grts_line(locations: Floats, rng: np.random.Generator) -> Indices:
    """The units in hierarchical order. Units at the same point come in random order."""
    shuffled = rng.permutation(len(locations))
    # Three units or fewer are neighbours on a wheel in any order.
    if len(locations) <= 3:
        return shuffled
    return shuffled[np.argsort(random_addresses(locations, rng)[shuffled], kind="stable")]


def random_addresses(locations: Floats, rng: np.random.Generator) -> Indices:
    """Quadtree addresses, each cell numbering its quadrants at random, as deep as separates the points."""
    codes, code_of_unit = np.unique(_quadtree_codes(locations), return_inverse=True)
    addresses = np.zeros(len(codes), dtype=np.int64)
    cell = np.zeros(len(codes), dtype=np.int64)
    for level in reversed(range(_LEVELS)):
        cells = cell[-1] + 1
        if cells == len(codes):
            break
        prefix = codes >> 2 * level
        numbering = 4 * rng.integers(24, size=cells)
        addresses = 4 * addresses + _QUADRANT_ORDERS[numbering[cell] + (prefix & 3)]
        np.cumsum(prefix[1:] != prefix[:-1], out=cell[1:])
    return addresses[code_of_unit]


def _quadtree_codes(locations: Floats) -> Indices:
    """The bits of x and y interleaved, within the bounding square."""
    x, y = (axis - axis.min() for axis in locations.T)
    side = max(x.max(), y.max()) or 1.0
    return _spread_bits(x / side) | _spread_bits(y / side) << 1


def _spread_bits(fractions: Floats) -> Indices:
    bits = (fractions * (2**_LEVELS - 1)).astype(np.int64)
    for shift, mask in _BIT_SPREADS:
        bits = (bits | bits << shift) & mask
    return bits
