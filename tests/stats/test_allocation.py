import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from app.stats.allocation import allocate, completion_rates, neediest_first, next_stratum, z_scores
from app.stats.representativeness import (
    chance_band,
    coefficient_of_variation,
    cv_by_chance,
    r_indicator,
    squares_to_proportional,
)

RULES = st.sampled_from(["z", "max-r"])


def samples(most_strata=8, largest=500):
    """Often with single-unit, empty and exhausted strata."""
    sizes = st.one_of(st.just(1), st.integers(1, largest))
    stratum = sizes.flatmap(
        lambda n: st.tuples(st.just(n), st.one_of(st.sampled_from([0, n]), st.integers(0, n)))
    )
    return st.lists(stratum, min_size=1, max_size=most_strata).map(lambda pairs: tuple(np.array(pairs).T))


def after(sizes, sampled, additions, **options):
    counts = sampled.copy()
    for stratum, added in allocate(sizes, sampled, additions, **options):
        counts[stratum] += added
    return counts


@given(samples())
def test_z_is_a_number_except_for_empty_and_exhausted_strata(sample):
    sizes, sampled = sample
    for size, count, z in zip(sizes, sampled, z_scores(sizes, sampled), strict=True):
        if 0 < count < size:
            expected = sampled.sum() * size / sizes.sum()
            assert z == pytest.approx((count - expected) / math.sqrt(count * (1 - count / size)), abs=1e-9)
        else:
            assert z == (math.inf if count else -math.inf)


@given(samples(), st.integers(0, 300), st.integers(1, 7), RULES)
@example((np.array([1, 5]), np.array([0, 0])), 9, 2, "z")
def test_a_plan_spends_its_budget_without_overfilling_a_stratum(sample, additions, step, rule):
    sizes, sampled = sample
    counts = after(sizes, sampled, additions, step=step, rule=rule)
    assert (counts - sampled).sum() == min(additions, (sizes - sampled).sum())
    assert (sampled <= counts).all()
    assert (counts <= sizes).all()


@given(samples())
def test_the_z_rule_serves_every_empty_stratum_first_and_the_largest_of_them_first(sample):
    sizes, sampled = sample
    empty = sorted(np.flatnonzero(sampled == 0), key=lambda stratum: (-sizes[stratum], stratum))
    assert [stratum for stratum, _ in allocate(sizes, sampled, len(empty))] == empty


@given(samples(), RULES)
def test_the_next_stratum_heads_the_table_among_those_with_room(sample, rule):
    sizes, sampled = sample
    with_room = [
        stratum for stratum in neediest_first(sizes, sampled, rule) if sampled[stratum] < sizes[stratum]
    ]
    assert next_stratum(sizes, sampled, sampled < sizes, rule) == next(iter(with_room), None)


@given(samples(most_strata=4, largest=40), st.integers(0, 7))
def test_max_r_is_never_beaten_on_r(sample, additions):
    sizes, sampled = sample
    additions = min(additions, (sizes - sampled).sum())
    ways = itertools.combinations_with_replacement(range(len(sizes)), additions)
    rivals = [sampled + np.bincount(np.array(way, dtype=int), minlength=len(sizes)) for way in ways]
    best = max(r_indicator(sizes, rival) for rival in rivals if (rival <= sizes).all())
    assert r_indicator(sizes, after(sizes, sampled, additions, rule="max-r")) >= best - 1e-12


@given(samples(), st.integers(0, 300))
def test_max_r_is_at_least_as_good_as_the_z_rule(sample, additions):
    sizes, sampled = sample
    by_z, by_max_r = (
        r_indicator(sizes, after(sizes, sampled, additions, rule=rule)) for rule in ("z", "max-r")
    )
    assert by_max_r >= by_z - 1e-12


@given(samples())
@example((np.array([1]), np.array([0])))
def test_the_indicators_are_those_of_the_units_own_propensities(sample):
    sizes, sampled = sample
    propensities = np.repeat(sampled / sizes, sizes)
    spread = propensities.std(ddof=1) if len(propensities) > 1 else 0
    assert r_indicator(sizes, sampled) == pytest.approx(1 - 2 * spread, abs=1e-12)
    cv = spread / propensities.mean() if sampled.any() else math.nan
    assert coefficient_of_variation(sizes, sampled) == pytest.approx(cv, abs=1e-9, nan_ok=True)


@given(samples())
def test_squares_to_proportional_is_exact(sample):
    sizes, sampled = sample
    highest = max(Fraction(int(count), int(size)) for size, count in zip(sizes, sampled, strict=True))
    assert squares_to_proportional(sizes, sampled) == math.ceil(
        int(sizes.sum()) * highest - int(sampled.sum())
    )


def test_cv_by_chance_and_its_band_match_simulated_random_samples():
    sizes = np.array([85_000, 24_000, 21_000, 15_000, 9_000, 5_000])
    cvs = coefficient_of_variation(
        sizes, np.random.default_rng(1).multivariate_hypergeometric(sizes, 871, 40_000)
    )
    typical, (low, high) = cv_by_chance(sizes, 871), chance_band(len(sizes))
    assert typical == pytest.approx(np.sqrt(np.mean(cvs**2)), rel=0.005)
    assert np.mean((low * typical < cvs) & (cvs < high * typical)) == pytest.approx(0.95, abs=0.005)


def test_an_offer_counts_in_full_without_history_and_never_for_nothing():
    assert completion_rates(np.array([0, 0]), np.array([0, 0])).tolist() == [1, 1]
    assert completion_rates(np.array([0, 0]), np.array([95, 0])) == pytest.approx([0.0025, 0.05])
