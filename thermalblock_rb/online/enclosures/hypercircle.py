"""Enclosures from pairs of a potential and a flux, after Prager and Synge."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, require_shapes
from thermalblock_rb.online.enclosures.fields import ReducedFields
from thermalblock_rb.online.misfits import Misfits, distinct, equal, within
from thermalblock_rb.online.parameters.coefficients import Coefficients
from thermalblock_rb.online.parameters.expression import Expression, names_in
from thermalblock_rb.online.parameters.ranges import ParameterSpace, Range

# The allowance for the rounding of coefficients and of sums, relative to the sizes of their terms.
ROUNDING = 2.0**-37
_NUMBERS = 2**21  # in the largest temporary array of a batch


@dataclass(frozen=True)
class Drive:
    """What drives one problem: which data, and the expressions that give their coefficients.

    Attributes:
        drops: The numbers of its given temperatures, which are the potentials' liftings.
        loads: Those of its given heat, which are the fluxes' liftings.
        offsets: The number of terms that an output has whatever the temperature.
        start: The first of its expressions. They follow in the order above.
    """

    drops: list[int]
    loads: list[int]
    offsets: int
    start: int

    @property
    def stop(self) -> int:
        return self.start + len(self.drops) + len(self.loads) + self.offsets


class Data(NamedTuple):
    """The coefficients at some points. Problem 0 is the user's, and the others are its duals."""

    terms: Array  # [point, term]
    drops: Array  # [point, problem, drop]
    loads: Array  # [point, problem, load]
    offsets: Array  # [point, problem]
    offset_sizes: Array


def data_of(theta: Array, terms: int, drives: list[Drive], drops: int, loads: int) -> Data:
    """From the values [point, expression], for so many terms, drops and loads."""
    shape = (len(theta), len(drives))
    data = Data(
        theta[:, :terms], *(np.zeros((*shape, n)) for n in (drops, loads)), *np.zeros((2, *shape))
    )
    for k, drive in enumerate(drives):
        first_load = drive.start + len(drive.drops)
        first_offset = first_load + len(drive.loads)
        data.drops[:, k, drive.drops] = theta[:, drive.start : first_load]
        data.loads[:, k, drive.loads] = theta[:, first_load:first_offset]
        data.offsets[:, k] = theta[:, first_offset : drive.stop].sum(axis=1)
        data.offset_sizes[:, k] = abs(theta[:, first_offset : drive.stop]).sum(axis=1)
    return data


class Pairs(NamedTuple):
    """The best reduced potential and flux of each problem. The arrays are [point, problem, ...]."""

    coefficients: Array  # of the potential
    flux_coefficients: Array
    drops: Array  # the potential's, weighted with the roots of the terms' coefficients
    gaps: Array  # the flux less that of the potential, in the same norm
    drop_rounding: Array
    gap_rounding: Array


