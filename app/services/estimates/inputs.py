"""Gather a scheme's sample and frame into what the estimators take."""

from dataclasses import replace

import numpy as np

from app.db import returns
from app.errors import CannotEstimate, InvalidInput
from app.services.estimates.queries import READ_BY, MethodChoices
from app.services.fields import split_list
from app.services.frames.frame import Frame, frame_of
from app.services.periods import Period
from app.services.store import Work
from app.services.variables import variables_of
from app.stats.categories import Categories
from app.stats.estimators.inputs import Attribute, Measure, Options, Sample

_MOST_ATTRIBUTES = 20


def sample_of(work: Work, name: str, period: Period) -> Sample:
    """The units with a value in the period, in frame order, each with its visits combined."""
    frame, variable = frame_of(work), variables_of(work).require(name)

    def read(work: Work) -> Sample:
        rows = returns.unit_values(work.connection, work.scheme.id, variable, period)
        if not rows:
            raise CannotEstimate(
                f"No unit has a value of '{variable.name}' in this period ({period.label}). "
                "Choose other dates, or window=all."
            )
        ids, values, drawn = zip(*rows, strict=True)
        units = frame.rows_of(list(ids)).astype(np.int64)
        order = units.argsort()
        ordered = np.array(values, dtype=np.float64)[order]
        return Sample(frame.size, units[order], ordered, variable.kind, np.array(drawn, dtype=bool)[order])

    return work.remember(("unit values", variable.name, period), "data", read)


def prepare(
    work: Work, sample: Sample, choices: MethodChoices, domain: str | None = None
) -> tuple[Sample, Options]:
    """The part of the sample that the method can use, and what it needs to know of the frame."""
    frame = frame_of(work)
    strata: Categories | None = frame.categories(choices.by) if choices.by else frame.strata
    if choices.method == "combined":
        strata = drawing_strata(frame, choices.by)
    elif choices.inclusion:
        sample, strata = _with_column(frame, sample, choices.inclusion), strata if choices.by else None
    elif choices.design:
        sample, strata = _of_design(work, sample, choices.design, choices.by)
    elif choices.method in READ_BY["design"]:
        strata = drawing_strata(frame, choices.by)
        sample = _of_drawn(sample, strata)
    spatial = choices.method == "kriging" or choices.variance == "local" or choices.empty == "collapse"
    return sample, Options(
        strata=strata,
        margins=tuple(frame.categories(name) for name in attribute_names(choices.margins)),
        covariates=tuple(attribute_of(frame, name) for name in attribute_names(choices.covariates)),
        coordinates=frame.locations if spatial else None,
        domain=frame.categories(domain) if domain else None,
        empty=choices.empty or "error",
        variance=choices.variance,
        bounds=choices.weight_bounds,
        covariance=choices.covariance or "exponential",
        level=choices.level,
    )


def drawing_strata(frame: Frame, by: str | None) -> Categories:
    """Squares are drawn with equal chances only within a stratum, so other attributes can only divide it."""
    return frame.categories(f"stratum,{by}") if by and by != "stratum" else frame.strata


def attribute_names(text: str | None) -> list[str]:
    names = list(dict.fromkeys(split_list(text)))
    if len(names) > _MOST_ATTRIBUTES:
        raise InvalidInput(f"Name at most {_MOST_ATTRIBUTES} attributes.")
    return names


def attribute_of(frame: Frame, name: str) -> Attribute:
    """A number stays a number, unless it is put in bins as in `land:q4`."""
    if ":" in name and name not in frame.attributes.column_names:
        return frame.categories(name)
    found = frame.attribute(name)
    return found if isinstance(found, Categories) else Measure(name, found)


def _with_column(frame: Frame, sample: Sample, name: str) -> Sample:
    column = frame.attribute(name)
    if isinstance(column, Categories):
        raise InvalidInput(f"'{name}' is not numeric, so it cannot hold inclusion probabilities.")
    return replace(sample, inclusion=column[sample.units])


def _of_drawn(sample: Sample, strata: Categories) -> Sample:
    if sample.drawn is None or not sample.drawn.any():
        raise CannotEstimate(
            "This method needs known inclusion probabilities, and no surveyed unit was drawn at random. Name "
            "a column of probabilities with `inclusion`, or a design with `design`, or mark returns as drawn."
        )
    units = sample.units[sample.drawn]
    rates = (strata.count(units) / strata.sizes)[strata.index[units]]
    return replace(sample, units=units, values=sample.values[sample.drawn], drawn=None, inclusion=rates)


def _of_design(work: Work, sample: Sample, name: str, by: str | None) -> tuple[Sample, Categories | None]:
    raise NotImplementedError
