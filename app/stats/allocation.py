"""Which stratum to sample next (Boyd et al., adaptive stratum-based sampling).

Strata are given in code order, which settles the last tie.
"""

from collections.abc import Iterator
from typing import Literal, TypeAlias

import numpy as np

from app.stats.arrays import Counts, Floats, Indices, Mask

Rule: TypeAlias = Literal["z", "max-r"]
# Fractional when live offers count by their chance of completion.
Sampled: TypeAlias = Counts | Floats

# Scores equal on paper can differ in their last bits, which must not override the tie rule.
_TIE_TOLERANCE = 1e-12


def expected_counts(sizes: Counts, sampled: Sampled) -> Floats:
    """Each stratum's share of the sample under proportional allocation."""
    return sizes * float(sampled.sum()) / sizes.sum()


def standard_deviations(sizes: Counts, sampled: Sampled) -> Floats:
    return np.sqrt(sampled * np.maximum(1 - sampled / sizes, 0))


def z_scores(sizes: Counts, sampled: Sampled) -> Floats:
    """Each stratum's departure from proportional allocation, in binomial standard deviations.

    An unsampled stratum scores -inf, so it is served first; a fully sampled one scores +inf.
    """
    sd = standard_deviations(sizes, sampled)
    undefined = np.where(sampled > 0, np.inf, -np.inf)
    return np.divide(sampled - expected_counts(sizes, sampled), sd, out=undefined, where=sd > 0)


def need_scores(sizes: Counts, sampled: Sampled, rule: Rule) -> Floats:
    """Lower is needier. `max-r` ranks by what one more unit adds to the sum of n_h^2 / N_h."""
    return z_scores(sizes, sampled) if rule == "z" else (2.0 * sampled + 1) / sizes


def neediest_first(sizes: Counts, sampled: Sampled, rule: Rule = "z") -> Indices:
    """All strata by need; ties go to the larger stratum, then the smaller code."""
    scores = need_scores(sizes, sampled, rule)
    order = np.argsort(scores, kind="stable")
    ranked = scores[order]
    tie_group = np.empty(len(order), dtype=np.int64)
    tie_group[order] = np.concatenate(([0], np.cumsum(ranked[1:] > _tie_ceiling(ranked[:-1]))))
    return np.lexsort((-sizes, tie_group))


def next_stratum(sizes: Counts, sampled: Sampled, has_room: Mask, rule: Rule = "z") -> int | None:
    """The neediest stratum that has something left to offer, or None if none has."""
    candidates = has_room.nonzero()[0]
    if not candidates.size:
        return None
    scores = need_scores(sizes, sampled, rule)[candidates]
    tied = candidates[scores <= _tie_ceiling(scores.min())]
    return int(tied[sizes[tied].argmax()])


def allocate(
    sizes: Counts,
    sampled: Sampled,
    additions: int,
    *,
    step: int = 1,
    rule: Rule = "z",
    room: Counts | None = None,
    worth: Floats | None = None,
) -> Iterator[tuple[int, int]]:
    """Yield (stratum, units added) until `additions` units are placed or no stratum has room.

    `step` is the paper's a; a step is cut short by the budget or by the stratum's `room` (by default its
    unsampled units). Each added unit raises its stratum's count by `worth`, its chance of completion.
    """
    counts = sampled.astype(np.float64)
    left = (sizes - np.ceil(sampled)).astype(np.int64) if room is None else room.copy()
    while additions > 0:
        stratum = next_stratum(sizes, counts, left > 0, rule)
        if stratum is None:
            return
        added = min(step, additions, int(left[stratum]))
        counts[stratum] += added * (1.0 if worth is None else worth[stratum])
        left[stratum] -= added
        additions -= added
        yield stratum, added


def _tie_ceiling(scores: Floats) -> Floats:
    return scores * (1 + np.sign(scores) * _TIE_TOLERANCE) + _TIE_TOLERANCE**2


def completion_rates(completed: Counts, failed: Counts, prior_offers: float = 5.0) -> Floats:
    """Each stratum's share of closed offers that were completed, shrunk towards the scheme's own.

    The scheme's rate starts at 1, so without history a live offer counts in full, and no rate reaches 0.
    """
    overall = (completed.sum() + prior_offers) / (completed.sum() + failed.sum() + prior_offers)
    return (completed + prior_offers * overall) / (completed + failed + prior_offers)
