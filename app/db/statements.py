"""Statement shapes that the query modules share."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import islice
from typing import Any, TypeVar

import orjson
import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement

T = TypeVar("T")

CHUNK = 5000
_LONG_LIST = 20

SCHEME_ID = sa.bindparam("scheme", type_=sa.Integer)


class _Texts(sa.TypeDecorator[list[str]]):
    """A list as one parameter: an array on PostgreSQL, and JSON on SQLite."""

    impl = sa.JSON
    cache_ok = True

    def load_dialect_impl(self, dialect: sa.Dialect) -> sa.types.TypeEngine:
        return dialect.type_descriptor(ARRAY(sa.Text) if dialect.name == "postgresql" else sa.JSON())


class IsWanted(FunctionElement[bool]):
    """A column's value is among those given to `select_among`."""

    inherit_cache = True

    def __init__(self, column: sa.Column[str]) -> None:
        super().__init__(column, sa.bindparam("wanted", type_=_Texts()))


@compiles(IsWanted)
def _write_is_wanted(test: IsWanted, compiler: SQLCompiler, **options: Any) -> str:
    column, wanted = (compiler.process(clause, **options) for clause in test.clauses)
    if compiler.dialect.name == "postgresql":
        return f"{column} = ANY({wanted})"
    return f"{column} IN (SELECT value FROM json_each({wanted}))"


def chunks(items: Iterable[T]) -> Iterator[list[T]]:
    remaining = iter(items)
    while chunk := list(islice(remaining, CHUNK)):
        yield chunk


def select_among(
    connection: sa.Connection, query: sa.Select, scheme_id: int, wanted: Iterable[str]
) -> Iterator[sa.Row]:
    """Run a query that uses SCHEME_ID and IsWanted, for any number of wanted values."""
    for chunk in chunks(wanted):
        if _is_bulk(connection, chunk):
            # A plan kept from when the table was small would compare every row with every wanted value.
            connection.exec_driver_sql("SET LOCAL plan_cache_mode = force_custom_plan")
        yield from connection.execute(query, {"scheme": scheme_id, "wanted": chunk}).all()


def note_growth(connection: sa.Connection) -> None:
    """Call as a large import goes on. PostgreSQL otherwise plans for its tables as they were at the start."""
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql("ANALYZE (SKIP_LOCKED) returns (scheme_id, id, unit), unit_states, offers")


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
    """Insert rows; where the primary key exists, set the given columns, or `add` to them.

    No two rows may share a key, and times must be in UTC.
    """
    for chunk in chunks(rows):
        columns, records = ("scheme_id", *chunk[0]), [{**row, "scheme_id": scheme_id} for row in chunk]
        if _is_bulk(connection, chunk):
            # One JSON document is several times quicker to send than a statement for each row.
            connection.execute(
                _upsert(table, columns, add, bulk=True), {"rows": orjson.dumps(records).decode()}
            )
        else:
            connection.execute(_upsert(table, columns, add, bulk=False), records)


def stream(connection: sa.Connection, table: sa.Table, scheme_id: int) -> Iterator[sa.Row]:
    """All of a scheme's rows, in the order of the primary key."""
    query = sa.select(table).where(table.c.scheme_id == scheme_id).order_by(*table.primary_key)
    for batch in connection.execute(query).partitions(CHUNK):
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


def between(column: sa.Column, first: Any, last: Any) -> list[sa.ColumnElement[bool]]:
    """Inclusive; None leaves that end open."""
    return [*([column >= first] if first else []), *([column <= last] if last else [])]


def _is_bulk(connection: sa.Connection, chunk: list) -> bool:
    return len(chunk) > _LONG_LIST and connection.dialect.name == "postgresql"


@cache
def _insert(table: sa.Table) -> sa.Insert:
    return table.insert().inline()


@cache
def _upsert(table: sa.Table, columns: tuple[str, ...], add: bool, *, bulk: bool) -> sa.TextClause:
    # Text, because both databases spell it alike while SQLAlchemy has a construct for each.
    key = [column.name for column in table.primary_key]
    updates = (
        f'"{name}" = ' + (f'{table.name}."{name}" + ' if add else "") + f'excluded."{name}"'
        for name in columns
        if name not in key
    )
    names = ", ".join(f'"{name}"' for name in columns)
    if bulk:
        source = f"SELECT {names} FROM jsonb_populate_recordset(NULL::{table.name}, CAST(:rows AS jsonb))"
    else:
        source = f"VALUES ({', '.join(f':{name}' for name in columns)})"
    statement = sa.text(
        f"INSERT INTO {table.name} ({names}) {source} "
        f"ON CONFLICT ({', '.join(key)}) DO UPDATE SET {', '.join(updates)}"
    )
    return statement.bindparams(
        *(sa.bindparam(name, type_=table.c[name].type) for name in columns if not bulk)
    )
