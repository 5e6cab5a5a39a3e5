"""Queries on jobs and their input."""

import datetime as dt
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import sqlalchemy as sa

from app.db import statements
from app.db.job_tables import job_inputs, job_pieces, job_queue, jobs
from app.db.tables import schemes

UNFINISHED = ("queued", "running")
_ADMISSION_LOCK = 0x4E534A

_OUTLINE = sa.select(
    *(column for column in jobs.c if column is not jobs.c.result),
    schemes.c.slug.label("scheme"),
    schemes.c.data_revision,
).select_from(jobs.outerjoin(schemes))


def queue_name(connection: sa.Connection) -> str:
    return connection.execute(sa.select(job_queue.c.name)).scalar_one()


def count_unfinished(connection: sa.Connection, scheme_id: int | None) -> int:
    """Call in a write transaction: no other can add a job to the scheme until it ends."""
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_ADMISSION_LOCK}, {scheme_id or 0:d})")
    query = sa.select(sa.func.count()).where(jobs.c.scheme_id == scheme_id, jobs.c.state.in_(UNFINISHED))
    return connection.execute(query).scalar_one()


def count_by_state(connection: sa.Connection) -> dict[str, float]:
    return {
        row[0]: row[1]
        for row in connection.execute(sa.select(jobs.c.state, sa.func.count()).group_by(jobs.c.state))
    }


def hold_scheme(connection: sa.Connection, scheme_id: int) -> bool:
    """Keep a scheme from being deleted, without waiting for its other writers. False if it has gone."""
    query = sa.select(schemes.c.id).where(schemes.c.id == scheme_id)
    return connection.scalar(query.with_for_update(read=True, key_share=True)) is not None


def create(connection: sa.Connection, content: Iterable[bytes], **values: Any) -> None:
    connection.execute(jobs.insert().values(state="queued", progress=0, work_seconds=0, **values))
    for position, chunk in enumerate(content):
        row = {"job_id": values["id"], "position": position, "content": chunk}
        connection.execute(job_inputs.insert(), row)


def by_id(connection: sa.Connection, job_id: str, *, with_result: bool = False) -> sa.Row | None:
    query = _OUTLINE.add_columns(jobs.c.result) if with_result else _OUTLINE
    return connection.execute(query.where(jobs.c.id == job_id)).first()


def listing(
    connection: sa.Connection, limit: int, offset: int, *, slug: str | None, **filters: Any
) -> tuple[Sequence[sa.Row], int]:
    """Newest first."""
    which = (*statements.matching(jobs, **filters), *statements.matching(schemes, slug=slug))
    return statements.page(connection, _OUTLINE.where(*which).order_by(jobs.c.number.desc()), limit, offset)


def read_input(connection: sa.Connection, job_id: str) -> Iterator[bytes]:
    """A chunk at a time, so that a large upload is never all in memory."""
    of_job = job_inputs.c.job_id == job_id
    for position in sorted(connection.scalars(sa.select(job_inputs.c.position).where(of_job))):
        query = sa.select(job_inputs.c.content).where(of_job, job_inputs.c.position == position)
        yield connection.execute(query).scalar_one()


def lock(connection: sa.Connection, job_id: str) -> sa.Row | None:
    """An unfinished job. Lock it before changing its pieces, so that writers cannot deadlock."""
    query = sa.select(jobs.c.pieces, jobs.c.started_at, jobs.c.work_seconds)
    unfinished = query.where(jobs.c.id == job_id, jobs.c.state.in_(UNFINISHED))
    return connection.execute(unfinished.with_for_update(key_share=True)).first()


def update(connection: sa.Connection, job_id: str, **values: Any) -> None:
    connection.execute(jobs.update().where(jobs.c.id == job_id).values(**values))


def end(connection: sa.Connection, job_id: str, state: str, now: dt.datetime, **values: Any) -> None:
    update(connection, job_id, state=state, finished_at=now, **values)
    for table in (job_pieces, job_inputs):
        connection.execute(table.delete().where(table.c.job_id == job_id))


def delete(connection: sa.Connection, job_id: str) -> None:
    connection.execute(jobs.delete().where(jobs.c.id == job_id))
