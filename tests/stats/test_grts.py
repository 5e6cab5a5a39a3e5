import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist
from scipy.stats import chi2, kstest

from app.errors import InvalidInput
from app.stats.grts import master_keys, master_order, random_addresses, reverse_hierarchical_order
from app.stats.grts_design import grts_design, pivotal_sample
from benchmarks.reference_schemes import lakes, read_rows


def grid(columns, rows):
    return np.indices((columns, rows)).reshape(2, -1).T.astype(float)


def mainland_and_islands():
    mainland = grid(14, 14)
    mainland = mainland[mainland.sum(axis=1) < 16]
    islands = [[30, 2], [31, 2], [25, 28], [3, 31], [3, 31], [3, 31], [19, 17]]
    return np.vstack((mainland, islands))


def chance_of(samples, inclusion):
    """The chi-square p-value of how often each unit was drawn."""
    counts, expected = np.bincount(np.ravel(samples), minlength=len(inclusion)), len(samples) * inclusion
    return chi2.sf(((counts - expected) ** 2 / (expected * (1 - inclusion))).sum(), len(inclusion) - 1)


def by_reversed_address(addresses, rng):
    return np.lexsort(
        [rng.random(len(addresses))] + [addresses >> 2 * level & 3 for level in range(4, -1, -1)]
    )


def test_every_prefix_is_uniform_where_address_reversal_is_not():
    units = mainland_and_islands()
    one_group, rngs = np.zeros(len(units), dtype=int), [np.random.default_rng(seed) for seed in range(2500)]
    ours = np.array([master_keys(units, one_group, rng).argsort() for rng in rngs])
    for n in (1, 7, 20, 90):
        assert chance_of(ours[:, :n], np.full(len(units), n / len(units))) > 0.001

    addresses = [random_addresses(units, rng) for rng in rngs]
    # Sorting the units by reversed address puts islands first too seldom.
    first = [by_reversed_address(each, rng)[0] for each, rng in zip(addresses, rngs, strict=True)]
    assert chance_of(first, np.full(len(units), 1 / len(units))) < 1e-4
    # Taking a unit from each occupied cell, in reversed order of the cells, takes islands too often.
    heads = []
    for each, rng in zip(addresses[:200], rngs, strict=False):
        shuffled = rng.permutation(len(units))
        cells, one_each = np.unique(each[shuffled] >> 4, return_index=True)
        heads.append(shuffled[one_each[by_reversed_address(cells, rng)[:7]]])
    assert chance_of(heads, np.full(len(units), 7 / len(units))) < 1e-12


@pytest.mark.parametrize("size", [1, 2, 3, 5, 12, 17])
def test_over_all_starts_each_rank_takes_each_position_once(size):
    rng = np.random.default_rng(0)
    orders = np.unique([reverse_hierarchical_order(size, rng) for _ in range(300)], axis=0)
    assert (np.sort(orders, axis=0) == np.arange(size)[:, None]).all()
    assert (np.sort(orders, axis=1) == np.arange(size)).all()


