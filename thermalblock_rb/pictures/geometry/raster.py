"""A depth buffer: which triangle is in front at each pixel, and which lines can be seen.

Coordinates are in pixels: to the right, upwards, and towards the viewer.
"""

import numpy as np

from thermalblock_rb.arrays import Array, Indices, Mask

_SEAM = 1e-6  # pixels by which triangles overlap, so that rounding leaves no gap between them
_EDGE_ON = 1e-9  # square pixels: a smaller triangle has no slopes that could be trusted
_MOST_FRAGMENTS = 2**21  # pixels of triangles at a time, which keeps the memory flat
_DEPTH_SLACK = 0.25  # pixels that a point may lie behind the plane of a neighbouring triangle
_PIECE = 1.5  # pixels of a line that are seen or hidden together


class Raster:
    """The triangles `corners[triangle, corner, axis]` on an image of this width and height."""

    def __init__(self, corners: Array, width: int, height: int) -> None:
        self._origins = corners[:, 0, :2]
        self._sides = corners[:, 1:, :2] - corners[:, :1, :2]
        first, second = self._sides.transpose(1, 2, 0)
        areas = first[0] * second[1] - first[1] * second[0]
        is_flat = abs(areas) <= _EDGE_ON
        self._areas = np.where(is_flat, 1.0, areas)
        self._depths = self._planes(corners[..., 2])
        # The triangle in front at each pixel, or -1.
        self.front = self._fill(corners, np.flatnonzero(~is_flat), width, height)
        self.is_covered: Mask = self.front >= 0

    def interpolate(self, values: Array) -> Array:
        """At the covered pixels, row by row, from `values[triangle, corner]`."""
        rows, columns = np.nonzero(self.is_covered)
        return _on_planes(
            self._planes(values), self.front[rows, columns], _middles(columns), _middles(rows)
        )

    def sees(self, points: Array) -> Mask:
        """Whether nothing is in front of each point, at one of the four pixels around it."""
        x, y, depth = points.T
        height, width = self.front.shape
        is_seen = np.zeros(len(points), dtype=bool)
        for right, up in ((-0.5, -0.5), (-0.5, 0.5), (0.5, -0.5), (0.5, 0.5)):
            rows = np.clip(y + up, 0, height - 1).astype(int)
            columns = np.clip(x + right, 0, width - 1).astype(int)
            front = self.front[rows, columns]
            is_seen |= (front < 0) | (_on_planes(self._depths, front, x, y) <= depth + _DEPTH_SLACK)
        return is_seen

    def visible_parts(self, segments: Array) -> Array:
        """What can be seen of `segments[segment, end, axis]`, in the same layout."""
        steps = segments[:, 1] - segments[:, 0]
        counts = (np.linalg.norm(steps[:, :2], axis=1) / _PIECE).astype(int) + 1
        owners, pieces = _ranges(np.zeros_like(counts), counts)

        def along(shift: float) -> Array:
            shares = (pieces + shift) / counts[owners]
            return np.asarray(segments[owners, 0] + shares[:, None] * steps[owners])

        is_seen = self.sees(along(0.5))
        starts = is_seen & ((pieces == 0) | ~np.roll(is_seen, 1))
        ends = is_seen & ((pieces == counts[owners] - 1) | ~np.roll(is_seen, -1))
        return np.stack([along(0.0)[starts], along(1.0)[ends]], axis=1)

    def _planes(self, values: Array) -> Array:
        """[3, triangle]: a, b and c of a x + b y + c, which has these values at the corners."""
        first, second = self._sides.transpose(1, 2, 0)
        rises = (values[:, 1:] - values[:, :1]).T
        a = (rises[0] * second[1] - rises[1] * first[1]) / self._areas
        b = (rises[1] * first[0] - rises[0] * second[0]) / self._areas
        return np.array([a, b, values[:, 0] - a * self._origins[:, 0] - b * self._origins[:, 1]])

    def _fill(self, corners: Array, drawn: Indices, width: int, height: int) -> Indices:
        triangles, rows, starts, counts = _spans(corners[drawn, :, :2], width, height)
        triangles = drawn[triangles]
        nearest = np.full(width * height, -np.inf)
        front = np.full(width * height, -1)
        limits = np.arange(_MOST_FRAGMENTS, counts.sum(), _MOST_FRAGMENTS)
        for chunk in np.split(np.arange(len(rows)), np.searchsorted(np.cumsum(counts), limits)):
            spans, columns = _ranges(starts[chunk], counts[chunk])
            owners = triangles[chunk][spans]
            own_rows = rows[chunk][spans]
            depths = _on_planes(self._depths, owners, _middles(columns), _middles(own_rows))
            pixels = own_rows * width + columns
            np.maximum.at(nearest, pixels, depths)
            wins = depths == nearest[pixels]
            front[pixels[wins]] = owners[wins]
        return front.reshape(height, width)


def _middles(pixels: Indices) -> Array:
    return np.asarray(pixels + 0.5)


def _on_planes(planes: Array, triangles: Indices, x: Array, y: Array) -> Array:
    a, b, c = planes
    return np.asarray(a[triangles] * x + b[triangles] * y + c[triangles])


def _ranges(starts: Indices, counts: Indices) -> tuple[Indices, Indices]:
    """Many ranges of integers, one after the other: the range of each number, and the numbers."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (starts + counts - np.cumsum(counts))[owners]


def _pixels_between(low: Array, high: Array, size: int) -> tuple[Indices, Indices]:
    """The first pixel whose centre is in each interval, and the number of those."""
    first = np.ceil(low - 0.5 - _SEAM).clip(0, size).astype(int)
    last = np.floor(high - 0.5 + _SEAM).clip(-1, size - 1).astype(int)
    return first, np.maximum(last + 1 - first, 0)


def _spans(corners: Array, width: int, height: int) -> tuple[Indices, Indices, Indices, Indices]:
    """For each row of each triangle: that triangle, the row, the first column and the length."""
    rising = np.take_along_axis(corners, corners[..., 1:].argsort(axis=1), axis=1)
    triangles, rows = _ranges(*_pixels_between(rising[:, 0, 1], rising[:, 2, 1], height))
    bottom, middle, top = rising[triangles].transpose(1, 2, 0)
    y = _middles(rows)

    def crossing(start: Array, end: Array) -> Array:
        """Where the row meets a side. On a level side, that is its start."""
        rise = end[1] - start[1]
        shares = np.divide(y - start[1], rise, out=np.zeros_like(y), where=abs(rise) > _SEAM)
        return np.asarray(start[0] + shares.clip(0, 1) * (end[0] - start[0]))

    long = crossing(bottom, top)
    short = crossing(middle, np.where(y < middle[1], bottom, top))
    starts, counts = _pixels_between(np.minimum(long, short), np.maximum(long, short), width)
    return triangles, rows, starts, counts
