"""Model-based means and totals: sampled units count as they are, and the rest are predicted."""

import math

import numpy as np

from app.errors import CannotEstimate
from app.stats.arrays import Indices
from app.stats.estimators.inputs import Options, Sample, listed
from app.stats.estimators.intervals import figures
from app.stats.estimators.results import DomainEstimate, Estimate, Figures, SpatialModel, effective_size
from app.stats.estimators.weighting import sample_warnings
from app.stats.geostatistics.prediction import BlockTotals, Kriging

_COARSE_LATTICE = 0.1
_WEAK_DEPENDENCE = 0.01


def estimate(sample: Sample, options: Options) -> Estimate:
    if options.variance == "local":
        raise CannotEstimate("Kriging takes its error from its own model. Leave out variance=local.")
    return summarise(Kriging(sample, options), options)


def summarise(kriging: Kriging, options: Options) -> Estimate:
    sample = kriging.sample
    everything = np.zeros(sample.population, dtype=np.int64)
    totals = kriging.block_totals(everything, 1)
    whole = _figures(kriging, options, totals, 0, sample.population, sample.size)
    domains = (
        _domains(kriging, options, options.domain.index, options.domain.labels) if options.domain else []
    )
    return Estimate(
        figures=whole,
        weights=totals.weights[:, 0],
        influence=None,
        domains=domains,
        model=fitted_model(kriging),
        warnings=sample_warnings(sample, whole) + model_warnings(kriging) + _block_warnings(kriging, domains),
        assumptions=model_assumptions(kriging) + _lattice_assumption(kriging),
    )


def fitted_model(kriging: Kriging) -> SpatialModel:
    fit, coefficients = kriging.fit, kriging.design.in_original_units(kriging.coefficients)
    return SpatialModel(fit.model, fit.nugget, fit.nugget * fit.ratio, fit.range, coefficients)


def _figures(
    kriging: Kriging, options: Options, totals: BlockTotals, group: int, population: int, sampled: int
) -> Figures:
    weights = totals.weights[:, group]
    return figures(
        float(weights @ kriging.sample.values) / population,
        math.sqrt(totals.variances[group]) / population,
        kind=kriging.sample.kind,
        population=population,
        sampled=sampled,
        effective=effective_size(weights),
        freedom=kriging.fit.freedom,
        level=options.level,
    )


def _domains(
    kriging: Kriging, options: Options, group: Indices, labels: tuple[str, ...]
) -> list[DomainEstimate]:
    totals = kriging.block_totals(group, len(labels))
    sizes, counts = (
        np.bincount(each, minlength=len(labels)).tolist() for each in (group, group[kriging.sample.units])
    )
    return [
        DomainEstimate(
            label, size, n, _figures(kriging, options, totals, position, size, n) if size else None
        )
        for position, (label, size, n) in enumerate(zip(labels, sizes, counts, strict=True))
    ]


def model_warnings(kriging: Kriging) -> list[str]:
    fit, kind = kriging.fit, kriging.sample.kind
    warnings = []
    if fit.ratio < _WEAK_DEPENDENCE:
        warnings.append("Nearby units are no more alike than distant ones, so kriging adds little here.")
    elif fit.range > kriging.extent:
        warnings.append(
            "The fitted range is longer than the study area, so the range and partial sill are poorly "
            "determined. The estimate is little affected. A covariate may explain the broad trend."
        )
    if kind != "measure":
        warnings.append(
            f"Kriging treats this {kind} variable as continuous, with the same variance everywhere. "
            "Predictions for single units and small domains can be impossible values, and their errors are "
            "rough."
        )
    return warnings


def _block_warnings(kriging: Kriging, domains: list[DomainEstimate]) -> list[str]:
    warnings = []
    if unsampled := [f"'{each.domain}'" for each in domains if each.population and not each.sampled]:
        warnings.append(
            f"Nothing was sampled in {listed(unsampled)}, so those figures rest on the model alone."
        )
    if not kriging.is_exact and kriging.lattice.shift > _COARSE_LATTICE * kriging.fit.range:
        warnings.append(
            "The fitted range is short for the lattice on which the errors were summed, so they are "
            "approximate."
        )
    return warnings


def model_assumptions(kriging: Kriging) -> list[str]:
    assumptions = [
        f"Values follow the covariates and one {kriging.fit.model} covariance, the same everywhere and in "
        "every direction. The error does not allow for that covariance being estimated.",
        "Given its location and covariates, whether a unit was sampled is unrelated to its value.",
    ]
    if len(kriging.tiles) > 1:
        assumptions.append(
            f"The survey is large, so the map was cut into {len(kriging.tiles)} tiles that share one model, "
            "and each unit is predicted from its own tile. The errors of means and totals allow for this."
        )
    return assumptions


def _lattice_assumption(kriging: Kriging) -> list[str]:
    if kriging.is_exact:
        return []
    return [
        "The errors of large areas are summed on a lattice, which moved units by a root mean square of "
        f"{kriging.lattice.shift / kriging.fit.range:.2%} of the fitted range. The estimates use exact "
        "locations."
    ]