def test_a_prefix_of_sixteen_has_a_unit_in_each_sixteenth_of_a_square():
    units = grid(16, 16)
    for seed in range(20):
        head = units[master_order(units, np.random.default_rng(seed))[:16]]
        assert len(np.unique(head // 4, axis=0)) == 16


@pytest.mark.parametrize("locations", [None, np.zeros((40, 2)), grid(8, 5), grid(40, 1) * 1e-7 + 5])
def test_keys_give_each_unit_of_a_group_its_own_slot(locations):
    groups = np.random.default_rng(0).permutation(np.repeat([7, 0, 3], [1, 12, 27]))
    keys = master_keys(locations, groups, np.random.default_rng(1))
    for group, size in ((7, 1), (0, 12), (3, 27)):
        assert sorted((keys[groups == group] * size).astype(int)) == list(range(size))
    assert (keys == master_keys(locations, groups, np.random.default_rng(1))).all()


def test_a_key_is_uniform_even_in_a_small_group():
    rng = np.random.default_rng(2)
    keys = np.array([master_keys(grid(5, 1), np.zeros(5, dtype=int), rng) for _ in range(500)])
    assert min(kstest(column, "uniform").pvalue for column in keys.T) > 0.001


def test_an_empty_frame_has_no_keys():
    assert master_keys(np.zeros((0, 2)), np.zeros(0, dtype=int), np.random.default_rng(0)).size == 0


@pytest.mark.parametrize("variable", ["mercury", "zmmi"])
def test_both_kinds_of_sample_are_as_precise_on_the_lakes_as_published(reference_data, variable):
    data, rng = lakes(reference_data, variable), np.random.default_rng(3)
    errors = data.attributes[variable] - data.attributes[variable].mean()
    published = {
        int(row["n"]): float(row["rmse"])
        for row in read_rows(reference_data / "published" / "dumelle_lakes.csv")
        if (row["variable"], row["strategy"]) == (variable, "GRTS-DB")
    }
    orders = np.array([master_order(data.locations, rng)[:200] for _ in range(2000)])
    for n in (50, 100, 200):
        one_off = np.array([grts_design(data.locations, n, rng).sites for _ in range(2000)])
        for samples in (orders[:, :n], one_off):
            assert np.sqrt((errors[samples].mean(axis=1) ** 2).mean()) < 1.07 * published[n]


def test_a_design_keeps_the_probabilities_it_states():
    units, rng = grid(4, 3), np.random.default_rng(4)
    sizes = np.array([np.nan, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 500])
    designs = [grts_design(units, 5, rng, sizes=sizes, legacy=np.array([0])) for _ in range(1500)]
    assert designs[0].exact
    assert designs[0].inclusion == pytest.approx([1, *sizes[1:-1] / 10, 1])
    assert all(len(set(each.sites)) == 4 and 11 in each.sites and 0 not in each.sites for each in designs)
    assert chance_of([each.sites[each.sites < 11] - 1 for each in designs], sizes[1:-1] / 10) > 0.001


def test_the_pivotal_method_keeps_its_size_and_probabilities():
    inclusion, rng = np.array([0.2, 0.7, 0.4, 0.1, 0.6, 0.9, 0.3, 0.8]), np.random.default_rng(6)
    samples = np.array([pivotal_sample(np.arange(8), inclusion, rng) for _ in range(5000)])
    assert samples.shape == (5000, 4)
    assert (np.diff(np.sort(samples)) > 0).all()
    assert chance_of(samples, inclusion) > 0.001


def test_the_minimum_distance_holds_for_sites_replacements_and_legacy_sites():
    units, legacy = grid(30, 30), np.array([0, 1, 465])
    design = grts_design(units, 30, np.random.default_rng(5), legacy=legacy, min_distance=3, replacements=12)
    listed = units[np.concatenate((design.sites, design.replacements))]
    assert (len(design.sites), len(design.replacements)) == (27, 12)
    assert min(pdist(listed).min(), cdist(listed, units[legacy]).min()) >= 3
    assert not design.exact
    assert "nominal" in design.warnings[0]


def test_units_exactly_the_minimum_distance_apart_can_all_be_taken():
    assert len(grts_design(grid(3, 3) / 10, 9, np.random.default_rng(0), min_distance=0.1).sites) == 9


def test_a_small_stratum_gives_what_replacements_it_has():
    design = grts_design(grid(3, 2), 4, np.random.default_rng(0), replacements=5)
    assert sorted([*design.sites, *design.replacements]) == list(range(6))
    assert design.warnings == ["There is room for only 2 of the 5 replacements."]


def test_legacy_sites_can_fill_the_design():
    design = grts_design(grid(3, 2), 2, np.random.default_rng(0), legacy=np.array([4, 1]))
    assert (design.sites.size, design.inclusion.tolist()) == (0, [0, 1, 0, 0, 1, 0])


@pytest.mark.parametrize(
    ("n", "options", "complaint"),
    [
        (10, {}, "cannot be drawn from 9"),
        (1, {"legacy": np.array([0, 1])}, "legacy sites count towards"),
        (2, {"sizes": np.arange(9.0)}, "zero or negative for 1"),
        (5, {"min_distance": 2}, "Lower the minimum distance"),
        (2, {"replacements": -1}, "0 or more"),
    ],
)
def test_an_impossible_design_says_why(n, options, complaint):
    with pytest.raises(InvalidInput, match=complaint):
        grts_design(grid(3, 3), n, np.random.default_rng(0), **options)
