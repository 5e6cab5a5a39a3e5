"""Put a new frame in a scheme's place, keeping every return and the master order."""

import dataclasses
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import BaseModel, Field

from app.db import designs, frames, offers, schemes, unit_states
from app.errors import Conflict, InvalidInput, Problem
from app.files.records import UNIT_SCHEMA
from app.services.frames.frame import Frame, current_frame
from app.services.offers import ledger
from app.services.scheme import Scheme
from app.services.store import Store, Work, new_token
from app.services.strata import MAX_STRATA, Strata, strata_of
from app.services.wording import counted, some_of
from app.stats.arrays import Floats, Indices, Mask
from app.stats.grts import master_keys


class StratumChange(BaseModel):
    code: str
    size_before: int
    size: int
    sampled_before: int = Field(description="Units with a return in any year.")
    sampled: int


class FrameChanges(BaseModel):
    added: int
    removed: int
    moved: int = Field(description="Units that change stratum.")
    offers_ended: int = Field(description="Live offers of removed units.")
    strata: list[StratumChange]


class FrameReport(BaseModel):
    units: int
    strata: int
    attributes: list[str]
    located: bool
    dry_run: bool
    changes: FrameChanges
    mapping: dict[str, str] = Field({}, description="Which column played which part.")
    notes: list[str] = []


def replace_frame(
    store: Store,
    scheme: Scheme,
    units: pa.Table,
    attributes: pa.Table,
    *,
    dry_run: bool,
    actor: str | None = None,
) -> FrameReport:
    """Refuses a frame that lacks a unit with a return. The slow steps come before the write lock."""
    old = current_frame(store, scheme) if scheme.has_frame else None
    new = Frame(units, attributes)
    if len(new.strata.labels) > MAX_STRATA:
        raise InvalidInput(
            f"That makes {len(new.strata.labels):,} strata, and the limit is {MAX_STRATA:,}. "
            "Check that the stratum column is the right one."
        )
    earlier_rows = rows_in(old, units)
    stays = earlier_rows >= 0
    kept = int(stays.sum())
    if old is not None:
        stays[stays] = _same_stratum(old, earlier_rows[stays], new, stays.nonzero()[0])
    parts = (
        [] if dry_run else frames.encode(_with_draw_keys(scheme, old, new, earlier_rows, stays), attributes)
    )

    with store.read(scheme) if dry_run else store.write(scheme, actor) as work:
        if work.scheme.frame_token != scheme.frame_token:
            raise Conflict("The frame was changed by someone else meanwhile. Nothing was stored; try again.")
        move = _Move(work, new)
        changes = FrameChanges(
            added=new.size - kept,
            removed=(old.size if old else 0) - kept,
            moved=kept - int(stays.sum()),
            offers_ended=len(move.offers_to_end),
            strata=move.stratum_changes(),
        )
        move.refuse_orphans(changes)
        notes = move.notes()
        if not dry_run:
            frames.replace(work.connection, scheme.id, parts)
            move.apply()
    return FrameReport(
        units=new.size,
        strata=len(new.strata.labels),
        attributes=attributes.column_names,
        located=units["x"].null_count == 0,
        dry_run=dry_run,
        changes=changes,
        notes=notes,
    )


def with_strata(units: pa.Table, codes: pa.Array) -> pa.Table:
    """The readers' columns of some units, with other strata."""
    return units.select(UNIT_SCHEMA.names).set_column(
        UNIT_SCHEMA.get_field_index("stratum"), "stratum", codes
    )


def rows_in(frame: Frame | None, units: pa.Table) -> Indices:
    """Each unit's row in the frame, or -1."""
    if frame is None:
        return np.full(units.num_rows, -1)
    found = pc.index_in(units["id"], value_set=frame.units["id"].combine_chunks())
    return pc.fill_null(found, -1).to_numpy().astype(np.int64)


def _same_stratum(old: Frame, old_rows: Indices, new: Frame, new_rows: Indices) -> Mask:
    positions = {code: position for position, code in enumerate(new.strata.labels)}
    as_new = np.array([positions.get(code, -1) for code in old.strata.labels])
    return as_new[old.strata.index[old_rows]] == new.strata.index[new_rows]


def _with_draw_keys(
    scheme: Scheme, old: Frame | None, new: Frame, earlier_rows: Indices, stays: Mask
) -> pa.Table:
    """Units that keep their stratum keep their key; the rest get an order of their own, merged by key."""
    keys: Floats = np.empty(new.size)
    if old is not None:
        keys[stays] = old.units["draw_key"].to_numpy()[earlier_rows[stays]]
    if not stays.all():
        fresh = ~stays
        # Seeded by what is being ordered too, so a later addition does not repeat the first one's numbers.
        rng = np.random.default_rng([scheme.seed, new.size, zlib.crc32(np.packbits(fresh).tobytes())])
        locations = None if new.locations is None else new.locations[fresh]
        keys[fresh] = master_keys(locations, new.strata.index[fresh], rng)
    return new.units.append_column("draw_key", pa.array(keys))


