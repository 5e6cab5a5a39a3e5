"""How much a file may hold. The defaults leave room for a frame of five million units."""

from dataclasses import dataclass

from app.errors import TooLarge

MEGABYTE = 2**20
LONGEST_NAME = 200
# Real tables shrink about tenfold.
_ALWAYS_UNPACKED, _MOST_COMPRESSION = 64 * MEGABYTE, 100


@dataclass(frozen=True)
class Limits:
    max_bytes: int = 2048 * MEGABYTE
    max_unpacked_bytes: int = 4096 * MEGABYTE
    max_archive_members: int = 2000
    # Tables are read into memory, JSON at several times its size.
    max_text_bytes: int = 1024 * MEGABYTE
    max_json_bytes: int = 512 * MEGABYTE
    max_json_depth: int = 32
    max_rows: int = 10_000_000
    max_columns: int = 5000
    max_table_cells: int = 200_000_000
    max_sheet_cells: int = 20_000_000
    max_sheet_seconds: float = 300
    # Grid cells to generate from zone polygons.
    max_cells: int = 10_000_000

    def check_shape(self, rows: int, columns: int) -> None:
        check_count(rows, self.max_rows, "rows")
        check_count(columns, self.max_columns, "columns")
        check_count(rows * columns, self.max_table_cells, "cells")


DEFAULT_LIMITS = Limits()


def check_expansion(unpacked: int, packed: int) -> None:
    """Stops a tiny upload from filling the memory before any other limit is reached."""
    limit = max(_ALWAYS_UNPACKED, _MOST_COMPRESSION * packed)
    if unpacked > limit:
        raise TooLarge(
            f"The file unpacks to more than {limit // MEGABYTE:,} MB, over {_MOST_COMPRESSION} times its own "
            "size, which is the limit. Send it uncompressed: a table as CSV, or a layer as a GeoPackage.",
            limit=limit,
        )


def check_count(count: int, limit: int, things: str) -> None:
    if count > limit:
        raise TooLarge(
            f"The file has more than {limit:,} {things}, which is the limit. "
            "Remove what is not needed, or send it in parts.",
            limit=limit,
        )
