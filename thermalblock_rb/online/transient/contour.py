"""A polygon around the poles of the full and the reduced problem, in the upper half plane.

See "The contour" in docs/theory/transient.md.
"""

import cmath
import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.online.transient.modes import Numbers, Pencil

_RATIO = 2.0  # of the radii of neighbouring bands
_CLEARANCE = 4.0  # the factor between the polygon's ends and the spectrum's
_ARC_EVERY = 3  # an arc is tried at every third band
_ARC_CHORDS = 4
_CAP_CHORDS = 2
_POINT = 1e-30  # the half length of the piece that stands for s = 0, over the inner radius
_SHORT = 0.42  # a piece's half length over its centre's distance to the nearest reduced pole
_MAX_HALVINGS = 8  # of a piece that is longer than that
# Chords of a cap, which span at most 45 degrees, stay above this share of their radius.
CHORD = 0.92
STEADY = 0  # the group of s = 0, and its place among the pieces


class _Piece(NamedTuple):
    """One entry of each array of `Pieces`."""

    centre: complex
    half: complex
    shift: float
    kappa: float
    group: int


class Pieces(NamedTuple):
    """Straight pieces, from centre - half to centre + half.

    On each, |v^H (A + s M) v| >= (a(v, v) + shift m(v, v)) / kappa.
    """

    centres: NDArray[np.complex128]
    halves: NDArray[np.complex128]
    shifts: Array
    kappas: Array
    groups: Indices  # STEADY, or 1 + its band, or 1 + the number of bands + its arc

    def distances(self, points: Numbers) -> Array:
        """[piece, point]: the least distance between the two."""
        x = (points - self.centres[:, None]) / self.halves[:, None]
        return np.asarray(abs(x - np.clip(x.real, -1, 1)) * abs(self.halves)[:, None])


class Integrals(NamedTuple):
    """Bounds for a function H on a contour. Each integral includes its mirror image."""

    steady: Array  # of |H(0)|
    bands: Array  # [band, ...]: of the integral of H / (2 pi s)
    arcs: Array  # [cut, ...]: of the integral of H / (2 pi s^2)


class Contour:
    """The boundary of an annular sector, in bands of like radius, and the point s = 0.

    Two rays form the sector's sides, and two caps close it. The inner cap belongs to the first
    band, and the outer cap is the last band. An arc joins the start of a band to its mirror
    image, around the right of the origin.

    Args:
        pencil: The problem whose poles are enclosed.
        arcs: Whether to add arcs.
        up_to: Bands that decay faster than this are left out.

    Attributes:
        slant: The least |Re s| / |s| on the bands.
        radii: Where each band starts.
        decays: Each band lies left of minus this.
        cuts: The bands at whose start there is an arc.
        pieces: The straight pieces of all these.
    """

    def __init__(self, pencil: Pencil, *, arcs: bool, up_to: float = math.inf) -> None:
        self._pencil = pencil
        turn = (math.pi / 2 - pencil.angle) / 3  # a third of the way from the axis to the poles
        self._angle = math.pi / 2 + turn  # of the ray
        self.slant = math.sin(turn)
        inner = pencil.slowest / _CLEARANCE
        outer_cap = math.ceil(math.log(_CLEARANCE * pencil.fastest / inner, _RATIO))
        radii = inner * _RATIO ** np.arange(outer_cap + 1)
        self.radii = radii[: max(1, np.searchsorted(self.slant * radii, up_to))]
        self.decays = self.slant * self.radii
        self.cuts = np.arange(outer_cap, 0, -_ARC_EVERY)[::-1] if arcs else np.arange(0)
        self.pieces = self._refined(self._polygon(inner, outer_cap))

    def integrals(self, means: Array) -> Integrals:
        """From the mean of |H| on each piece, along the first axis of `means`."""
        pieces = self.pieces
        bands = len(self.radii)
        is_steady = pieces.groups == STEADY
        powers = np.where(pieces.groups > bands, 2, 1)
        nearest = np.where(is_steady, 1.0, pieces.distances(np.zeros(1))[:, 0])
        weights = 2 * abs(pieces.halves) / math.pi / nearest**powers
        weights[is_steady] = 1.0
        members = pieces.groups == np.arange(1 + bands + len(self.cuts))[:, None]
        sums = np.tensordot(np.where(members, weights, 0.0), means, 1)
        return Integrals(sums[STEADY], sums[1 : 1 + bands], sums[1 + bands :])

    def _polygon(self, inner: float, outer_cap: int) -> Pieces:
        """The origin, the inner cap, the bands, and the arcs."""
        pieces = [_Piece(0j, _POINT * inner, shift=0.0, kappa=1.0, group=STEADY)]
        pieces += self._cap(inner, group=1)
        for band, radius in enumerate(self.radii):
            if band < outer_cap:
                start = cmath.rect(radius, self._angle)
                pieces.append(self._piece(start, _RATIO * start, group=1 + band))
            else:
                pieces += self._cap(radius, group=1 + band)
        for k, band in enumerate(self.cuts):
            angles = np.linspace(0.0, self._angle, _ARC_CHORDS + 1)
            pieces += self._chords(self.radii[band], angles, group=1 + len(self.radii) + k)
        return Pieces(*map(np.array, zip(*pieces, strict=True)))

    def _cap(self, radius: float, group: int) -> list[_Piece]:
        return self._chords(radius, np.linspace(self._angle, math.pi, _CAP_CHORDS + 1), group)

    def _chords(self, radius: float, angles: Array, group: int) -> list[_Piece]:
        corners = [cmath.rect(radius, angle) for angle in angles]
        return [self._piece(start, end, group) for start, end in itertools.pairwise(corners)]

    def _piece(self, start: complex, end: complex, group: int) -> _Piece:
        """With the least kappa that is known to hold on it."""
        pencil = self._pencil
        centre = (start + end) / 2
        half = (end - start) / 2
        near = abs(centre + half * min(max((-centre / half).real, -1.0), 1.0))  # the least |s|
        far = max(abs(start), abs(end))
        angle = max(abs(cmath.phase(start)), abs(cmath.phase(end)))
        options = [(math.inf, 0.0)]  # of kappa and shift
        if angle + pencil.angle < math.pi:  # the two summands cannot point in opposite directions
            options.append((1 / math.cos((angle + pencil.angle) / 2), near))
        if far < pencil.slowest:  # A dominates
            options.append((1 / (1 - far / pencil.slowest), 0.0))
        if near > pencil.fastest:  # s M dominates
            options.append(((near + pencil.fastest) / (near - pencil.fastest), near))
        kappa, shift = min(options)
        return _Piece(centre, half, shift, kappa, group)

    def _refined(self, pieces: Pieces) -> Pieces:
        """Halve the pieces that are long beside a reduced pole, so that a few nodes resolve it."""
        for _ in range(_MAX_HALVINGS):
            gaps = abs(pieces.centres[:, None] + self._pencil.rates).min(axis=1, initial=np.inf)
            is_long = abs(pieces.halves) > _SHORT * gaps
            if not is_long.any():
                break
            halves = np.where(is_long, pieces.halves / 2, pieces.halves)
            moved = np.where(is_long, pieces.centres - halves, pieces.centres)
            # A first half takes the place of its piece, and a second half is appended.
            first = pieces._replace(centres=moved, halves=halves)
            second = pieces._replace(centres=pieces.centres + halves, halves=halves)
            pieces = Pieces(*(np.append(a, b[is_long]) for a, b in zip(first, second, strict=True)))
        return pieces
