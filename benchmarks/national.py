"""Synthetic frames and returns ten times the size of the NPMS's, and empty databases to put them in."""

import csv
import gzip
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psycopg
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import sqlalchemy as sa

from benchmarks.measure import REFERENCE_DATA

FRAME = REFERENCE_DATA / "npms" / "frame.csv.gz"
RETURNS = REFERENCE_DATA / "npms" / "returns.csv"
POSTGRES_URL = os.environ.get("NEXTSQUARE_TEST_POSTGRES_URL", "postgresql://127.0.0.1:5432/postgres")
MANY_RETURNS = 1_000_000


@contextmanager
def empty_database(backend: str) -> Iterator[str]:
    if backend == "sqlite":
        with tempfile.TemporaryDirectory() as folder:
            yield f"sqlite:///{folder}/nextsquare.db"
        return
    name = f"nextsquare_bench_{uuid.uuid4().hex[:12]}"
    with psycopg.connect(POSTGRES_URL, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
        try:
            yield sa.make_url(POSTGRES_URL).set(database=name).render_as_string(hide_password=False)
        finally:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


def write_tenfold(folder: Path) -> tuple[Path, Path]:
    """Ten 100 m squares on the diagonal of each NPMS square, and a million returns spread over them."""
    frame = pyarrow.csv.read_csv(FRAME)
    head, northing = (
        pc.utf8_slice_codeunits(frame["square"], 0, -2),
        pc.utf8_slice_codeunits(frame["square"], -2),
    )
    copies = [
        frame.set_column(0, "square", pc.binary_join_element_wise(head, str(k), northing, str(k), ""))
        for k in range(10)
    ]
    tenfold, rng = pa.concat_tables(copies), np.random.default_rng(1)
    returns = {
        "id": np.arange(MANY_RETURNS),
        "square": tenfold["square"].take(rng.integers(tenfold.num_rows, size=MANY_RETURNS)),
        "date": np.datetime64("2015-01-01") + rng.integers(5 * 365, size=MANY_RETURNS),
        "calluna": rng.integers(2, size=MANY_RETURNS),
        "nettle": rng.integers(2, size=MANY_RETURNS),
        "richness": rng.poisson(9, MANY_RETURNS),
    }
    return _write(tenfold, folder / "frame.csv.gz"), _write(pa.table(returns), folder / "returns.csv.gz")


def write_lattice(folder: Path, units: int) -> Path:
    """A block of 1 km squares in EPSG:3035, centred on 10 E 52 N, in twelve strata."""
    side = round(units**0.5)
    row, column = np.divmod(np.arange(side * side), side)
    east, north = column - side // 2, row - side // 2
    table = {"id": np.arange(side * side), "stratum": (east // 20 + north // 20) % 12}
    return _write(
        pa.table({**table, "x": 4_321_500 + 1000 * east, "y": 3_210_500 + 1000 * north}),
        folder / f"{units}.csv.gz",
    )


def _write(table: pa.Table, path: Path) -> Path:
    # Not Arrow's writer, which quotes all text and would make these files unlike the NPMS's.
    with gzip.open(path, "wt", compresslevel=6, newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(table.column_names)
        for batch in table.to_batches(100_000):
            writer.writerows(zip(*(column.to_pylist() for column in batch), strict=True))
    return path
