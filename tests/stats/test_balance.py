import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import entropy

from app.errors import CannotEstimate
from app.stats.balance import balance_scores, spatial_balance
from app.stats.grts import master_order

GRID = np.indices((40, 40)).reshape(2, -1).T.astype(float)


def test_cells_of_two_and_four_units_by_hand():
    scores = balance_scores(np.array([[x, 0.0] for x in range(6)]), np.array([0, 3]))
    assert scores.mean_squared_deviation == pytest.approx(1 / 9)
    assert scores.pielou == pytest.approx(1 - entropy([2, 4], base=2))


def test_ties_and_weights_match_a_full_distance_matrix():
    rng = np.random.default_rng(1)
    # The unit at (20, 20) is equally near the first four sites.
    sample = np.unique([819, 821, 780, 860, *rng.choice(700, 30)])
    weights, distances = rng.random(len(GRID)), cdist(GRID, GRID[sample])
    nearest = np.isclose(distances, distances.min(axis=1, keepdims=True))
    totals = weights @ (nearest / nearest.sum(axis=1, keepdims=True))
    scores = balance_scores(GRID, sample, weights)
    assert scores.mean_squared_deviation == pytest.approx((totals / totals.mean()).var())
    assert scores.pielou == pytest.approx(1 - entropy(totals, base=len(totals)))


def test_sites_at_one_point_share_their_cell():
    units = np.array([[0.0, 0], [0, 0], [1, 0], [2, 0], [9, 0], [10, 0]])
    assert balance_scores(units, np.array([0, 1, 5])).mean_squared_deviation == pytest.approx(0)
    assert balance_scores(units, np.array([0, 1])).pielou == pytest.approx(0)


def test_grts_beats_chance_and_a_cluster_does_not():
    spread = spatial_balance(GRID, master_order(GRID, np.random.default_rng(2))[:64])
    cluster = spatial_balance(GRID, np.arange(64))
    assert spread.sample.pielou < spread.by_chance.pielou - 2 * spread.chance_sd.pielou
    assert cluster.sample.pielou > cluster.by_chance.pielou + 10 * cluster.chance_sd.pielou


def test_chance_on_a_large_frame_is_near_the_variance_of_poisson_voronoi_areas():
    units = np.indices((400, 400)).reshape(2, -1).T.astype(float)
    chance = spatial_balance(units, np.arange(500)).by_chance
    # 0.280 on an endless plane (Gilbert 1962); edges add a little.
    assert 0.27 < chance.mean_squared_deviation < 0.35


def test_one_site_or_a_missing_location_is_refused():
    with pytest.raises(CannotEstimate, match="at least two"):
        spatial_balance(GRID, np.array([5, 5]))
    with pytest.raises(CannotEstimate, match="1 units have no location"):
        spatial_balance(np.vstack((GRID, [np.nan, 0])), np.array([5, 9]))
