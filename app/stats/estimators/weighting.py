"""From a method's weights to its result: the domains, intervals and warnings that all weightings share."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from app.errors import CannotEstimate
from app.stats.arrays import Counts, Floats, Mask
from app.stats.categories import Categories
from app.stats.estimators.inputs import Options, Sample, listed
from app.stats.estimators.intervals import figures
from app.stats.estimators.results import DomainEstimate, Estimate, Figures, effective_size

FEW_UNITS = 30
_FEW_IN_DOMAIN = 10
_MOST_DOMAINS = 2000
_HIGH_DESIGN_EFFECT = 2.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Weighting:
    """How a method weighs the sample, and the error of its weighted total of any values z.

    `influence(z)` gives the weighted residuals and `variance(z)` the variance of the total. `covered` marks
    the frame's units that the weights stand for, if not all. `ratio` divides by the sum of the weights,
    not by the known number of units. `freedom` is the degrees of freedom of the error.
    """

    weights: Floats
    influence: Callable[[Floats], Floats]
    variance: Callable[[Floats], float]
    freedom: float
    assumptions: list[str]
    warnings: list[str] = field(default_factory=list)
    covered: Mask | None = None
    ratio: bool = True


def simple_random_variance(influence: Floats, population: int) -> float:
    """(1 - n/N) n/(n-1) times the sum of squares of the centred weighted residuals."""
    n = len(influence)
    return float((1 - n / population) * n * influence.var(ddof=1))


def weighted_estimate(sample: Sample, options: Options, weighting: Weighting) -> Estimate:
    if options.variance == "local":
        weighting = _with_local_variance(sample, options, weighting)
    population = sample.population if weighting.covered is None else int(weighting.covered.sum())
    whole, linearised = _mean_within(np.ones(sample.size, dtype=bool), population, sample, options, weighting)
    domains = _domains(sample, options, weighting, options.domain) if options.domain else []
    return Estimate(
        figures=whole,
        weights=weighting.weights,
        influence=weighting.influence(linearised),
        domains=domains,
        share_covered=population / sample.population,
        warnings=[
            *weighting.warnings,
            *sample_warnings(sample, whole),
            *_weight_warnings(weighting.weights),
            *_domain_warnings(domains),
        ],
        assumptions=weighting.assumptions,
    )


def _mean_within(
    inside: Mask, population: int, sample: Sample, options: Options, weighting: Weighting
) -> tuple[Figures, Floats]:
    """The mean of part of the sample, and the values whose weighted total has the same error."""
    weights, values = weighting.weights[inside], sample.values[inside]
    divisor = float(weights.sum()) if weighting.ratio else population
    mean = float(weights @ values) / divisor
    if weighting.ratio and (len(values) == population or np.ptp(values) == 0):
        # Known exactly, so neither weights nor rounding may move it.
        mean, values = float(values.mean()), np.full(len(values), values.mean())
    linearised = np.zeros(sample.size)
    linearised[inside] = (values - mean * weighting.ratio) / divisor
    result = figures(
        mean,
        math.sqrt(weighting.variance(linearised)),
        kind=sample.kind,
        population=population,
        sampled=len(values),
        effective=effective_size(weights),
        freedom=min(weighting.freedom, len(values) - 1),
        level=options.level,
    )
    return result, linearised


def _domains(sample: Sample, options: Options, weighting: Weighting, by: Categories) -> list[DomainEstimate]:
    if len(by.labels) > _MOST_DOMAINS:
        raise CannotEstimate(f"'{by.name}' makes over {_MOST_DOMAINS:,} domains. Choose broader ones.")
    sizes: Counts = by.sizes if weighting.covered is None else by.count(weighting.covered)
    membership = by.index[sample.units]
    domains = []
    for position, (label, size) in enumerate(zip(by.labels, sizes.tolist(), strict=True)):
        inside = membership == position
        sampled = int(inside.sum())
        usable = (sampled >= 2 or sampled == size) and weighting.weights[inside].sum() > 0
        result = _mean_within(inside, size, sample, options, weighting)[0] if usable else None
        domains.append(DomainEstimate(label, size, sampled, result))
    return domains


def _with_local_variance(sample: Sample, options: Options, weighting: Weighting) -> Weighting:
    # Imported here because SciPy's spatial and sparse modules are slow to load.
    from app.stats.local_variance import NEIGHBOURHOOD, neighbourhoods

    purpose = "The local neighbourhood variance"
    # A unit that stands only for itself has no sampling error, and would dilute its neighbours'.
    uncertain = np.abs(weighting.weights - 1) > 1e-9
    if uncertain.sum() < NEIGHBOURHOOD:
        raise CannotEstimate(f"{purpose} needs {NEIGHBOURHOOD} sampled units that stand for unsampled ones.")
    weights = weighting.weights[uncertain]
    local = neighbourhoods(
        options.locations(sample.units[uncertain], purpose), 1 / weights if (weights > 0).all() else None
    )
    warnings = list(weighting.warnings)
    fell_back = "The local variance came out negative for a figure, which takes the standard error instead."

    def variance(values: Floats) -> float:
        if (result := local.variance(weighting.influence(values)[uncertain])) >= 0:
            return result
        if fell_back not in warnings:
            warnings.append(fell_back)
        return weighting.variance(values)

    assumption = (
        "The sample was drawn to be spatially balanced. For any other sample the local variance is too small."
    )
    return replace(
        weighting, variance=variance, warnings=warnings, assumptions=[*weighting.assumptions, assumption]
    )


def sample_warnings(sample: Sample, whole: Figures) -> list[str]:
    """What any method must say about a small or unvarying sample, or an impossible mean."""
    warnings = []
    if sample.size < min(FEW_UNITS, whole.population):
        warnings.append(f"Only {sample.size} units were sampled, so the error and interval are rough.")
    if np.ptp(sample.values) == 0 and sample.size < whole.population:
        warnings.append(
            "Every sampled unit has the same value, so the standard error understates the uncertainty."
            + (" Use the interval." if sample.kind == "presence" else "")
        )
    if (sample.kind != "measure" and whole.estimate < 0) or (
        sample.kind == "presence" and whole.estimate > 1
    ):
        warnings.append(
            f"The estimate, {whole.estimate:.3g}, is impossible for a {sample.kind} variable: "
            "the method is extrapolating. Prefer another method."
        )
    return warnings


def _weight_warnings(weights: Floats) -> list[str]:
    warnings = []
    if negative := int((weights < 0).sum()):
        warnings.append(
            f"{negative:,} of the weights are negative, a sign that the sample is far from the population. "
            "Set bounds, or use fewer covariates."
        )
    effective = effective_size(weights)
    if len(weights) > _HIGH_DESIGN_EFFECT * effective:
        warnings.append(
            f"The weights are very uneven: the {len(weights):,} sampled units are worth about "
            f"{effective:,.0f} equally weighted ones."
        )
    return warnings


def _domain_warnings(domains: list[DomainEstimate]) -> list[str]:
    warnings = []
    if missing := [f"'{each.domain}'" for each in domains if each.figures is None]:
        warnings.append(
            f"There is no estimate for {listed(missing)}: a domain needs two sampled units and a positive "
            "total weight. Kriging can predict domains without them."
        )
    thin = [each for each in domains if each.figures and each.sampled < min(_FEW_IN_DOMAIN, each.population)]
    if thin:
        names = listed([f"'{each.domain}'" for each in thin])
        warnings.append(
            f"Fewer than {_FEW_IN_DOMAIN} units were sampled in {names}, so those errors are rough."
        )
    return warnings
