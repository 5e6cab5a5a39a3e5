"""Model averaging by AIC (Burnham and Anderson 2002)."""

from collections.abc import Sequence

import numpy as np

from app.stats.arrays import Floats


def akaike_weights(aic: Floats) -> Floats:
    support = np.exp((aic.min() - aic) / 2)
    return support / support.sum()


def mixture(
    moments: Sequence[tuple[Floats | float, Floats | float]], weights: Floats
) -> tuple[Floats, Floats]:
    """The mean and standard deviation of a mixture, from its parts' means and variances.

    Over models, this is the averaged estimate and its unconditional standard error.
    """
    mean = sum(weight * np.asarray(part) for weight, (part, _) in zip(weights, moments, strict=True))
    variance = sum(
        weight * (own + (part - mean) ** 2) for weight, (part, own) in zip(weights, moments, strict=True)
    )
    return np.asarray(mean), np.sqrt(variance)
