"""The shared core against dense algebra, SciPy's densities, finite differences and brute-force integrals."""

import numpy as np
import pytest
from scipy import sparse, special, stats

from app.errors import CannotEstimate
from app.stats.latent import families
from app.stats.latent.averaging import akaike_weights, mixture
from app.stats.latent.cholesky import Cholesky, Envelope
from app.stats.latent.hyperpriors import penalised_range, penalised_sd
from app.stats.latent.integration import composite_design
from app.stats.latent.mesh import build_mesh
from app.stats.latent.optimise import _damped_bfgs
from app.stats.latent.prediction import normal_moments
from app.stats.latent.priors import MaternField, RandomWalk, ShiftedLaplacian


def lattice(columns, rows):
    return np.indices((columns, rows), dtype=float).reshape(2, -1).T


def dense_precision(prior, theta):
    weights = prior.precision(theta).weights
    return sum(
        weight * structure.toarray() for weight, structure in zip(weights, prior.structures, strict=True)
    )


@pytest.mark.parametrize("border", [0, 1, 19])
@pytest.mark.parametrize("islands", [1, 2])
def test_the_factor_agrees_with_dense_algebra(border, islands):
    rng = np.random.default_rng(border)
    cells = lattice(17, 13)[rng.random(221) < 0.9]
    mesh = build_mesh(np.vstack([cells + 40 * island for island in range(islands)]), 3000)
    root = mesh.laplacian + sparse.diags_array(rng.uniform(0.05, 1, mesh.size))
    spatial = (root @ root).tocsr()
    coupling = rng.normal(0, 0.1, (border, mesh.size))
    matrix = np.block([[spatial.toarray(), coupling.T], [coupling, 200 * np.eye(border) + 1]])
    envelope = Envelope(spatial, mesh.nodes, border)
    rows, columns = matrix.nonzero()
    entries, positions = envelope.zeros(), envelope.positions(rows, columns)
    entries[positions] = matrix[rows, columns]

    factor, inverse, sides = (
        Cholesky(envelope, entries),
        np.linalg.inv(matrix),
        rng.normal(size=(3, len(matrix))),
    )

    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1], rel=1e-12)
    np.testing.assert_allclose(factor.solve(sides), sides @ inverse, atol=1e-10)
    np.testing.assert_allclose(factor.solve(sides[0]), inverse @ sides[0], atol=1e-10)
    np.testing.assert_allclose(factor.inverse[positions], inverse[rows, columns], atol=1e-11)
    assert envelope.panel_entries < 100 * mesh.size


@pytest.mark.parametrize("diagonal", [-1.0, np.nan, np.inf])
def test_a_matrix_that_is_not_positive_definite_is_refused(diagonal):
    mesh = build_mesh(lattice(4, 4), 100)
    envelope, nodes = Envelope(mesh.laplacian, mesh.nodes), np.arange(mesh.size)
    entries = envelope.zeros()
    entries[envelope.positions(nodes, nodes)] = np.where(nodes == 40, diagonal, 1)
    with pytest.raises(np.linalg.LinAlgError):
        Cholesky(envelope, entries)


def test_a_lattice_with_rounded_coordinates_is_recognised():
    mesh = build_mesh(np.round(lattice(200, 3) * 25.06753 + (520.7726, -2635.78), 1), 3000)
    assert (mesh.size, mesh.corners.shape[1]) == (204 * 7, 1)
    assert mesh.spacing == pytest.approx(25.06753, abs=1e-3)


@pytest.mark.parametrize(
    "locations",
    [
        np.random.default_rng(0).random((500, 2)) * (300, 100),
        lattice(80, 80),
        np.vstack([lattice(10, 10), lattice(3, 3) + 12.4]),
        np.vstack([lattice(10, 10) * 1e-3, [(1e7, 1e7)]]),
    ],
    ids=["scattered", "large", "two grids", "outlier"],
)
def test_any_other_frame_gets_a_mesh_that_interpolates_planes_exactly(locations):
    mesh = build_mesh(locations, 400)
    assert mesh.size <= 400
    assert (mesh.weights >= 0).all()
    projected = np.einsum("ij,ijk->ik", mesh.weights, mesh.nodes[mesh.corners]) * mesh.spacing
    np.testing.assert_allclose(projected, locations - locations.min(axis=0), atol=1e-7)


def test_a_frame_with_one_location_is_refused():
    with pytest.raises(CannotEstimate, match="same location"):
        build_mesh(np.ones((30, 2)), 400)


def test_the_field_has_the_matern_covariance_away_from_its_edges():
    mesh = build_mesh(lattice(33, 33), 3000)
    field, theta = MaternField(ShiftedLaplacian(mesh), 0, 1), np.log([9.0, 1.5])
    precision = dense_precision(field, theta)
    line = mesh.corners[16 * 33 + 16 :][:10, 0]
    covariances = np.linalg.solve(precision, np.eye(mesh.size)[line[0]])[line]
    scaled = np.sqrt(8) / 9 * np.arange(1, 10)
    np.testing.assert_allclose(covariances, 1.5**2 * np.append(1, scaled * special.k1(scaled)), rtol=0.06)
    assert field.precision(theta).log_determinant == pytest.approx(np.linalg.slogdet(precision)[1])


