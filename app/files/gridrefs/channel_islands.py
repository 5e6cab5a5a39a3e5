"""The Channel Islands: two military grid squares of UTM zone 30N on ED50. Alderney is in WA."""

from app.files.gridrefs.grid import Grid

CHANNEL_ISLANDS = Grid(
    name="Channel Islands",
    crs="EPSG:23030",
    corners={"WV": (500_000, 5_400_000), "WA": (500_000, 5_500_000)},
)
