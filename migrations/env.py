"""Run by `app.db.migrate`, which holds the lock and the transaction."""

from alembic import context

from app.db import drafts, job_tables, sign_ins  # noqa: F401 (they add their tables to the metadata)
from app.db.tables import metadata

context.configure(
    connection=context.config.attributes["connection"], target_metadata=metadata, render_as_batch=True
)
context.run_migrations()
