"""Every table, whichever module defines it."""

from app.db import drafts, job_tables, sign_ins  # noqa: F401 (each adds its tables to the metadata)
from app.db.tables import metadata

__all__ = ["metadata"]