@pytest.mark.parametrize("knots", [8, 30])
def test_a_random_walk_is_scaled_to_its_standard_deviation(knots):
    walk, theta = RandomWalk(knots, 0), np.log([0.4])
    precision = dense_precision(walk, theta)
    line = np.vander(np.arange(knots), 2)
    detrend = np.eye(knots) - line @ np.linalg.pinv(line)
    variances = np.diag(detrend @ np.linalg.inv(precision) @ detrend)
    assert stats.gmean(variances) == pytest.approx(0.4**2)
    assert walk.precision(theta).log_determinant == pytest.approx(np.linalg.slogdet(precision)[1])


COUNTS, BINARY, POSITIVE = np.array([[0.0, 1, 7, 40], [0, 1, 0, 1], [0.2, 1, 3, 11]])
FAMILIES = [
    (families.Poisson(COUNTS), stats.poisson),
    (families.NegativeBinomial(COUNTS), lambda mean: stats.nbinom(4, 4 / (4 + mean))),
    (families.Bernoulli(BINARY), stats.bernoulli),
    (families.Detection(BINARY), stats.bernoulli),
    (families.Gaussian(POSITIVE), lambda mean: stats.norm(mean, 0.5)),
    (families.Gamma(POSITIVE), lambda mean: stats.gamma(4, scale=mean / 4)),
    (families.Lognormal(POSITIVE), lambda mean: stats.lognorm(0.5, scale=mean * np.exp(-0.125))),
]


@pytest.mark.parametrize(("family", "distribution"), FAMILIES, ids=[type(f).__name__ for f, _ in FAMILIES])
def test_families_match_scipy_and_their_own_differences(family, distribution):
    eta, spread, step = np.array([-1.5, -3, 0.7, 1.9]), np.log(0.5), 1e-5
    link = np.array([families.inverse_link(family.link, eta + nudge) for nudge in (0, step, -step)])
    law, at = distribution(link[0, 0]), family.at(eta, spread)
    np.testing.assert_allclose(
        at.value, getattr(law, "logpmf" if hasattr(law.dist, "pmf") else "logpdf")(family.y)
    )
    np.testing.assert_allclose(link[0, 0], law.mean())
    np.testing.assert_allclose(family.variance(law.mean(), spread), law.var())
    np.testing.assert_allclose(link[0, 1:], (link[1, :2] - link[2, :2]) / (2 * step), atol=1e-7)
    slopes = np.subtract(family.at(eta + step, spread), family.at(eta - step, spread)) / (2 * step)
    np.testing.assert_allclose([at.slope, -at.weight, at.weight_slope], slopes[:3], atol=1e-6)
    if isinstance(family, families.DispersedFamily):
        slopes = np.subtract(family.at(eta, spread + step), family.at(eta, spread - step)) / (2 * step)
        np.testing.assert_allclose(family.spread_slopes(eta, spread, at), slopes[:3], atol=1e-6)


@pytest.mark.parametrize("link", ["identity", "log", "logit", "cloglog"])
def test_moments_of_a_normal_predictor_match_a_fine_sum(link):
    points = np.linspace(-9, 9, 4001)
    weights = special.softmax(-(points**2) / 2)
    values, slopes, _ = families.inverse_link(link, 0.3 + 0.9 * points)
    expected = [weights @ values, weights @ (values - weights @ values) ** 2, weights @ slopes]
    np.testing.assert_allclose(
        np.ravel(normal_moments(link, np.array([0.3]), np.array([0.81]))), expected, rtol=2e-3
    )


def test_penalised_complexity_priors_have_the_stated_tails():
    logs = np.arange(-14, 16, 0.002) + 0.001
    sd, range_ = (
        np.exp(prior(np.log(3) + logs)[0]) * 0.002
        for prior in (penalised_sd(3, 0.1), penalised_range(3, 0.25))
    )
    assert [sd.sum(), sd[logs > 0].sum()] == pytest.approx([1, 0.1], abs=1e-4)
    assert [range_.sum(), range_[logs < 0].sum()] == pytest.approx([1, 0.25], abs=1e-4)


@pytest.mark.parametrize(("dimension", "count"), [(2, 9), (4, 25), (5, 27), (8, 81), (11, 151)])
def test_the_composite_design_integrates_a_normal(dimension, count):
    points, weights = composite_design(dimension)
    assert len(points) == count
    assert weights.sum() == pytest.approx(1)
    np.testing.assert_allclose(weights @ points, 0, atol=1e-12)
    np.testing.assert_allclose(points.T * weights @ points, np.eye(dimension), atol=1e-12)


def test_a_long_convex_stretch_leaves_the_search_able_to_step():
    curvature, step = np.array([[9.0, 2], [2, 5]]), np.array([0.6, 0.8])
    for _ in range(100):
        curvature = _damped_bfgs(curvature, step, -step)
    assert np.linalg.eigvalsh(curvature).min() > 0
    assert np.linalg.cond(curvature) < 1e12


def test_the_model_average_of_conn_et_al():
    """Their Table 1 has weights 0.53 and 0.47, which their text averages to 54,854 (SE 9,351)."""
    assert akaike_weights(np.array([21.7, 20.1, 0, 0.3])) == pytest.approx([0, 0, 0.53, 0.47], abs=0.01)
    average = mixture([(59312, 5231**2), (49826, 10369**2)], np.array([0.53, 0.47]))
    assert average == pytest.approx((54854, 9351), abs=1)
