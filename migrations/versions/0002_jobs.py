"""Jobs, their pieces and their input."""

import secrets

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

CODE = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "jobs",
        sa.Column("number", SERIAL, primary_key=True),
        sa.Column("id", CODE, nullable=False, unique=True),
        sa.Column("scheme_id", sa.Integer(), sa.ForeignKey("schemes.id", ondelete="CASCADE")),
        sa.Column("key_id", CODE),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("parameters", sa.Text(), nullable=False),
        sa.Column("seed", sa.BigInteger()),
        sa.Column("version", sa.Text(), nullable=False),
        sa.Column("data", sa.Text()),
        sa.Column("upload", sa.Text()),
        sa.Column("pieces", sa.Integer(), nullable=False),
        sa.Column("progress", sa.Double(), nullable=False),
        sa.Column("work_seconds", sa.Double(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("started_at", sa.DateTime()),
        sa.Column("finished_at", sa.DateTime()),
        sa.Column("error", sa.Text()),
        sa.Column("result", sa.Text()),
    )
    op.create_index("jobs_by_scheme", "jobs", ["scheme_id", "number"])
    op.create_index("jobs_by_state", "jobs", ["state"])
    op.create_table(
        "job_pieces",
        *_part_of_job(),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("failures", sa.Integer(), nullable=False),
        sa.Column("lease", sa.Text()),
        sa.Column("due_at", sa.DateTime()),
        sa.Column("output", sa.LargeBinary()),
    )
    op.create_index("job_pieces_by_state", "job_pieces", ["state", "job_id", "position"])
    op.create_table("job_inputs", *_part_of_job(), sa.Column("content", sa.LargeBinary(), nullable=False))
    queue = op.create_table("job_queue", sa.Column("name", CODE, primary_key=True))
    op.bulk_insert(queue, [{"name": secrets.token_hex(12)}])


def _part_of_job() -> list[sa.Column]:
    return [
        sa.Column("job_id", CODE, sa.ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("position", sa.Integer(), primary_key=True),
    ]
