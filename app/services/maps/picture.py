"""Paint units into a PNG. The cost follows the number of pixels, however many units are in view."""

import io
from collections.abc import Callable, Sequence

import numpy as np
from PIL import Image, ImageColor, ImageDraw

from app.services.maps.plane import Extent, Plane
from app.stats.arrays import Floats, Indices, Mask

# Squares narrower than this many pixels are stamped as upright blocks; wider ones get their true outline.
_OUTLINED_FROM = 12
_MOST_OUTLINED = 40_000
_GRID_LINES_FROM = 20
# Where groups are so interleaved that more of the picture than this is border, borders would hide the shades.
_MOST_BORDER = 0.08
_WHITE = "#ffffff"

Shape = Callable[[Indices, Indices], Floats]
DISC: Shape = np.hypot
DIAMOND: Shape = lambda across, down: (abs(across) + abs(down)) * 1.0  # noqa: E731


class Picture:
    def __init__(self, plane: Plane, view: Extent, width: int, height: int) -> None:
        self._plane = plane
        self._origin = np.array([view.left, view.top])
        self._zoom = width / view.width
        self._size = np.array([width, height])
        self._pixels = np.zeros((height, width), dtype=np.uint8)
        # The first colour is shown as transparent.
        self._colours = ["#000000"]
        self.unit_pixels = plane.spacing * self._zoom

    def shade(self, group_of_unit: Indices, colour_of_group: Sequence[str]) -> None:
        """Every unit in its group's colour, with white lines between the groups."""
        rows = self._in_view(np.arange(len(group_of_unit)), 2 * self.unit_pixels + 8)
        if not len(rows):
            return
        groups = self._paint(rows, group_of_unit[rows] + 1)
        inks = [0, *map(self._ink, colour_of_group), self._ink(_WHITE)]
        self._pixels = np.array(inks, dtype=np.uint8)[groups]
        if self._plane.has_squares and self.unit_pixels < _GRID_LINES_FROM:
            border = _borders(groups)
            if border.sum() < _MOST_BORDER * np.count_nonzero(groups):
                self._pixels[border] = self._ink(_WHITE)

    def mark(self, rows: Indices, shape: Shape, radius: float, colour: str) -> None:
        places = self._places(self._in_view(rows, radius))
        _stamp(self._pixels, places, self._ink(colour), _footprint(shape, radius))

    def point_radius(self) -> float:
        return float(np.clip(0.4 * self.unit_pixels, 2, 12))

    def png(self) -> bytes:
        image, output = Image.fromarray(self._pixels), io.BytesIO()
        image.putpalette([part for colour in self._colours for part in ImageColor.getrgb(colour)])
        image.save(output, "PNG", transparency=0, compress_level=3)
        return output.getvalue()

    def _paint(self, rows: Indices, groups: Indices) -> np.ndarray:
        """Each pixel's group, from 1; 0 where there is no unit, and -1 on a grid line."""
        canvas = np.zeros(self._pixels.shape, dtype=np.int32)
        if not self._plane.has_squares:
            _stamp(canvas, self._places(rows), groups, _footprint(DISC, self.point_radius()))
            return canvas
        size = np.ceil(self._plane.square_size(rows) * self._zoom).astype(int)
        if size.max() < _OUTLINED_FROM or len(rows) > _MOST_OUTLINED:
            size = np.minimum(size, 2 * _OUTLINED_FROM)
            _stamp(canvas, self._places(rows), groups, np.argwhere(np.ones(size)) - size // 2)
            return canvas
        image = Image.fromarray(canvas)
        draw, line = ImageDraw.Draw(image), -1 if self.unit_pixels >= _GRID_LINES_FROM else None
        outlines = ((self._plane.corners(rows) - self._origin) * self._zoom).clip(-1e6, 1e6)
        for outline, group in zip(outlines.reshape(-1, 8).tolist(), groups.tolist(), strict=True):
            draw.polygon(outline, fill=group, outline=line)
        return np.asarray(image)

    def _places(self, rows: Indices) -> Indices:
        return np.floor((self._plane.centres[rows] - self._origin) * self._zoom).astype(np.int64)

    def _in_view(self, rows: Indices, margin: float) -> Indices:
        x, y = self._places(rows).T
        width, height = self._size + margin
        return rows[(x >= -margin) & (x <= width) & (y >= -margin) & (y <= height)]

    def _ink(self, colour: str) -> int:
        if colour not in self._colours[1:]:
            self._colours.append(colour)
        return self._colours.index(colour, 1)


def _footprint(shape: Shape, radius: float) -> Indices:
    reach = int(radius)
    offsets = np.argwhere(np.ones((2 * reach + 1, 2 * reach + 1))) - reach
    return offsets[shape(*offsets.T) <= radius]


def _stamp(canvas: np.ndarray, places: Indices, values: Indices | int, footprint: Indices) -> None:
    # A rim around the canvas takes what falls off its edges.
    reach = int(abs(footprint).max())
    rim = 2 * reach + 1
    padded = np.pad(canvas, rim)
    x, y = (places.clip(-reach - 1, np.array(canvas.shape[::-1]) + reach) + rim).T
    starts, first = np.unique(y * padded.shape[1] + x, return_index=True)
    inks = np.broadcast_to(values, len(places))[first].astype(canvas.dtype)
    for across, down in footprint.tolist():
        padded.ravel()[starts + down * padded.shape[1] + across] = inks
    canvas[:] = padded[rim:-rim, rim:-rim]


def _borders(groups: Indices) -> Mask:
    border, filled = np.zeros(groups.shape, dtype=bool), groups > 0
    border[1:] |= (groups[1:] != groups[:-1]) & filled[1:] & filled[:-1]
    border[:, 1:] |= (groups[:, 1:] != groups[:, :-1]) & filled[:, 1:] & filled[:, :-1]
    return border
