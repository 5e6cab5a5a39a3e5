"""British, Irish and Channel Islands grid references."""

from app.files.gridrefs.bulk import GridSquares, format_gridref, format_gridrefs, parse_gridrefs
from app.files.gridrefs.grid import SIZES, GridSquare
from app.files.gridrefs.single import GRID_OF_CRS, GRIDS, parse_gridref

__all__ = [
    "GRIDS",
    "GRID_OF_CRS",
    "SIZES",
    "GridSquare",
    "GridSquares",
    "format_gridref",
    "format_gridrefs",
    "parse_gridref",
    "parse_gridrefs",
]
