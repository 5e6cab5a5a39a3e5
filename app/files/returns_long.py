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
from app.files.text_table import Mask, TextTable, as_mask, map_distinct, tidy_name
from app.files.values import Spellings, name_fault, suspect_values, value_fault

_COUNTS = ("individualcount", "count", "number")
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
    table, roles = faults.table, batch.mapping
    taxa = _read_taxa(faults, roles["taxon"], Spellings(declared))
    named = np.array([taxon is not None for taxon in taxa], bool)
    absent = _read_absences(faults, roles.get("status"), named)
    amounts, unreadable = _read_amounts(faults, batch, options, named & ~absent)
    faults.add(~named & (amounts > 0), roles["taxon"], "The row has a number but no taxon. Name the taxon.")
    faults.add(absent & (amounts > 0), roles.get("value"), "An absent taxon has a number. Correct one.")
    kinds = {taxon: declared.get(taxon, batch.taxon_kind or "presence") for taxon in set(taxa) if taxon}
    row_kinds = np.array([kinds.get(taxon or "") for taxon in taxa], object)
    values = np.where(absent, 0.0, amounts + 0.0)
    values[(row_kinds == "presence") & ~(values <= 0)] = 1.0
    _check_values(faults, roles, row_kinds, values, unreadable)
    record_id = find_column(table.names, ["occurrence_id"], option="ignore_columns")
    record_ids = _record_ids(table, record_id)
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


def _record_ids(table: TextTable, name: str | None) -> list[str | None]:
    if name is None:
        return [None] * len(table)
    return pc.if_else(says_missing(table.column(name)), None, table.column(name)).to_pylist()


def _read_taxa(faults: Faults, name: str, spellings: Spellings) -> list[str | None]:
    column = read_identifiers(faults.table.column(name))
    column = pc.if_else(says_missing(column), None, column)
    taxa = map_distinct(column, lambda text: spellings.of(tidy_name(text)) or None)
    bad_names = map_distinct(taxa, name_fault)
    faults.add(as_mask(bad_names.is_valid()), name, lambda index: bad_names[index].as_py())
    return taxa.to_numpy(zero_copy_only=False).tolist()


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
    # An abundance of F is "frequent".
    is_grade = (name_key(name) != "value") & as_mask(pc.equal(pc.ascii_lower(table.column(name)), "f"))
    worded = numbers.worded & ~is_grade
    is_yes_or_no = bool(worded.any()) and not counted.any() and not numbers.is_text
    if is_yes_or_no or name_key(name) == "value":
        # In such a column an empty cell says nothing, whereas a record without a count is still a record.
        faults.add(present & np.isnan(numbers.values), name, "The row has no readable value. Give one.")
    if options.taxon_kind is None and not is_yes_or_no:
        if options.value_column or (counted.any() and (counted & present).sum() * 2 >= present.sum()):
            batch.taxon_kind = _amount_kind(name, numbers.values[counted])
        else:
            batch.notes.append(f"Most rows have no number in '{name}', so only presence was read.")
    readable = counted | (worded & (numbers.values == 0))
    return np.where(readable, numbers.values, np.nan), numbers.faulty | (numbers.worded & ~readable)


def _amount_kind(name: str, amounts: NDArray[np.float64]) -> VariableKind:
    if name_key(name) in _COUNTS:
        return "count"
    return "measure" if name_key(name) in _MEASURES or (amounts % 1).any() else "count"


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
        lacking = rows & np.isnan(values) & ~faults.rows
        faults.add(lacking & unreadable, name, f"This is not a number. Correct it. {_OR_PRESENCE}")
        faults.add(
            lacking & ~unreadable,
            name,
            f"The taxon was recorded without its {kind}. Give the number. {_OR_PRESENCE}",
        )
