"""Files that wait between their preview and their import, where every server process can reach them."""

import datetime as dt
from collections.abc import Iterable, Iterator
from typing import Any

import sqlalchemy as sa

from app.db.tables import Code, Instant, metadata, scheme_column

drafts = sa.Table(
    "drafts",
    metadata,
    sa.Column("id", Code, primary_key=True),
    scheme_column(),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("key_id", sa.Text),
    sa.Column("expires_at", Instant, nullable=False),
)

draft_parts = sa.Table(
    "draft_parts",
    metadata,
    sa.Column("draft_id", Code, sa.ForeignKey("drafts.id", ondelete="CASCADE"), primary_key=True),
    sa.Column("position", sa.Integer, primary_key=True),
    sa.Column("content", sa.LargeBinary, nullable=False),
)


def create(connection: sa.Connection, parts: Iterable[bytes], **values: Any) -> None:
    connection.execute(drafts.insert().values(**values))
    for position, content in enumerate(parts):
        connection.execute(
            draft_parts.insert().values(draft_id=values["id"], position=position, content=content)
        )


def of_key(connection: sa.Connection, scheme_id: int, key_id: str | None, now: dt.datetime) -> list[sa.Row]:
    """Newest first."""
    query = sa.select(drafts.c.id, drafts.c.kind, drafts.c.name).where(
        drafts.c.scheme_id == scheme_id, drafts.c.key_id == key_id, drafts.c.expires_at > now
    )
    return list(connection.execute(query.order_by(drafts.c.expires_at.desc())))


def parts(connection: sa.Connection, draft_id: str) -> Iterator[bytes]:
    own = draft_parts.c.draft_id == draft_id
    for position in sorted(connection.scalars(sa.select(draft_parts.c.position).where(own))):
        query = sa.select(draft_parts.c.content).where(own, draft_parts.c.position == position)
        yield connection.execute(query).scalar_one()


def delete(connection: sa.Connection, draft_ids: list[str], now: dt.datetime) -> None:
    """These, and any that have expired."""
    connection.execute(drafts.delete().where(drafts.c.id.in_(draft_ids) | (drafts.c.expires_at <= now)))
