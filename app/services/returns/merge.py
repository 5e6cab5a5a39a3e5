"""Work out what incoming visits mean for the stored returns."""

import dataclasses
import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import orjson

from app.db import returns
from app.db.offers import OfferRecord
from app.db.returns import ReturnRecord
from app.db.variables import VariableRecord
from app.errors import Problem
from app.files.records import Visit, VisitBatch
from app.files.values import fold_name
from app.services.returns.settle import Change, offers_by_unit, settle
from app.services.store import Work


@dataclass(slots=True)
class Incoming:
    id: str
    unit: str
    visit: Visit
    digest: str


@dataclass
class Identified:
    incoming: list[Incoming]
    problems: list[Problem]
    # Rows that repeat an earlier row's id and content, and rows without an id that are alike.
    repeats: int = 0
    twins: int = 0


def identify(batch: VisitBatch, units: Sequence[str | None]) -> Identified:
    """Give each located visit its id: the sender's, or else one made from its content."""
    result = Identified([], [])
    first_with_id: dict[str, Incoming] = {}
    alike: Counter[str] = Counter()
    for visit, unit in zip(batch.visits, units, strict=True):
        if unit is None:
            continue
        content = _digest(
            unit, visit.date, {fold_name(name): float(each) for name, each in visit.values.items()}
        )
        return_id = visit.id
        if return_id is None:
            # Two plots in one square can give the same row, and dropping one would shift the square's mean.
            alike[content] += 1
            return_id = f"auto-{content}" + (f"-{alike[content]}" if alike[content] > 1 else "")
            result.twins += alike[content] > 1
        digest = _digest(content, visit.offer, visit.drawn) if visit.offer or visit.drawn else content
        new = Incoming(return_id, unit, visit, digest)
        first = first_with_id.setdefault(return_id, new)
        if first is new:
            result.incoming.append(new)
        elif first.digest == digest:
            result.repeats += 1
        else:
            message = f"Row {first.visit.row} has the same id but other content. Give each visit its own id."
            result.problems.append(Problem(visit.row, batch.mapping.get("id", "id"), return_id, message))
    return result


class Merge:
    """Takes visits a chunk at a time, and tallies what became of them."""

    def __init__(
        self,
        work: Work,
        batch: VisitBatch,
        variables: Mapping[str, VariableRecord],
        *,
        taxon_list: str | None,
        drawn: bool,
        replace: bool,
    ) -> None:
        self.work = work
        self.outcomes: Counter[str] = Counter()
        self.problems: list[Problem] = []
        self._columns = batch.mapping
        self._slots = {name: record.slot for name, record in variables.items()}
        self._taxon_list = taxon_list
        self._drawn = drawn
        # A table says nothing about the variables it has no column or row for, so those stay as they are.
        is_table = batch.variables is not None or batch.taxon_kind is not None
        self._stated = set(self._slots.values()) if is_table and not replace else None

    def take(self, chunk: list[Incoming], *, store: bool) -> None:
        connection, scheme_id = self.work.connection, self.work.scheme.id
        stored = returns.by_ids(connection, scheme_id, (each.id for each in chunk))
        offers = offers_by_unit(self.work, (each.unit for each in chunk))
        changes, resent = [], []
        for incoming in chunk:
            before = stored.get(incoming.id)
            after = self._merged(incoming, before)
            if before and self._is_unchanged(incoming, before, after):
                self.outcomes["unchanged"] += 1
                if before.sent_digest != incoming.digest and not before.edited:
                    resent.append(dataclasses.replace(before, sent_digest=incoming.digest))
            elif problem := self._fault(incoming, before, offers.get(incoming.unit, [])):
                self.problems.append(problem)
            else:
                self.outcomes["updated" if before else "created"] += 1
                changes.append(Change(before, after, incoming.visit.offer))
        if store:
            returns.save(connection, scheme_id, resent)
            settle(self.work, changes, offers)

    def _merged(self, incoming: Incoming, before: ReturnRecord | None) -> ReturnRecord:
        after = ReturnRecord(
            id=incoming.id,
            version=before.version + 1 if before else 1,
            unit=incoming.unit,
            date=incoming.visit.date,
            slots={self._slots[name]: value for name, value in incoming.visit.values.items()},
            taxon_list=self._taxon_list,
            origin="drawn" if self._drawn or incoming.visit.drawn else "chosen",
            offer=None,
            withdrawn=False,
            sent_digest=incoming.digest,
            edited=False,
            recorded_at=self.work.now,
            recorded_by=self.work.actor,
        )
        if before and self._stated is not None:
            kept = {slot: value for slot, value in before.slots.items() if slot not in self._stated}
            self.outcomes["kept values"] += bool(kept)
            after.slots |= kept
            after.taxon_list = after.taxon_list or before.taxon_list
        if before and before.unit == after.unit and (before.offer or before.origin == "drawn"):
            after.origin, after.offer = before.origin, before.offer
        return after

    def _is_unchanged(self, incoming: Incoming, before: ReturnRecord, after: ReturnRecord) -> bool:
        is_retry = before.sent_digest == incoming.digest
        marks_drawn = self._drawn and before.origin != after.origin and not before.withdrawn
        if before.edited and is_retry:
            self.outcomes["edits kept"] += 1
            self.outcomes["not marked"] += marks_drawn
            return True
        same = all(
            getattr(before, name) == getattr(after, name)
            for name in ("unit", "date", "slots", "taxon_list", "origin")
        )
        return same and (is_retry or incoming.visit.offer in (None, before.offer))

    def _fault(
        self, incoming: Incoming, before: ReturnRecord | None, offers: list[OfferRecord]
    ) -> Problem | None:
        visit = incoming.visit
        if visit.offer and all(offer.id != visit.offer for offer in offers):
            message = f"{incoming.unit} has no offer with this id. Check the unit, or leave the offer out."
            return Problem(visit.row, self._columns.get("offer", "offer"), visit.offer, message)
        if before and before.withdrawn:
            message = (
                "This return was withdrawn. Have a coordinator restore it first, or give the visit a new id."
            )
        elif before and self._stated is not None and len({before.taxon_list, self._taxon_list} - {None}) > 1:
            message = f"This visit is on the taxon list '{before.taxon_list}'. Use that list, or another id."
        else:
            return None
        return Problem(visit.row, self._columns.get("id", "id"), incoming.id, message)


def _digest(*content: Any) -> str:
    return hashlib.blake2b(orjson.dumps(content, option=orjson.OPT_SORT_KEYS), digest_size=10).hexdigest()
