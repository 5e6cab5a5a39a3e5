"""Statement shapes that the query modules share."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import islice
from typing import Any, TypeVar

import sqlalchemy as sa

T = TypeVar("T")

# Well inside both databases' limits on bound parameters.
_CHUNK = 5000

SCHEME_ID = sa.bindparam("scheme", type_=sa.Integer)
WANTED: sa.BindParameter[str] = sa.bindparam("wanted", expanding=True)


def chunks(items: Iterable[T]) -> Iterator[list[T]]:
    remaining = iter(items)
    while chunk := list(islice(remaining, _CHUNK)):
        yield chunk


def select_among(
    connection: sa.Connection, query: sa.Select, scheme_id: int, wanted: Iterable[str]
) -> Iterator[sa.Row]:
    """Run a query that uses SCHEME_ID and WANTED, for any number of wanted values."""
    for chunk in chunks(wanted):
        yield from connection.execute(query, {"scheme": scheme_id, "wanted": chunk}).all()


def insert(connection: sa.Connection, table: sa.Table, scheme_id: int, rows: Iterable[Mapping]) -> None:
    for chunk in chunks(rows):
        connection.execute(_insert(table), [{**row, "scheme_id": scheme_id} for row in chunk])


def insert_if_distinct(
    connection: sa.Connection, table: sa.Table, scheme_id: int, rows: Iterable[Mapping]
) -> bool:
    """False if two rows share a key, in which case the transaction must be abandoned."""
    try:
        insert(connection, table, scheme_id, rows)
    except sa.exc.IntegrityError:
        return False
    return True


def upsert(
    connection: sa.Connection, table: sa.Table, scheme_id: int, rows: Iterable[Mapping], *, add: bool = False
) -> None:
    """Insert rows; where the primary key exists, set the given columns, or `add` to them."""
    for chunk in chunks(rows):
        statement = _upsert(table, ("scheme_id", *chunk[0]), add)
        connection.execute(statement, [{**row, "scheme_id": scheme_id} for row in chunk])


def stream(connection: sa.Connection, table: sa.Table, scheme_id: int) -> Iterator[sa.Row]:
    """All of a scheme's rows, in the order of the primary key."""
    query = sa.select(table).where(table.c.scheme_id == scheme_id).order_by(*table.primary_key)
    for batch in connection.execute(query).partitions(_CHUNK):
        yield from batch


def clear(connection: sa.Connection, table: sa.Table, scheme_id: int) -> None:
    connection.execute(table.delete().where(table.c.scheme_id == scheme_id))


def page(
    connection: sa.Connection, query: sa.Select, limit: int | None, offset: int
) -> tuple[Sequence[sa.Row], int]:
    """One page of rows, and how many there are in all."""
    total = connection.scalar(sa.select(sa.func.count()).select_from(query.order_by(None).subquery()))
    return connection.execute(query.limit(limit).offset(offset)).all(), total or 0


def matching(table: sa.Table, **values: Any) -> list[sa.ColumnElement[bool]]:
    """An equality test for each filter that was given."""
    return [table.c[name] == value for name, value in values.items() if value is not None]


@cache
def _insert(table: sa.Table) -> sa.Insert:
    return table.insert().inline()


@cache
def _upsert(table: sa.Table, columns: tuple[str, ...], add: bool) -> sa.TextClause:
    # Text, because both databases spell it alike while SQLAlchemy has a construct for each.
    key = [column.name for column in table.primary_key]
    updates = (
        f'"{name}" = ' + (f'{table.name}."{name}" + ' if add else "") + f'excluded."{name}"'
        for name in columns
        if name not in key
    )
    names = ", ".join(f'"{name}"' for name in columns)
    values = ", ".join(f":{name}" for name in columns)
    return sa.text(
        f"INSERT INTO {table.name} ({names}) VALUES ({values}) "
        f"ON CONFLICT ({', '.join(key)}) DO UPDATE SET {', '.join(updates)}"
    ).bindparams(*(sa.bindparam(name, type_=table.c[name].type) for name in columns))
