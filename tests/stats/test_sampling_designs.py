import json
from itertools import combinations, product

import numpy as np
import pytest
from scipy.optimize import fsolve
from scipy.sparse import csr_array
from scipy.stats import chisquare

from app.stats.conditional_poisson import ConditionalPoisson
from app.stats.inclusion import capped_probabilities, sample_mean_bias
from app.stats.monte_carlo import Moments, means_and_errors, roots_and_errors, tally
from app.stats.sampling_designs import (
    ConditionalPoissonDesign,
    PoissonDesign,
    SimpleRandomDesign,
    sample_means,
)

# Two units tie, which the usual formula for joint probabilities cannot take.
INCLUSION = np.array([0.1, 0.35, 0.35, 0.5, 0.8, 0.9])
VALUES = np.array([3.0, 1, 4, 1, 5, 9])
TRIPLES = np.array([np.isin(range(6), units) for units in combinations(range(6), 3)], dtype=float)


def conditional_poisson_by_enumeration():
    def chances(log_odds):
        weights = np.exp(TRIPLES @ [0, *log_odds])
        return weights / weights.sum()

    return chances(fsolve(lambda x: (chances(x) @ TRIPLES - INCLUSION)[1:], np.zeros(5), xtol=1e-12))


def test_conditional_poisson_matches_r(reference_data):
    reference = json.loads((reference_data / "reference" / "conditional_poisson.json").read_text())
    inclusion = capped_probabilities(np.array(reference["size_variable"], dtype=float), reference["n"])
    assert inclusion == pytest.approx(reference["inclusion"], abs=1e-12)
    joint = ConditionalPoisson(inclusion).joint_inclusion(np.arange(10))
    assert joint == pytest.approx(np.array(reference["joint_inclusion"]), abs=1e-5)


def test_every_conditional_poisson_sample_comes_with_its_exact_chance():
    samples = ConditionalPoissonDesign(INCLUSION).draw(np.random.default_rng(1), 200_000)
    bits = 2.0 ** np.arange(6)
    counts = np.bincount((samples @ bits).astype(int))[(TRIPLES @ bits).astype(int)]
    assert chisquare(counts, 200_000 * conditional_poisson_by_enumeration()).pvalue > 0.001


@pytest.mark.parametrize(
    ("population", "n", "spread"), [(5000, 500, 0.5), (5000, 500, 4), (300, 280, 2), (2, 1, 2)]
)
def test_conditional_poisson_is_stable_at_any_size(population, n, spread):
    rng = np.random.default_rng(2)
    inclusion = capped_probabilities(rng.lognormal(0, spread, population), n)
    design = ConditionalPoisson(inclusion)
    samples = design.draw(rng, 2000)
    assert (np.diff(np.sort(samples)) > 0).all()
    assert samples.shape == (2000, n)
    shares = np.bincount(samples.ravel(), minlength=population) / 2000
    assert (np.abs(shares - inclusion) < 5 * np.sqrt(inclusion * (1 - inclusion) / 2000) + 0.002).all()
    if population <= 300:
        assert design.joint_inclusion(np.arange(population)).sum(axis=1) == pytest.approx(n * inclusion)


def every_sample():
    subsets = np.array(list(product((0.0, 1.0), repeat=6)))
    for inclusion in (INCLUSION, np.full(6, 0.3)):
        yield PoissonDesign(inclusion), subsets, np.where(subsets, inclusion, 1 - inclusion).prod(axis=1)
    yield SimpleRandomDesign(6, 3), TRIPLES, np.full(20, 1 / 20)
    yield ConditionalPoissonDesign(INCLUSION), TRIPLES, conditional_poisson_by_enumeration()


def test_the_expansion_estimators_are_unbiased_over_every_possible_sample():
    for design, samples, chances in every_sample():
        means = design.expansion_means(csr_array(samples), VALUES)
        assert chances @ means == pytest.approx(VALUES.mean())
        variance = chances @ (means - VALUES.mean()) ** 2
        assert chances @ design.expansion_variances(csr_array(samples), VALUES) == pytest.approx(variance)


def test_the_analytic_bias_is_exact_for_a_fixed_size():
    means, variances = sample_means(csr_array(TRIPLES), VALUES)
    bias = conditional_poisson_by_enumeration() @ means - VALUES.mean()
    assert sample_mean_bias(VALUES, INCLUSION) == pytest.approx(bias)
    assert variances[0] == pytest.approx(VALUES[:3].var(ddof=1) / 3)


def test_monte_carlo_errors_match_the_spread_of_repeated_runs():
    errors = np.random.default_rng(3).gamma(4, size=(400, 1500)) - 3
    sums = tally(errors, errors**2, 8 + errors)
    runs = [Moments(each) for each in sums]
    for truth, figures in (
        (1, [run.mean(0) for run in runs]),
        (4, [run.variance(0, 1) for run in runs]),
        (9 / 4, [run.ratio_to_variance(2, 0, 1) for run in runs]),
        (5**0.5, np.transpose(roots_and_errors(*means_and_errors(tally(errors**2))))),
    ):
        values, mc_errors = np.transpose(figures)
        assert values.mean() == pytest.approx(truth, rel=0.01)
        assert mc_errors.mean() == pytest.approx(values.std(), rel=0.08)
