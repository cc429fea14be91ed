"""A model as one array of doubles. Each record here has its `read_` function in the kernel."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from thermalblock_rb.arrays import Array
from thermalblock_rb.online.coercivity import (
    AnchoredMinTheta,
    Coercivity,
    GivenBound,
    MinTheta,
    SuccessiveConstraints,
)
from thermalblock_rb.online.energy import EnergyNorm
from thermalblock_rb.online.kernel.ports import inputs_of, probes_of
from thermalblock_rb.online.kernel.steps import steps_of
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.models.transient import dynamics_of
from thermalblock_rb.online.outputs.linear import LinearOutput
from thermalblock_rb.online.outputs.quadratic import QuadraticOutput
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.online.system import ReducedSystem
from thermalblock_rb.online.transient.distortion import Distortion
from thermalblock_rb.online.transient.dynamics import MAX_NODES, Dynamics

MAX_BANDS = 128  # RB_MAX_BANDS
TILE = 8  # RB_TILE


class Packed(NamedTuple):
    """Sizes and places count doubles."""

    data: Array
    work: int  # the scratch space of a steady query
    run: int  # the memory of a run; 0 for a steady model
    extra: int  # where a query leaves the values of the extra expressions,
    coefficients: int  # and the solution's coefficients


def pack(
    model: ReducedModel, extra: Sequence[Expression] = (), *, for_speed: bool = False
) -> Packed:
    """`for_speed` adds large matrices, which a query at high contrast otherwise forms itself."""
    model.check_consistent()
    packer, box = _Packer(model, extra, for_speed), model.parameters
    limits = np.transpose([entry.limits for entry in box.ranges])
    packer.record(np.zeros(8), limits)
    transient = dynamics_of(model)
    dynamics = 0 if transient is None else packer.dynamics(transient)
    steps, values = steps_of(packer.expressions, box.names)
    packer.parts[0][:8] = [
        *(len(box.names), len(model.steady.outputs), len(packer.expressions)),
        packer.record(steps),
        packer.coercivity(model.steady.coercivity, len(model.steady.primal.matrices)),
        packer.system(model.steady.primal),
        packer.outputs(),
        dynamics,
    ]
    thetas, systems = (
        len(packer.expressions),
        [model.steady.primal, *(d.system for d in model.steady.duals)],
    )
    work = thetas + values + 1 + sum(model.steady.primal.diagonal_norms.shape)
    work += max(_system_space(s, model.steady.systems.energies.get(s)) for s in systems)
    terms = len((transient.system if transient else model.steady.primal).matrices)
    simplex = 2 * terms * (terms + 4)
    work += simplex
    run = packer.run_space and packer.run_space + thetas + values + simplex
    packer.record(np.zeros(TILE))  # the last tile of a row may reach past its end
    return Packed(np.concatenate(packer.parts), work, run, len(model.steady.expressions), thetas)


class _Packer:
    """Each method appends a record and returns where it starts."""

    def __init__(self, model: ReducedModel, extra: Sequence[Expression], for_speed: bool) -> None:
        self._for_speed = for_speed
        self._model, self.expressions = model, [*model.steady.expressions, *extra]
        self.parts: list[Array] = []
        self.run_space = 0

    def record(self, *items: ArrayLike) -> int:
        start = sum(map(len, self.parts))
        self.parts.append(np.concatenate([[], *map(np.ravel, items)]))
        return start

    def coercivity(self, bound: Coercivity, terms: int) -> int:
        anchored: list[Array] = [np.zeros(0), np.zeros(0), np.zeros(terms)]
        if isinstance(bound, MinTheta):
            anchored = [bound.reference, np.array([bound.constant]), bound.slack]
        elif isinstance(bound, AnchoredMinTheta):
            anchored = [bound.anchors, bound.values, bound.slack]
        given = bound.index + 1 if isinstance(bound, GivenBound) else 0
        own = bound.constraints if isinstance(bound, AnchoredMinTheta) else bound
        if not isinstance(own, SuccessiveConstraints):
            return self.record([terms, given, len(anchored[1]), 0, 0], *anchored, [0] * 3 * terms)
        assert not isinstance(bound, GivenBound)
        cones = [[], *own.cones]
        rows: list[ArrayLike] = []
        for members, weights in map(own.weight_map, cones):
            rows += [len(members), np.column_stack([members, weights.T])]
        counts = [terms, 0, len(anchored[1]), len(own.values), len(cones)]
        spectra = own.lower, own.upper, own.widths
        return self.record(counts, *anchored, own.anchors, own.values, *spectra, *rows)

    def system(self, system: ReducedSystem) -> int:
        energy, rank = self._model.steady.systems.energies.get(system), system.ranks[-1]
        residual = np.pad(system.residual, ((0, 0), (0, -rank % TILE)))
        lengths = ((residual != 0) * np.arange(1, 1 + residual.shape[1])).max(axis=1, initial=0)
        longest = np.pad(lengths, (0, -len(lengths) % 4)).reshape(-1, 4).max(axis=1)
        lengths = np.repeat(longest + -longest % TILE, 4)[: len(lengths)]
        contrast, stiffnesses, sharpening = 0.0, np.zeros(0), []
        if energy is not None and energy.is_usable:
            contrast = energy.contrast
            sharpening = [energy.scales, energy.margins, energy.shifts, energy.roots.mT]
            if self._for_speed:
                padding = (0, _padded(rank + 1) - rank)
                stiffnesses = np.pad(energy.stiffnesses, ((0, 0), (0, 0), padding))
        start = self.record(
            [system.symmetric, system.lifted, system.size, len(system.matrices)],
            [len(system.loads), rank],
            *(system.matrices, system.loads, system.load_magnitudes, system.diagonal_norms),
            *(system.defects, system.noise, system.bias, system.nonzero),
            np.cumsum([0, *lengths]),
            [contrast, stiffnesses.size > 0],
        )
        gap = -(self.record() + 1) % TILE
        expansions = residual[np.arange(residual.shape[1]) < lengths[:, None]]
        self.record([gap], np.zeros(gap), expansions, stiffnesses, *sharpening)
        return start

    def outputs(self) -> int:
        duals = [
            self.record(self.system(dual.system), dual.loads, dual.load_magnitudes, dual.matrices)
            for dual in self._model.steady.duals
        ]
        start = self.record()
        for o in self._model.steady.outputs:
            if isinstance(o, QuadraticOutput):
                self.record([o.start, len(o.norms), 1], o.matrices, o.slopes, o.slacks, o.norms)
                continue
            assert type(o) is LinearOutput
            dual = 0 if o.dual is None else duals[o.dual]
            figures = [o.start, len(o.vectors), 0, dual, o.dual_start, o.rounding, o.ratio]
            self.record(figures, o.vectors, o.magnitudes, o.offsets, o.offset_magnitudes)
        return start

    def dynamics(self, dynamics: Dynamics) -> int:
        model, spectra = self._model, dynamics.spectra
        inputs, probes = inputs_of(model, dynamics), probes_of(model, dynamics)
        ports, entries = [*inputs, *probes], range(len(dynamics.nonzero))
        places: dict[Expression, int] = {}

        def place(expression: Expression) -> int:
            if expression not in places:
                places[expression] = len(self.expressions)
                self.expressions.append(expression)
            return places[expression]

        self.run_space = len(model.steady.ranges) + len(model.steady.outputs) + len(probes)
        self.run_space += _run_space(dynamics, len(inputs), len(probes))
        return self.record(
            [
                self.system(dynamics.system),
                self.coercivity(spectra.capacity, len(dynamics.capacities)),
            ],
            [len(dynamics.adjoints), len(inputs), len(probes), dynamics.has_initial],
            [dynamics.nodes, dynamics.rounding, spectra.lowest, spectra.highest],
            *(dynamics.adjoints, dynamics.capacities, spectra.sizes, spectra.skews),
            dynamics.is_rate,
            [name in model.series_names for name in model.parameters.names],
            [place(port.weights.get(k, 0.0)) for port in ports for k in entries],
            [place(port.signal) for port in ports],
            [port.owner for port in probes],
            [port.use for port in probes],
            *_distortion_record(dynamics.distortion),
        )


def _distortion_record(distortion: Distortion | None) -> list[ArrayLike]:
    if distortion is None:
        return [0.0]
    errors = [distortion.operators, distortion.capacities, distortion.loads]
    return [distortion.lumping, *errors, distortion.liftings]


def _system_space(system: ReducedSystem, energy: EnergyNorm | None) -> int:
    """At least what solving it and bounding its residual take."""
    (count, rank), n = system.residual.shape, system.size
    space = 4 * count + 2 * rank + 4 * n + len(system.matrices) + 8 * TILE
    if energy is not None and energy.is_usable:
        return int(space + max(_square_space(rank) + n * _padded(rank + 1), _square_space(n)))
    return int(space + _square_space(n))


def _padded(count: int) -> int:
    return count + -count % TILE


def _square_space(n: int) -> int:
    return (n + 3) * _padded(n + 1) + TILE


def _run_space(dynamics: Dynamics, inputs: int, probes: int) -> int:
    """At least what a run keeps, and what its start takes meanwhile."""
    system, ports, pairs = dynamics.system, inputs + probes, inputs * (probes + 1)
    (terms, n), rank = system.diagonal_norms.shape, system.ranks[-1]
    rows = (3 - system.symmetric) * n + len(system.loads)
    size = min(rows, rank)
    kept = (
        8 + pairs * (7 + 2 * MAX_BANDS) + inputs * (5 + 2 * MAX_BANDS) + (ports + 3) * (2 * n + 3)
    )
    pencil = 4 * terms + 6 * n * n + 4 * n + ports * (len(dynamics.nonzero) + 6 * n)
    residuals = rows * (rank + 2) + size * (1 + 4 * ports + 4 * n) + 2 * ports + 3 * n * n
    scratch = 6 * n * n + n * rows + (2 * MAX_NODES + 6 * ports + 24) * (n + 1) + 3 * size
    scratch += _square_space(n)
    residuals += 2 * n * n + 4 * n + 4 * ports  # for a distortion
    return int(kept + pencil + residuals + (4 + 2 * inputs) * n + scratch)
