"""Returns in long form: a taxon per row, gathered into visits."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from app.files.columns import find_column, missing_column, name_key
from app.files.identifiers import read_identifiers
from app.files.numbers import read_numbers
from app.files.records import VariableKind, Visit, VisitBatch
from app.files.returns_options import ReturnsOptions
from app.files.returns_rows import Faults, says_missing
from app.files.text_table import Mask, as_mask, map_distinct, tidy_name
from app.files.values import Spellings, name_fault, suspect_values, value_fault

_MEASURES = ("cover", "value")
_OR_PRESENCE = "Or set the option `taxon_kind` to presence."


@dataclass(frozen=True)
class Sightings:
    """Each row's taxon (None on a visit that found nothing), its value, and its own record id."""

    taxa: list[str | None]
    values: list[float]
    record_ids: list[str | None]
    kinds: dict[str, VariableKind]


def read_sightings(
    faults: Faults, batch: VisitBatch, options: ReturnsOptions, declared: Mapping[str, VariableKind]
) -> Sightings:
    """Read what was found. Sets `batch.taxon_kind`; a taxon that is declared keeps its own kind."""
    table, roles, spellings = faults.table, batch.mapping, Spellings(declared)
    column = read_identifiers(table.column(roles["taxon"]))
    named = ~says_missing(column)
    column = map_distinct(pc.if_else(named, column, None), lambda text: spellings.of(tidy_name(text)))
    taxa = column.to_numpy(zero_copy_only=False).tolist()
    absent = _read_absences(faults, roles.get("status"), named)
    amounts, unreadable = _read_amounts(faults, batch, options, named & ~absent)
    kinds = {
        taxon: declared.get(taxon, batch.taxon_kind or "presence")
        for taxon in pc.unique(column.drop_null()).to_pylist()
    }
    bad_names = {taxon for taxon in kinds if name_fault(taxon)}
    if bad_names:
        faults.add(
            np.array([taxon in bad_names for taxon in taxa]),
            roles["taxon"],
            lambda index: name_fault(taxa[index]),
        )
    faults.add(~named & (amounts > 0), roles["taxon"], "The row has a number but no taxon. Name the taxon.")
    faults.add(
        absent & (amounts > 0),
        roles.get("value"),
        "The taxon is marked absent but has a number. Correct one.",
    )
    values = np.where(absent, 0.0, amounts + 0.0)
    row_kinds = np.array([kinds.get(taxon, "") for taxon in taxa], object)
    presence = row_kinds == "presence"
    values[presence & ~(values <= 0)] = 1.0
    _check_values(faults, roles, row_kinds, values, unreadable)
    record_id = find_column(table.names, ["occurrence_id"], option="ignore_columns")
    record_ids = table.column(record_id).to_pylist() if record_id else [None] * len(table)
    return Sightings(taxa, values.tolist(), record_ids, kinds)


def visit_keys(rows: list[Visit], faults: Faults, roles: dict[str, str]) -> list[Hashable]:
    """Rows are one visit if they share an id or, without one, a place and date."""
    keys: list[Hashable] = []
    first: dict[str, Visit] = {}
    for index, row in enumerate(rows):
        keys.append(row.id or (_place(row), row.date))
        if row.id is None or faults.rows[index]:
            continue
        earlier = first.setdefault(row.id, row)
        if earlier.date != row.date or (earlier is not row and _place(earlier) != _place(row)):
            message = (
                f"Row {earlier.row} has the same visit id but another place or date. Correct it, or name "
                "this column in `ignore_columns` to gather rows by place and date."
            )
            faults.add_one(index, roles["id"], message)
    return keys