class _Move:
    """What a new frame means for the units that have returns, offers or marks."""

    def __init__(self, work: Work, new: Frame) -> None:
        self.work = work
        self.new = new
        self.before: Strata = strata_of(work)
        self.states: Sequence[Any] = unit_states.read_all(work.connection, work.scheme.id)
        rows = new.rows_of([state.unit for state in self.states]).tolist() if self.states else []
        self.stratum_of = {
            state.unit: new.strata.labels[new.strata.index[row]]
            for state, row in zip(self.states, rows, strict=True)
            if row >= 0
        }
        self.removed = [state for state in self.states if state.unit not in self.stratum_of]
        self.offers_to_end = [
            offer
            for offer in offers.live(work.connection, work.scheme.id)
            if offer.unit not in self.stratum_of and offer.expires_at > work.now
        ]

    def stratum_changes(self) -> list[StratumChange]:
        sizes_before = dict(zip(self.before.codes, self.before.sizes.tolist(), strict=True))
        sizes = dict(zip(self.new.strata.labels, self.new.strata.sizes.tolist(), strict=True))
        changes = {
            code: StratumChange(
                code=code,
                size_before=sizes_before.get(code, 0),
                size=sizes.get(code, 0),
                sampled_before=0,
                sampled=0,
            )
            for code in sizes | sizes_before
        }
        for state in self.states:
            if state.years:
                changes[state.stratum].sampled_before += 1
                if state.unit in self.stratum_of:
                    changes[self.stratum_of[state.unit]].sampled += 1
        return list(changes.values())

    def refuse_orphans(self, changes: FrameChanges) -> None:
        orphans = sorted(state.unit for state in self.removed if state.years)
        if orphans:
            message = "This unit has returns. Keep it in the frame, or withdraw or correct its returns first."
            raise Conflict(
                f"The new frame lacks {counted(len(orphans), 'unit')} with returns ({some_of(orphans)}), so "
                "nothing was changed. Keep them in the frame, or withdraw or correct their returns first. "
                "To add units to the present frame, use mode=add.",
                problems=[Problem(None, None, unit, message) for unit in orphans[:1000]],
                changes=changes,
            )

    def notes(self) -> list[str]:
        notes = []
        if self.before.codes and not self.work.scheme.has_frame:
            notes.append(
                "The strata that were stated as counts give way to the frame's, counted from returns."
            )
        if marked := sum(bool(state.blocked or state.released) for state in self.removed):
            notes.append(f"{counted(marked, 'removed unit')} will lose a blocked or released mark.")
        if any(
            state.drawn_years and state.stratum != self.stratum_of.get(state.unit) for state in self.states
        ):
            notes.append(
                "Some drawn squares change stratum. They were drawn at their old stratum's rate, so the "
                "combined estimator may be biased where a new stratum mixes old ones."
            )
        sites = designs.sites(self.work.connection, self.work.scheme.id)
        if names := sorted({site.design for site in sites}):
            notes.append(
                f"The designs {some_of(names)} keep the probabilities of the frame they were drawn from."
            )
        return notes

    def apply(self) -> None:
        work, connection, scheme_id = self.work, self.work.connection, self.work.scheme.id
        ledger.expire_overdue(work)
        ended = [(offer, ledger.closed(offer, "expired", work.now)) for offer in self.offers_to_end]
        ledger.record(work, ended, {"cause": "The unit left the frame."})
        unit_states.delete(connection, scheme_id, (state.unit for state in self.removed))

        moved = [
            state for state in self.states if self.stratum_of.get(state.unit, state.stratum) != state.stratum
        ]
        counts = unit_states.CountChanges()
        for state in moved:
            counts.count(state.stratum, state.years, state.drawn_years, -1)
            counts.count(self.stratum_of[state.unit], state.years, state.drawn_years)
        counts.apply(connection, scheme_id)
        rows = ({"unit": state.unit, "stratum": self.stratum_of[state.unit]} for state in moved)
        unit_states.save(connection, scheme_id, work.scheme.revision, rows)
        affected = offers.among(connection, scheme_id, "unit", (state.unit for state in moved))
        ledger.record(
            work, [(each, dataclasses.replace(each, stratum=self.stratum_of[each.unit])) for each in affected]
        )

        names = dict(zip(self.before.codes, self.before.names, strict=True))
        strata = zip(self.new.strata.labels, self.new.strata.sizes.tolist(), strict=True)
        schemes.replace_strata(
            connection,
            scheme_id,
            ({"code": code, "name": names.get(code, code), "size": size} for code, size in strata),
        )
        work.update_scheme(frame_token=new_token(), definitions_token=new_token())
