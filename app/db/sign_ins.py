"""The dashboard's sign-ins. Only a token's hash is stored."""

import datetime as dt
from typing import Any

import sqlalchemy as sa

from app.db.tables import Code, Instant, keys, metadata

sign_ins = sa.Table(
    "sign_ins",
    metadata,
    sa.Column("digest", Code, primary_key=True),
    # A link is good for one visit, which exchanges it for a cookie.
    sa.Column("is_link", sa.Boolean, nullable=False),
    sa.Column("key_id", Code, sa.ForeignKey("keys.id", ondelete="CASCADE")),
    # In place of `key_id` for the configured admin key, which is in no table.
    sa.Column("admin_proof", sa.Text),
    sa.Column("expires_at", Instant, nullable=False),
)


def create(connection: sa.Connection, now: dt.datetime, **values: Any) -> None:
    connection.execute(sign_ins.delete().where(sign_ins.c.expires_at <= now))
    connection.execute(sign_ins.insert().values(**values))


def find(connection: sa.Connection, digest: str, now: dt.datetime, *, is_link: bool) -> sa.Row | None:
    """Its `key_digest` is null unless it has a stored key that is not revoked."""
    live_key = sa.and_(keys.c.id == sign_ins.c.key_id, keys.c.revoked_at.is_(None))
    query = (
        sa.select(sign_ins.c.admin_proof, keys.c.digest.label("key_digest"))
        .select_from(sign_ins.outerjoin(keys, live_key))
        .where(sign_ins.c.digest == digest, sign_ins.c.is_link == is_link, sign_ins.c.expires_at > now)
    )
    return connection.execute(query).first()


def delete(connection: sa.Connection, digest: str) -> bool:
    return bool(connection.execute(sign_ins.delete().where(sign_ins.c.digest == digest)).rowcount)