@dataclass(repr=False, eq=False)
class Hypercircle:
    """Encloses some outputs of the exact solution, at a cost that does not depend on the mesh.

    Attributes:
        ranges: The box.
        expressions: The terms' coefficients, which are positive, and then those of the drives.
        names: Of the outputs.
        drives: That of the user's problem, and then that of each output's dual.
        potentials: The conforming temperatures.
        fluxes: The fluxes that balance the loads.
        load_sizes: Bounds the sizes of the terms that each of the potentials' forces was a sum of.
    """

    ranges: list[Range]
    expressions: list[Expression]
    names: list[str]
    drives: list[Drive]
    potentials: ReducedFields
    fluxes: ReducedFields
    load_sizes: Array

    def __post_init__(self) -> None:
        require_shapes(load_sizes=(self.load_sizes, self.potentials.forces.shape))
        self.theta = Coefficients(self.expressions, ParameterSpace(self.ranges))

    def misfits(self) -> Misfits:
        """The places where its parts do not fit together."""
        potentials = self.potentials
        fluxes = self.fluxes
        parameters = self.theta.space.names
        for expression in self.expressions:
            yield from within("enclosures.expressions", sorted(names_in(expression)), parameters)
        yield from equal("enclosures.fluxes.ends", fluxes.ends, potentials.ends)
        yield from equal("the number of the loads", len(potentials.forces), fluxes.lifted)
        yield from equal("the number of the drops", len(fluxes.forces), potentials.lifted)
        yield from equal("the number of drives", len(self.drives), len(self.names) + 1)
        yield from distinct("enclosures.names", self.names)
        start = len(potentials.ends)
        for drive in self.drives:
            yield from equal("the start of a drive", drive.start, start)
            yield from within("a drive's offsets", [drive.offsets], range(len(self.expressions)))
            yield from within("a drive's drops", drive.drops, range(potentials.lifted))
            yield from within("a drive's loads", drive.loads, range(fluxes.lifted))
            yield from distinct("a drive's drops", drive.drops)
            yield from distinct("a drive's loads", drive.loads)
            start = drive.stop
        yield from equal("the number of enclosures.expressions", len(self.expressions), start)
        if any((a < 0).any() for a in (potentials.rounding, fluxes.rounding, self.load_sizes)):
            yield "an allowance of the enclosures is negative"

    @property
    def chunk(self) -> int:
        """How many points to work on at a time."""
        width = max(self.potentials.coordinates.shape[1], self.fluxes.coordinates.shape[1])
        numbers = max(width**2, len(self.drives) * self.potentials.ends[-1], 1)
        return max(_NUMBERS // numbers, 1)

    def data(self, points: Array) -> Data:
        """At rows of points."""
        counts = self.potentials.lifted, self.fluxes.lifted
        return data_of(self.theta(points), len(self.potentials.ends), self.drives, *counts)

    def pairs(self, data: Data) -> Pairs:
        """Each gap is a difference of coordinates, and is squared only then: the stable form."""
        weights = data.terms
        resistances = 1 / weights
        u = self.potentials.best(weights, data.drops, data.loads)
        p = self.fluxes.best(resistances, data.loads, data.drops)
        drops = self.potentials.weighted(weights, u)
        drop_rounding = self.potentials.allowance(weights, u)
        return Pairs(
            coefficients=u,
            flux_coefficients=p,
            drops=drops,
            gaps=self.fluxes.weighted(resistances, p) - drops,
            drop_rounding=drop_rounding,
            gap_rounding=drop_rounding + self.fluxes.allowance(resistances, p),
        )

    def intervals(self, points: Array) -> tuple[Array, Array]:
        """[point, output]: the middles and the half widths, at rows of points."""
        middles = np.empty((len(points), len(self.names)))
        halves = np.empty_like(middles)
        for start in range(0, len(points), self.chunk):
            rows = slice(start, start + self.chunk)
            with np.errstate(over="ignore", invalid="ignore"):
                middles[rows], halves[rows] = self._intervals(self.data(points[rows]))
        is_known = np.isfinite(middles) & np.isfinite(halves)
        return np.where(is_known, middles, 0.0), np.where(is_known, halves, np.inf)

    def _intervals(self, data: Data) -> tuple[Array, Array]:
        pairs = self.pairs(data)
        u = pairs.coefficients
        middles = (
            data.offsets[:, 1:]
            + _crossed(data.loads, u @ self.potentials.forces.T)
            - np.vecdot(pairs.drops[:, :1], pairs.drops[:, 1:])
            + np.vecdot(pairs.gaps[:, :1], pairs.gaps[:, 1:]) / 2
        )
        gaps = np.linalg.norm(pairs.gaps, axis=2)
        norms = np.linalg.norm(pairs.drops, axis=2)
        sizes = (
            data.offset_sizes[:, 1:]
            + _crossed(abs(data.loads), abs(u) @ self.load_sizes.T)
            + norms[:, :1] * norms[:, 1:]
            + gaps[:, :1] * gaps[:, 1:]
        )
        halves = (
            gaps[:, :1] * gaps[:, 1:] / 2
            + _moved(gaps, pairs.gap_rounding)
            + _moved(norms, pairs.drop_rounding)
            + ROUNDING * sizes
        )
        return middles, halves


def _crossed(loads: Array, on_potentials: Array) -> Array:
    """[point, output]: l(u) + L(w), from two arrays [point, problem, load]."""
    of_duals = np.vecdot(loads[:, 1:], on_potentials[:, :1])
    return np.asarray(of_duals + np.vecdot(loads[:, :1], on_potentials[:, 1:]))


def _moved(norms: Array, errors: Array) -> Array:
    """How far these errors can move a product of the first problem's field with a dual's."""
    return errors[:, :1] * (norms[:, 1:] + errors[:, 1:]) + norms[:, :1] * errors[:, 1:]
