"""Judging the model at one parameter, by each kind of tolerance that it has."""

import math
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.offline.assembled.affine import AffineProblem
from thermalblock_rb.offline.assembled.samples import Samples
from thermalblock_rb.offline.bases.level import Level
from thermalblock_rb.offline.transient.judging.analysis import Analysis, port_sizes
from thermalblock_rb.offline.transient.judging.goal import Goal, nodes_for
from thermalblock_rb.offline.transient.judging.gram import ManyResiduals
from thermalblock_rb.offline.transient.judging.peaks import relative_standing
from thermalblock_rb.offline.transient.judging.sketch import Sketch, SketchedResiduals
from thermalblock_rb.offline.transient.judging.steps import Criterion, Verdict, judge
from thermalblock_rb.offline.transient.judging.swings import (
    Swings,
    absolute_standing,
    output_sizes,
    swings_at,
)
from thermalblock_rb.offline.transient.loads import ShiftedLoads
from thermalblock_rb.online.transient.dynamics import Dynamics
from thermalblock_rb.online.transient.modes import Pencil


class Bounds(NamedTuple):
    """The largest bounds at one point, or at several."""

    measure: float  # see `Goal`
    relative: float
    outputs: Array  # in their own units, if any has a tolerance


class Judged(NamedTuple):
    size: int  # of the basis at the time
    verdict: Verdict
    bounds: Bounds
    nodes: int  # of the Gauss rule that the tolerances need there
    is_estimate: bool  # if so, its figures are only near the bounds


class _Ports(NamedTuple):
    """What is judged at one point. It does not depend on the basis."""

    inputs: Array
    probes: Array
    swings: Swings | None  # if an output has a tolerance

    def all_rows(self) -> Array:
        """Each divided by its largest weight."""
        more = [] if self.swings is None else [self.swings.inputs, self.swings.probes]
        rows = np.vstack([self.inputs, self.probes, *more])
        return np.asarray(rows / port_sizes(rows)[:, None])


class Judge:
    """Not collective."""

    def __init__(
        self,
        problem: AffineProblem,
        loads: ShiftedLoads,
        goal: Goal,
        level: Level | None,
        reaches: Mapping[str, float],
    ) -> None:
        self._problem = problem
        self._loads = loads
        self._goal = goal
        self._level = level
        self._reaches = np.array([reaches.get(output.name, 0.0) for output in problem.outputs])
        self._ports: dict[bytes, _Ports] = {}  # by the bytes of the point

    def pencil(self, dynamics: Dynamics, sample: Samples) -> Pencil:
        theta = self._loads.coefficients(sample.points[None])[0]
        return Pencil(dynamics, theta, float(sample.coercivity))

    def at(self, dynamics: Dynamics, sample: Samples, sketch: Sketch | None = None) -> Judged:
        """The bounds that runs would give, or estimates of them from a `sketch` of the system."""
        goal = self._goal
        ports = self._ports_at(dynamics, sample.points)
        inputs, probes, swings = ports
        pencil = self.pencil(dynamics, sample)
        if sketch is None:
            analysis = Analysis(pencil, partial(ManyResiduals, expected=ports.all_rows()))
        else:
            analysis = Analysis(pencil, partial(SketchedResiduals, sketch=sketch))

        relative = relative_standing(analysis, inputs, probes, self._level)
        if self._reaches.any() and len(probes):
            relative = relative.beside(relative_standing(analysis, inputs, probes[:0], self._level))
        criteria = [Criterion(relative, 1.0)]
        outputs = np.zeros(0)
        nodes = dynamics.nodes
        if swings is not None:
            absolute = absolute_standing(analysis, swings)
            criteria = [Criterion(absolute, goal.output_tols)]
            if 0 < goal.tol < math.inf:
                criteria.append(Criterion(relative, goal.tol))
            outputs = absolute.totals(absolute.whole)
            excess = (output_sizes(absolute, swings) / goal.output_tols).max()
            nodes = nodes_for(1 / max(excess, 1.0))
        verdict = judge(analysis, sample, criteria, goal.threshold)
        bounds = Bounds(verdict.worst, float(relative.totals(relative.whole).max()), outputs)
        return Judged(dynamics.system.size, verdict, bounds, nodes, is_estimate=sketch is not None)

    def _ports_at(self, dynamics: Dynamics, point: Array) -> _Ports:
        key = point.tobytes()
        if key not in self._ports:
            loads = self._loads
            inputs = loads.inputs(dynamics, point)
            swings = None
            if self._goal.is_absolute:
                theta = loads.extremes(dynamics, point)
                swings = swings_at(self._problem, dynamics, inputs, theta, self._reaches)
            self._ports[key] = _Ports(loads.acting(inputs), loads.outputs(dynamics, point), swings)
        return self._ports[key]
