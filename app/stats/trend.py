"""Change and slope across periods, with errors that allow for units surveyed in more than one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import scipy  # Loads scipy.special, which is slow to import, only when first used.

from app.errors import CannotEstimate
from app.stats.arrays import Floats
from app.stats.diagnostics.make_up import make_up_bias
from app.stats.estimators.inputs import Attribute, Sample, needed
from app.stats.estimators.intervals import critical_value
from app.stats.estimators.results import Estimate

# A shift in make-up is reported when beyond chance, over several attributes, and large enough to matter.
_BEYOND_CHANCE = 2.5
_MATTERS = 0.5


@dataclass(frozen=True, eq=False)
class Wave:
    """One period's sample and estimate. `time` is in years."""

    time: float
    sample: Sample
    estimate: Estimate


@dataclass(frozen=True)
class MakeUpShift:
    """`effect` is how much of the change or slope comes from the sample's make-up in this attribute."""

    attribute: str
    effect: float
    se: float


@dataclass(frozen=True, kw_only=True)
class Contrast:
    """`shared_units` were sampled in more than one period. `p_value` is None when the error is 0."""

    estimate: float
    se: float
    lower: float
    upper: float
    p_value: float | None
    shared_units: int
    make_up: list[MakeUpShift]
    warnings: list[str]


def change(before: Wave, after: Wave, attributes: Sequence[Attribute] = (), level: float = 0.95) -> Contrast:
    """The later mean less the earlier. The sample's make-up is checked in each of `attributes`."""
    return _contrast([before, after], np.array([-1.0, 1.0]), "change", attributes, level)


def slope(waves: Sequence[Wave], attributes: Sequence[Attribute] = (), level: float = 0.95) -> Contrast:
    """The least-squares slope of the periods' means on time. Its error is sampling error alone."""
    times = np.array([wave.time for wave in waves], dtype=np.float64)
    if len(set(times)) < 2:
        raise CannotEstimate("A trend needs estimates for at least two years.")
    centred = times - times.mean()
    return _contrast(waves, centred / (centred @ centred), "slope", attributes, level)


def _contrast(
    waves: Sequence[Wave], coefficients: Floats, name: str, attributes: Sequence[Attribute], level: float
) -> Contrast:
    complaint = "Kriging gives no covariance between periods. Use a weighting method for a trend."
    influences = [needed(wave.estimate.influence, complaint) for wave in waves]
    figures = [wave.estimate.figures for wave in waves]
    value = float(coefficients @ [each.estimate for each in figures])
    se = _error(waves, influences, coefficients * [each.se for each in figures])
    freedom = min(each.sampled for each in figures) - 1
    margin = float(critical_value(freedom, level)) * se
    shifts = [shift for each in attributes if (shift := _shift(waves, coefficients, each))]
    shifts = [
        each for each in shifts if abs(each.effect) > max(_BEYOND_CHANCE * each.se, _MATTERS * se, 1e-12)
    ]
    warnings = [
        f"The sample's make-up in '{each.attribute}' alone accounts for a {name} of {each.effect:+.3g}, "
        f"beside the {value:+.3g} estimated. That is enough to fake or hide a trend. Adjust for that "
        "attribute."
        for each in shifts
    ]
    if len({each.population for each in figures}) > 1:
        warnings.append(f"The periods leave out different strata, so the {name} compares different areas.")
    if se == 0 and any(each.sampled < each.population for each in figures):
        warnings.append(f"The values show no variation, so the interval of the {name} is too narrow.")
    return Contrast(
        estimate=value,
        se=se,
        lower=value - margin,
        upper=value + margin,
        p_value=float(2 * scipy.special.stdtr(freedom, -abs(value) / se)) if se else None,
        shared_units=int(
            (np.unique_counts(np.concatenate([each.sample.units for each in waves]))[1] > 1).sum()
        ),
        make_up=shifts,
        warnings=warnings,
    )


def _error(waves: Sequence[Wave], influences: list[Floats], scaled_errors: Floats) -> float:
    """Each period keeps its own standard error; the shared units supply the correlations."""
    correlations = np.eye(len(waves))
    for s, t in combinations(range(len(waves)), 2):
        pair = _correlation(waves[s].sample, waves[t].sample, influences[s], influences[t])
        correlations[s, t] = correlations[t, s] = pair
    variance = float(scaled_errors @ correlations @ scaled_errors)
    return math.sqrt(variance) if variance > 1e-14 * (scaled_errors @ scaled_errors) else 0.0


def _correlation(first: Sample, second: Sample, left: Floats, right: Floats) -> float:
    """For m shared units, simple random samples have covariance S_12 (m / (n_1 n_2) - 1 / N).

    Here S_12 m / (n_1 n_2) is the sum of the products of the shared units' influences. Samples that overlap
    less than chance would have it are taken as independent.
    """
    shared, in_first, in_second = np.intersect1d(first.units, second.units, True, return_indices=True)
    unsampled = (1 - first.size / first.population) * (1 - second.size / second.population)
    norms = math.sqrt((left @ left) * (right @ right) * unsampled)
    if not (len(shared) and norms):
        return 0.0
    beyond_chance = max(1 - first.size * second.size / (first.population * len(shared)), 0)
    return float(np.clip(beyond_chance * (left[in_first] @ right[in_second]) / norms, -1, 1))


def _shift(waves: Sequence[Wave], coefficients: Floats, attribute: Attribute) -> MakeUpShift | None:
    """Each period has its own fit, so a gradient turning under fixed sites shows (Aubry et al. 2024)."""
    fits = [fit for wave in waves if (fit := make_up_bias(wave.sample, wave.estimate.weights, attribute))]
    if len(fits) < len(waves):
        return None
    biases, influences = [fit[0] for fit in fits], [fit[1] for fit in fits]
    se = _error(waves, influences, coefficients * [np.linalg.norm(each) for each in influences])
    return MakeUpShift(attribute.name, float(coefficients @ biases), se)
