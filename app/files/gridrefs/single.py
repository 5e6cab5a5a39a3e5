"""One grid reference at a time."""

import re

from app.files.gridrefs.british import BRITISH
from app.files.gridrefs.channel_islands import CHANNEL_ISLANDS
from app.files.gridrefs.grid import (
    HECTAD,
    LETTERED_SIDE,
    QUADRANT,
    QUADRANT_NAMES,
    SPACES,
    TETRAD,
    TETRAD_LETTERS,
    GridSquare,
)
from app.files.gridrefs.irish import IRISH

GRIDS = (BRITISH, IRISH, CHANNEL_ISLANDS)
GRID_OF_CRS = {grid.crs: grid for grid in GRIDS}

# "TQ 11 6812" has an even number of digits, but it is a slip, not TQ116812.
TWO_GROUPS = f"^[^0-9]*(?P<east>[0-9]+)[{SPACES}]+(?P<north>[0-9]+)[^0-9]*$"

_GRID_OF_LETTERS = {letters: grid for grid in GRIDS for letters in grid.corners}
_WITHOUT_SPACES = str.maketrans("", "", SPACES)
_REFERENCE = re.compile("([A-Z]{1,2})((?:[0-9]{2}){1,5})([A-Z]{0,2})")

# The letters after a hectad, to the offset and side of the part they name.
HECTAD_PARTS = {
    name: (place // across * size, place % across * size, size)
    for names, across, size in ((TETRAD_LETTERS, 5, TETRAD), (QUADRANT_NAMES, 2, QUADRANT))
    for place, name in enumerate(names)
}


def parse_gridref(text: str) -> GridSquare | None:
    """Read a reference from 10 km down to 1 m, a tetrad or a quadrant, in any case and spacing."""
    compact = text.translate(_WITHOUT_SPACES)
    match = _REFERENCE.fullmatch(compact.upper()) if compact.isascii() else None
    if match is None or match[1] not in _GRID_OF_LETTERS:
        return None
    groups = re.match(TWO_GROUPS, text)
    if groups and len(groups["east"]) != len(groups["north"]):
        return None
    letters, digits, part = match.groups()
    grid = _GRID_OF_LETTERS[letters]
    figures = len(digits) // 2
    size = LETTERED_SIDE // 10**figures
    west, south = grid.corners[letters]
    east, north = west + int(digits[:figures]) * size, south + int(digits[figures:]) * size
    if not part:
        return GridSquare(grid.crs, east, north, size)
    if size != HECTAD or part not in HECTAD_PARTS:
        return None
    across, up, size = HECTAD_PARTS[part]
    return GridSquare(grid.crs, east + across, north + up, size)