def gather(
    visits: Mapping[Hashable, Visit],
    keys: Sequence[Hashable],
    sightings: Sightings,
    faults: Faults,
    column: str,
) -> None:
    """Put each sighting into the visit with its key. Counts of one taxon add up, as for males and females."""
    seen = set()
    rows = zip(
        keys, sightings.taxa, sightings.values, sightings.record_ids, faults.rows.tolist(), strict=True
    )
    for index, (key, taxon, value, record_id, faulty) in enumerate(rows):
        if taxon is None or faulty:
            continue
        values, kind = visits[key].values, sightings.kinds[taxon]
        if kind == "count" and record_id:
            # The same record twice is not twice the animals.
            if (record := (key, taxon, value, record_id)) in seen:
                continue
            seen.add(record)
        earlier = values.get(taxon)
        if earlier is None:
            values[taxon] = value
        elif kind == "presence":
            values[taxon] = max(earlier, value)
        elif kind == "count":
            values[taxon] = earlier + value
            if fault := value_fault(kind, values[taxon]):
                faults.add_one(index, column, fault)
        elif not math.isclose(earlier, value):
            faults.add_one(
                index, column, "The visit already has another measurement of this taxon. Keep one."
            )


def _place(row: Visit) -> Hashable:
    return "".join(row.unit.upper().split()) if row.unit else row.position


def _read_absences(faults: Faults, name: str | None, named: Mask) -> Mask:
    if name is None:
        return np.zeros(len(faults.table), bool)
    numbers = read_numbers(faults.table, name, decimal="point")
    words = map_distinct(faults.table.column(name), name_key)
    absent = (numbers.values == 0) | as_mask(
        pc.match_substring_regex(words, "^not(detected|found|seen|present)$")
    )
    present = (numbers.values == 1) | as_mask(pc.equal(words, "detected"))
    unclear = named & ~absent & ~present
    if name_key(name) == "occurrencestatus":
        # In Darwin Core, a record with no status is a presence.
        unclear &= numbers.faulty | np.isfinite(numbers.values)
    faults.add(unclear, name, "This must be present or absent (or yes or no).")
    return absent


def _read_amounts(
    faults: Faults, batch: VisitBatch, options: ReturnsOptions, present: Mask
) -> tuple[NDArray[np.float64], Mask]:
    """Each row's number (NaN if none) and where it is unreadable. Decides the kind of the file's taxa."""
    table, name = faults.table, batch.mapping.get("value")
    batch.taxon_kind = options.taxon_kind or "presence"
    if name is None:
        if batch.taxon_kind != "presence":
            raise missing_column(table.names, f"each taxon's {batch.taxon_kind}", "value_column")
        return np.full(len(table), np.nan), np.zeros(len(table), bool)
    numbers = read_numbers(table, name, decimal=options.decimal, expected=options.value_column is not None)
    counted = np.isfinite(numbers.values) & ~numbers.worded
    if options.taxon_kind is None and not (numbers.worded.any() and not counted.any()):
        if options.value_column or (counted.any() and (counted & present).sum() * 2 >= present.sum()):
            fractional = (numbers.values[counted] % 1 != 0).any()
            free_form = name_key(name) not in ("individualcount", "count", "number")
            is_measure = name_key(name) in _MEASURES or (free_form and fractional)
            batch.taxon_kind = "measure" if is_measure else "count"
        else:
            batch.notes.append(
                f"Most rows have no number in '{name}', so taxa were read as present or absent."
            )
    return numbers.values, numbers.faulty


def _check_values(
    faults: Faults,
    roles: dict[str, str],
    row_kinds: NDArray[np.object_],
    values: NDArray[np.float64],
    unreadable: Mask,
) -> None:
    name = roles.get("value") or roles["taxon"]
    kinds: tuple[VariableKind, ...] = ("presence", "count", "measure")
    for kind in kinds:
        rows = row_kinds == kind
        for index in np.flatnonzero(suspect_values(kind, np.where(rows, values, np.nan))).tolist():
            faults.add_one(index, name, value_fault(kind, values[index]) or "")
        lacking = rows & np.isnan(values)
        faults.add(lacking & unreadable, name, f"This is not a number. Correct it. {_OR_PRESENCE}")
        faults.add(
            lacking & ~unreadable,
            name,
            f"The taxon was recorded without its {kind}. Give the number. {_OR_PRESENCE}",
        )
