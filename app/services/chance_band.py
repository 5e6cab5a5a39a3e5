"""The band of chance on the scale of the R-indicator."""

from app.services.coverage.representativeness import Indicators


def r_chance_band(sample: Indicators, population: int) -> tuple[float | None, float | None]:
    """R = 1 - 2 cv n / N, so the band of the cv carries over with its ends exchanged."""
    if sample.cv_chance_lower is None or sample.cv_chance_upper is None:
        return None, None
    fraction = sample.sampled / population
    return 1 - 2 * sample.cv_chance_upper * fraction, 1 - 2 * sample.cv_chance_lower * fraction
