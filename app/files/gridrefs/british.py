"""The Ordnance Survey National Grid: a letter for the 500 km square, then one for the 100 km square."""

from app.files.gridrefs.grid import LETTERED_SIDE, Grid, lettered_block

_WIDTH, _HEIGHT = 700_000, 1_300_000
# The false origin is the south-west corner of square S.
_FIRST_LETTERS = lettered_block(500_000, west=-1_000_000, south=-500_000)

BRITISH = Grid(
    name="British",
    crs="EPSG:27700",
    corners={
        first + second: (east, north)
        for first, corner in _FIRST_LETTERS.items()
        for second, (east, north) in lettered_block(LETTERED_SIDE, *corner).items()
        if 0 <= east < _WIDTH and 0 <= north < _HEIGHT
    },
)
