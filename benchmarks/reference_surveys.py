"""The seal and plant surveys, with their visits, as the preferential-sampling models see a scheme."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from app.stats.categories import Categories
from app.studies.base import SchemeData
from benchmarks.reference_frames import Population, sites, uk_frame
from benchmarks.reference_schemes import scheme_data

# The parameters of `joint-model` that give the four fits of reference/seals.json.
SEAL_MODEL = {
    "variable": "seals",
    "family": "poisson",
    "effort": "surveyed_share",
    "area": "sea_share",
    "covariates": ["ice", "ice^2", "dist_edge"],
    "selection_covariates": ["dist_mainland"],
}


@cache
def seals(folder: Path) -> SchemeData:
    frame = sites(folder / "seals" / "frame.csv")
    visits = csv.read_csv(folder / "seals" / "counts.csv")
    names = ("sea_share", "ice", "dist_edge", "dist_mainland")
    return replace(
        _visited(frame, visits, "cell", {"seals": "count", "surveyed_share": "measure"}),
        attributes={name: frame.measure(name).values for name in names},
    )


@cache
def plants(folder: Path) -> SchemeData:
    """Every year of the National Plant Monitoring Scheme on the UK frame."""
    frame = uk_frame(folder)
    visits = csv.read_csv(folder / "npms" / "returns.csv")
    return replace(
        _visited(frame, visits, "square", {"calluna": "presence", "nettle": "presence", "richness": "count"}),
        attributes={"land": frame.measure("land").values, "region": frame.categories("region")},
    )


def _visited(frame: Population, visits: pa.Table, unit: str, kinds: dict[str, str]) -> SchemeData:
    visits = visits.filter(pc.is_in(visits[unit], frame.table[unit]))
    units = pc.index_in(visits[unit], frame.table[unit]).to_numpy().astype(np.int64)
    size = frame.table.num_rows
    strata = Categories("stratum", ("all",), np.zeros(size, np.int64))
    return replace(
        scheme_data(strata, frame.coordinates / 1000, np.bincount(units, minlength=size) > 0),
        visit_units=units,
        visit_years=pc.year(visits["date"]).to_numpy(),
        visit_values={name: visits[name].to_numpy().astype(float) for name in kinds},
        variable_kinds=kinds,
    )
