"""A polygon around the poles of the full and the reduced problem, in the upper half plane."""

import cmath
import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.online.transient.modes import Pencil

_RATIO = 2.0  # of the radii of neighbouring bands
_CLEARANCE = 4.0  # between the polygon's ends and the spectrum's
_ARC_EVERY = 3  # bands
_ARC_CHORDS = 4
_SHORT = 0.42  # a piece's half length over its centre's distance to the nearest reduced pole
_MAX_HALVINGS = 8
# Chords of a cap, which span at most 45 degrees, stay above this share of their radius.
CHORD = 0.92


class Pieces(NamedTuple):
    """On each straight piece, |v^H (A + s M) v| >= (a(v, v) + shift m(v, v)) / kappa."""

    centres: NDArray[np.complex128]
    halves: NDArray[np.complex128]
    shifts: Array
    kappas: Array
    groups: Indices  # STEADY, or 1 + its band, or 1 + the number of bands + its arc

    def distances(self, points: NDArray[Any]) -> Array:
        """[piece, point]"""
        x = (points - self.centres[:, None]) / self.halves[:, None]
        return np.asarray(abs(x - np.clip(x.real, -1, 1)) * abs(self.halves)[:, None])


STEADY = 0


class Contour:
    """The boundary of an annular sector, in bands of like radius, and the point s = 0.

    An arc joins the start of a band to its mirror image, around the right of the origin.
    """

    def __init__(self, pencil: Pencil, *, arcs: bool, up_to: float = math.inf) -> None:
        """Bands that decay faster than `up_to` are left out."""
        self._pencil, turn = pencil, (math.pi / 2 - pencil.angle) / 3
        self.slant, self._angle = math.sin(turn), math.pi / 2 + turn
        inner = pencil.slowest / _CLEARANCE
        count = math.ceil(math.log(_CLEARANCE * pencil.fastest / inner, _RATIO))
        self.radii = inner * _RATIO ** np.arange(count + 1)  # the last band is the outer cap
        self.radii = self.radii[: max(1, np.searchsorted(self.slant * self.radii, up_to))]
        self.decays = self.slant * self.radii  # each band lies left of minus this
        self.cuts = np.arange(count, 0, -_ARC_EVERY)[::-1] if arcs else np.arange(0)

        rows = [(0j, 1e-30 * inner, 0.0, 1.0, STEADY)]
        rows += self._chords(inner, self._angle, math.pi, 2, 1)
        for band, radius in enumerate(self.radii):
            if band < count:
                start = cmath.rect(radius, self._angle)
                rows.append(self._piece(start, _RATIO * start, 1 + band))
            else:
                rows += self._chords(radius, self._angle, math.pi, 2, 1 + band)
        for k, band in enumerate(self.cuts):
            group = 1 + len(self.radii) + k
            rows += self._chords(self.radii[band], 0.0, self._angle, _ARC_CHORDS, group)
        self.pieces = self._refined(Pieces(*map(np.array, zip(*rows, strict=True))))

    def integrals(self, means: Array) -> tuple[Array, Array, Array]:
        """From the mean of |H| on each piece: |H(0)|, and bounds of the integrals of
        H / (2 pi s) over each band and of H / (2 pi s^2) over each arc, with their mirror images.
        """
        pieces, bands = self.pieces, len(self.radii)
        powers = np.where(pieces.groups > bands, 2, 1)
        nearest = np.where(pieces.groups == STEADY, 1.0, pieces.distances(np.zeros(1))[:, 0])
        weights = 2 * abs(pieces.halves) / math.pi / nearest**powers
        weights[pieces.groups == STEADY] = 1.0
        members = pieces.groups == np.arange(1 + bands + len(self.cuts))[:, None]
        sums = np.tensordot(members * weights, means, 1)
        return sums[0], sums[1 : 1 + bands], sums[1 + bands :]

    def _chords(
        self, radius: float, first: float, last: float, count: int, group: int
    ) -> list[Any]:
        corners = [cmath.rect(radius, angle) for angle in np.linspace(first, last, count + 1)]
        return [self._piece(*ends, group) for ends in itertools.pairwise(corners)]

    def _piece(self, start: complex, end: complex, group: int) -> tuple[Any, ...]:
        """With the better of the bounds that hold on it."""
        pencil, centre, half = self._pencil, (start + end) / 2, (end - start) / 2
        near = abs(centre + half * min(max((-centre / half).real, -1.0), 1.0))
        far, angle = max(abs(start), abs(end)), max(abs(cmath.phase(s)) for s in (start, end))
        options = [(math.inf, 0.0)]
        if angle + pencil.angle < math.pi:  # the two summands cannot point in opposite directions
            options.append((1 / math.cos((angle + pencil.angle) / 2), near))
        if far < pencil.slowest:
            options.append((1 / (1 - far / pencil.slowest), 0.0))
        if near > pencil.fastest:
            options.append(((near + pencil.fastest) / (near - pencil.fastest), near))
        kappa, shift = min(options)
        return centre, half, shift, kappa, group

    def _refined(self, pieces: Pieces) -> Pieces:
        """Short beside the reduced poles, so that a few nodes resolve the residual."""
        for _ in range(_MAX_HALVINGS):
            gaps = abs(pieces.centres[:, None] + self._pencil.rates).min(axis=1, initial=np.inf)
            if not (is_long := abs(pieces.halves) > _SHORT * gaps).any():
                break
            halves = np.where(is_long, pieces.halves / 2, pieces.halves)
            first = pieces._replace(centres=pieces.centres - is_long * halves, halves=halves)
            second = pieces._replace(centres=pieces.centres + halves, halves=halves)
            pieces = Pieces(*(np.append(a, b[is_long]) for a, b in zip(first, second, strict=True)))
        return pieces
