"""Queries on one-off designs."""

from collections.abc import Iterable, Mapping, Sequence

import sqlalchemy as sa

from app.db import statements
from app.db.tables import design_sites, designs


def create(connection: sa.Connection, scheme_id: int, design: Mapping, sites: Iterable[Mapping]) -> None:
    statements.insert(connection, designs, scheme_id, [design])
    statements.insert(
        connection, design_sites, scheme_id, ({**site, "design": design["name"]} for site in sites)
    )


def listing(
    connection: sa.Connection,
    scheme_id: int,
    name: str | None = None,
    limit: int | None = None,
    offset: int = 0,
) -> tuple[Sequence[sa.Row], int]:
    query = sa.select(designs).where(*statements.matching(designs, scheme_id=scheme_id, name=name))
    return statements.page(connection, query.order_by(designs.c.name), limit, offset)


def sites(connection: sa.Connection, scheme_id: int, name: str | None = None) -> Sequence[sa.Row]:
    """The sites of one design, or of all."""
    which = statements.matching(design_sites, scheme_id=scheme_id, design=name)
    order = (design_sites.c.design, design_sites.c.stratum, design_sites.c.position)
    return connection.execute(sa.select(design_sites).where(*which).order_by(*order)).all()


def delete(connection: sa.Connection, scheme_id: int, name: str) -> None:
    connection.execute(design_sites.delete().filter_by(scheme_id=scheme_id, design=name))
    connection.execute(designs.delete().filter_by(scheme_id=scheme_id, name=name))
