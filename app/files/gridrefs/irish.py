"""The Irish Grid (TM75): one letter for the 100 km square, with V at the false origin."""

from app.files.gridrefs.grid import LETTERED_SIDE, Grid, lettered_block

IRISH = Grid(name="Irish", crs="EPSG:29903", corners=lettered_block(LETTERED_SIDE))

BEYOND_IRELAND = frozenset("AEKPUZ")
