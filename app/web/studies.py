"""What each study is for, as a coordinator would ask it."""

from collections.abc import Mapping
from typing import NamedTuple

from app.services.jobs import kinds


class About(NamedTuple):
    group: str
    question: str
    summary: str
    # The parameters that its form shows first.
    first: tuple[str, ...]
    # For a study whose defaults are slow: smaller settings for a first look.
    quick: Mapping[str, int] | None = None
    # False if it can use a scheme only once more is chosen, so that the untouched form still runs.
    starts_on_scheme: bool = True


_SIMULATE, _MODEL, _TRY = (
    "Simulate a survey",
    "Model volunteers' preferences",
    "Test the models on simulated data",
)

STUDIES = {
    "adaptive": About(
        _SIMULATE,
        "How many more squares do we need?",
        "Adds squares adaptively and at random, and follows the error and bias of the estimate.",
        ("additions", "replicates", "truth_attribute", "target_error", "year"),
    ),
    "status-bias": About(
        _SIMULATE,
        "How far can favourite sites bias a mean?",
        "Samples the richer sites more often, and sets the resulting bias beside the theory.",
        ("correlation", "design", "replicates"),
    ),
    "trend-bias": About(
        _SIMULATE,
        "Could fixed squares show a false trend?",
        "Shifts a steady population across the map, and follows what permanent squares would report.",
        ("direction", "gradient", "replicates"),
    ),
    "design-comparison": About(
        _SIMULATE,
        "Which design and analysis work best?",
        "Compares simple random and spatially balanced samples, each with and without kriging.",
        ("trials", "sample_sizes", "truth_attribute"),
        {"trials": 40},
        starts_on_scheme=False,
    ),
    "joint-model": About(
        _MODEL,
        "Do volunteers go where the species is?",
        "A joint model of which squares were surveyed and what was found, with a corrected total.",
        ("variable", "family", "year", "covariates"),
    ),
    "marked-process": About(
        _MODEL,
        "What does the map look like, allowing for preference?",
        "A marked point process: the sites and their values share a spatial field.",
        ("variable", "family", "year", "covariates"),
    ),
    "joint-model-study": About(
        _TRY,
        "Does the joint model remove the bias?",
        "Fits it, and a model that ignores preference, to surveys whose truth is known.",
        ("replicates", "preferences"),
        {"replicates": 10},
    ),
    "marked-process-study": About(
        _TRY,
        "Does the point process map it better?",
        "Compares its predictions with those of a model that ignores preference.",
        ("replicates", "alpha"),
        {"replicates": 5},
    ),
}


def title_of(kind: str) -> str:
    return STUDIES[kind].question if kind in STUDIES else kinds.definition_of(kind).title
