"""Schemes, frames, returns, offers, designs and keys."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "0001"
down_revision = None

JSON = sa.JSON().with_variant(JSONB(), "postgresql")
CODE = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "schemes",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("slug", CODE, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("settings", JSON, nullable=False),
        sa.Column("seed", sa.BigInteger(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("token", sa.Text(), nullable=False),
        sa.Column("frame_token", sa.Text(), nullable=True),
        sa.Column("definitions_token", sa.Text(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("data_revision", sa.BigInteger(), nullable=False),
        sa.Column("next_expiry", sa.DateTime(), nullable=True),
        sa.Column("has_blocks", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("slug"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "design_sites",
        sa.Column("scheme_id", sa.Integer(), nullable=False),
        sa.Column("design", CODE, nullable=False),
        sa.Column("unit", CODE, nullable=False),
        sa.Column("stratum", CODE, nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("probability", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(["scheme_id"], ["schemes.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("scheme_id", "design", "unit"),
    )
    op.create_table(
        "designs",
        sa.Column("scheme_id", sa.Integer(), nullable=False),
        sa.Column("name", CODE, nullable=False),
        sa.Column("parameters", JSON, nullable=False),
        sa.Column("warnings", JSON, nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.ForeignKeyConstraint(["scheme_id"], ["schemes.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("scheme_id", "name"),
    )
    op.create_table(
        "frame_parts",
        sa.Column("scheme_id", sa.Integer(), nullable=False),
        sa.Column("content", sa.Text(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("parquet", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["scheme_id"], ["schemes.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("scheme_id", "content", "position"),
    )
    op.create_table(
        "keys",
        sa.Column("id", CODE, nullable=False),
        sa.Column("scheme_id", sa.Integer(), nullable=True),
        sa.Column("digest", CODE, nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("label", sa.Text(), nullable=False),
        sa.Column("origins", JSON, nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("revoked_at", sa.DateTime(), nullable=True),
        sa.ForeignKeyConstraint(["scheme_id"], ["schemes.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("digest"),
    )
    op.create_table(
        "offer_counts",
        sa.Column("scheme_id", sa.Integer(), nullable=False),
        sa.Column("stratum", CODE, nullable=False),
        sa.Column("origin", sa.Text(), nullable=False),
        sa.Column("live", sa.Integer(), nullable=False),
        sa.Column("completed", sa.Integer(), nullable=False),
        sa.Column("failed", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(["scheme_id"], ["schemes.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("scheme_id", "stratum", "origin"),
    )
    op.create_table(
        "offer_events",
        sa.Column("number", SERIAL, nullable=False),
        sa.Column("scheme_id", sa.Integer(), nullable=False),
        sa.Column("offer", CODE, nullable=False),
        sa.Column("at", sa.DateTime(), nullable=False),
        sa.Column("event", sa.Text(), nullable=False),
        sa.Column("key_id", CODE, nullable=True),
        sa.Column("detail", JSON, nullable=False),
        sa.ForeignKeyConstraint(["scheme_id"], ["schemes.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("number"),
    )
    op.create_index("offer_events_by_offer", "offer_events", ["scheme_id", "offer"])
    op.create_table(
        "offers",
        sa.Column("number", SERIAL, nullable=False),
        sa.Column("scheme_id", sa.Integer(), nullable=False),
        sa.Column("id", CODE, nullable=False),
        sa.Column("unit", CODE, nullable=False),
        sa.Column("stratum", CODE, nullable=False),
        sa.Column("origin", sa.Text(), nullable=False),
        sa.Column("revisit", sa.Boolean(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("why", sa.Text(), nullable=False),
        sa.Column("volunteer", CODE, nullable=True),
        sa.Column("key_id", CODE, nullable=True),
        sa.Column("request_key", CODE, nullable=True),
        sa.Column("request_digest", sa.Text(), nullable=True),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("expires_at", sa.DateTime(), nullable=False),
        sa.Column("accepted_at", sa.DateTime(), nullable=True),
        sa.Column("closed_at", sa.DateTime(), nullable=True),
        sa.Column("decline_reason", sa.Text(), nullable=True),
        sa.Column("replaced_by", CODE, nullable=True),
        sa.ForeignKeyConstraint(["scheme_id"], ["schemes.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("number"),
    )
    op.create_index("offers_by_id", "offers", ["scheme_id", "id"], unique=True)
    op.create_index(
        "offers_by_request",
        "offers",
        ["scheme_id", "request_key"],
        sqlite_where=sa.text("request_key IS NOT NULL"),
        postgresql_where=sa.text("request_key IS NOT NULL"),
    )
    op.create_index("offers_by_unit", "offers", ["scheme_id", "unit"])
    op.create_index(
        "offers_by_volunteer",
        "offers",
        ["scheme_id", "volunteer"],
        sqlite_where=sa.text("volunteer IS NOT NULL"),
        postgresql_where=sa.text("volunteer IS NOT NULL"),
    )
    op.create_index(
        "offers_live_by_expiry",
        "offers",
        ["scheme_id", "expires_at"],
        sqlite_where=sa.text("closed_at IS NULL"),
        postgresql_where=sa.text("closed_at IS NULL"),
    )
    op.create_index(
        "offers_one_live_per_unit",
        "offers",
        ["scheme_id", "unit"],
        unique=True,
        sqlite_where=sa.text("closed_at IS NULL"),
        postgresql_where=sa.text("closed_at IS NULL"),
    )
    op.create_table(
        "returns",
        sa.Column("scheme_id", sa.Integer(), nullable=False),
        sa.Column("id", CODE, nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("unit", CODE, nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("slots", JSON, nullable=False),
        sa.Column("taxon_list", sa.Text(), nullable=True),
        sa.Column("origin", sa.Text(), nullable=False),
        sa.Column("offer", CODE, nullable=True),
        sa.Column("withdrawn", sa.Boolean(), nullable=False),
        sa.Column("as_sent", JSON, nullable=False),
        sa.Column("recorded_at", sa.DateTime(), nullable=False),
        sa.Column("recorded_by", sa.Text(), nullable=True),
        sa.Column("note", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["scheme_id"], ["schemes.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("scheme_id", "id"),
    )
    op.create_index("returns_by_unit", "returns", ["scheme_id", "unit", "date", "withdrawn", "origin"])
    op.create_table(
        "sample_counts",
        sa.Column("scheme_id", sa.Integer(), nullable=False),
        sa.Column("basis", sa.Text(), nullable=False),
        sa.Column("year", sa.Integer(), nullable=False),
        sa.Column("stratum", CODE, nullable=False),
        sa.Column("visited", sa.Integer(), nullable=False),
        sa.Column("last_visited", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(["scheme_id"], ["schemes.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("scheme_id", "basis", "year", "stratum"),
    )
    op.create_table(
        "strata",
        sa.Column("scheme_id", sa.Integer(), nullable=False),
        sa.Column("code", CODE, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.Column("stated_sampled", sa.BigInteger(), nullable=True),
        sa.Column("mixes_draws", sa.Boolean(), server_default=sa.false(), nullable=False),
        sa.ForeignKeyConstraint(["scheme_id"], ["schemes.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("scheme_id", "code"),
    )
    op.create_table(
        "superseded_returns",
        sa.Column("scheme_id", sa.Integer(), nullable=False),
        sa.Column("id", CODE, nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("unit", CODE, nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("slots", JSON, nullable=False),
        sa.Column("taxon_list", sa.Text(), nullable=True),
        sa.Column("origin", sa.Text(), nullable=False),
        sa.Column("offer", CODE, nullable=True),
        sa.Column("withdrawn", sa.Boolean(), nullable=False),
        sa.Column("as_sent", JSON, nullable=False),
        sa.Column("recorded_at", sa.DateTime(), nullable=False),
        sa.Column("recorded_by", sa.Text(), nullable=True),
        sa.Column("note", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["scheme_id"], ["schemes.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("scheme_id", "id", "version"),
    )
    op.create_table(
        "unit_states",
        sa.Column("scheme_id", sa.Integer(), nullable=False),
        sa.Column("unit", CODE, nullable=False),
        sa.Column("stratum", CODE, nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("years", sa.Text(), server_default="", nullable=False),
        sa.Column("drawn_years", sa.Text(), server_default="", nullable=False),
        sa.Column("offered_until", sa.DateTime(), nullable=True),
        sa.Column("declined_at", sa.DateTime(), nullable=True),
        sa.Column("blocked", sa.Text(), nullable=True),
        sa.Column("released", sa.Boolean(), server_default=sa.false(), nullable=False),
        sa.ForeignKeyConstraint(["scheme_id"], ["schemes.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("scheme_id", "unit"),
    )
    op.create_index("unit_states_by_revision", "unit_states", ["scheme_id", "revision"])
    op.create_table(
        "variables",
        sa.Column("scheme_id", sa.Integer(), nullable=False),
        sa.Column("name", CODE, nullable=False),
        sa.Column("slot", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("combine", sa.Text(), nullable=False),
        sa.Column("taxon_lists", JSON, nullable=False),
        sa.ForeignKeyConstraint(["scheme_id"], ["schemes.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("scheme_id", "name"),
    )
