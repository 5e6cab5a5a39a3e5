"""The dashboard's sign-ins, and files that wait to be confirmed."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

CODE = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "sign_ins",
        sa.Column("digest", CODE, primary_key=True),
        sa.Column("is_link", sa.Boolean(), nullable=False),
        sa.Column("key_id", CODE, sa.ForeignKey("keys.id", ondelete="CASCADE")),
        sa.Column("admin_proof", sa.Text()),
        sa.Column("expires_at", sa.DateTime(), nullable=False),
    )
    op.create_table(
        "drafts",
        sa.Column("id", CODE, primary_key=True),
        sa.Column("scheme_id", sa.Integer(), sa.ForeignKey("schemes.id", ondelete="CASCADE"), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("key_id", sa.Text()),
        sa.Column("expires_at", sa.DateTime(), nullable=False),
    )
    op.create_table(
        "draft_parts",
        sa.Column("draft_id", CODE, sa.ForeignKey("drafts.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("position", sa.Integer(), primary_key=True),
        sa.Column("content", sa.LargeBinary(), nullable=False),
    )
