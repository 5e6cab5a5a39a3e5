"""The master order of the UK frame, against spsurvey's stated time for a stratified GRTS draw."""

from collections.abc import Iterator

import numpy as np

from app.stats.allocation import allocate
from app.stats.arrays import Floats, Indices
from app.stats.balance import spatial_balance
from app.stats.grts import master_keys
from benchmarks.measure import REFERENCE_DATA, Comparison, median_seconds, show
from benchmarks.reference_schemes import npms

_SPSURVEY_SECONDS = 4.3


def order_and_draw(locations: Floats, strata: Indices) -> Indices:
    """Key every unit, allocate 600 to the strata, and take each stratum's head."""
    keys, sizes = master_keys(locations, strata, np.random.default_rng(1)), np.bincount(strata)
    counts = np.bincount([stratum for stratum, _ in allocate(sizes, 0 * sizes, 600)], minlength=len(sizes))
    return np.flatnonzero(keys < (counts / sizes)[strata])


def run() -> Iterator[Comparison]:
    data = npms(REFERENCE_DATA)
    locations, strata = data.locations, data.strata.index
    assert len(order_and_draw(locations, strata)) == 600
    once = median_seconds(lambda: order_and_draw(locations, strata))
    yield Comparison("UK master order and 600 draws", once, "spsurvey (stated)", _SPSURVEY_SECONDS, 1 / 20)

    # Ten copies side by side, in the same 12 strata. Sorting makes the cost a little more than proportional.
    wide = np.concatenate([locations + np.array([800.0 * copy, 0]) for copy in range(10)])
    tenfold = median_seconds(lambda: order_and_draw(wide, np.tile(strata, 10)), repeats=3)
    yield Comparison("The same on ten times the frame", tenfold, "ten times the UK frame's", 10 * once, 1.5)

    balance = median_seconds(lambda: spatial_balance(locations, np.flatnonzero(data.sampled)))
    yield Comparison("Spatial balance of 378 UK squares, with chance", balance, "budget", 1.0)


if __name__ == "__main__":
    show(run())
