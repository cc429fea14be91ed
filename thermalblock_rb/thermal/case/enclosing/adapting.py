"""Refining a case's mesh until the enclosures are narrow enough over the whole box.

The reduced model shows at which points they are too wide. Full solves at those few points guide
the refinement, and the model is built again only once they are satisfied.
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError, SolverError
from thermalblock_rb.meshes.data import MeshData
from thermalblock_rb.meshes.stored import pack
from thermalblock_rb.offline.enclosures.encloser import Request
from thermalblock_rb.offline.enclosures.search import search_pairs
from thermalblock_rb.offline.enclosures.widths import (
    Demand,
    Verdict,
    Widest,
    bulk,
    demands,
    judge,
    widest,
)
from thermalblock_rb.offline.runtime import memory
from thermalblock_rb.offline.solvers.petsc import Method
from thermalblock_rb.offline.stopping import (
    FAILED,
    INTERRUPTED,
    MEMORY_LIMIT,
    ROUND_OFF,
    SINGULAR,
    TOLERANCE,
)
from thermalblock_rb.online.enclosures.outputs import EnclosedOutputs
from thermalblock_rb.online.formulas.completion import Completion
from thermalblock_rb.parallel.collective import Comm, total
from thermalblock_rb.thermal.case.case import Case
from thermalblock_rb.thermal.case.enclosing.memory import Measured, first_that_fits, needs
from thermalblock_rb.thermal.case.enclosing.meshes.refining import refined
from thermalblock_rb.thermal.case.enclosing.singular import Trend, curable, worst_place
from thermalblock_rb.thermal.case.enclosing.statement.stated import Stated
from thermalblock_rb.thermal.case.meshing import CaseMesh, refined_mesh

_AIM = 0.92  # of the tolerance, for full solves; the reduction adds a little
_GAIN = 0.5  # about the share of its blame that a cell loses when it is split
_LEAST_BULK = 0.15
_MOST_BULK = 0.7
# If full solves are narrower than this share of the reduced model, the mesh is not the cause.
_NOT_THE_MESH = 0.5


class Level(NamedTuple):
    mesh: CaseMesh
    stated: Stated
    refinements: int
    method: Method


class Stop(NamedTuple):
    """Why a refinement ends above its tolerance."""

    reason: str
    detail: str | None = None


class Reduced(NamedTuple):
    """The enclosures on a mesh."""

    level: Level
    outputs: EnclosedOutputs
    widest: dict[str, Widest]
    stop_reason: str
    detail: str | None = None

    def stopped(self, stop: Stop) -> "Reduced":
        return self._replace(stop_reason=stop.reason, detail=stop.detail)


def quietly_meshed(case: Case, data: MeshData, comm: Comm) -> CaseMesh:
    """A mesh that comes from the case's own, which has given all warnings. Collective."""
    with warnings.catch_warnings(action="ignore"):
        return refined_mesh(case, data, pack(data, comm), comm)


@dataclass(frozen=True)
class Adapter:
    """Every method is collective. `on_level` is told of each finer mesh."""

    comm: Comm
    case: Case
    degree: int
    bulge: float  # see `checked_bulge`
    completion: Completion
    reference: Array
    request: Request
    on_level: Callable[[Level], None]

    def first_level(self, mesh: CaseMesh, refinements: int) -> Level:
        """Refuses a mesh that memory has no room for."""
        stated = self._stated(mesh)
        needed = needs(self.comm, stated, stated.cells, self.request.solver, None)
        method = first_that_fits(self.comm, needed)
        if method is None:
            method = min(needed, key=needed.__getitem__)
            mend = "use more nodes, or start from a coarser mesh with a half width to refine to"
            memory.require(self.comm, needed[method], "enclosing the solution on this mesh", mend)
        return Level(mesh, stated, refinements, method)

    def reduce(self, level: Level) -> Reduced:
        job = self.request.job
        with job.progress.stage("enclosures"):
            with level.stated.solvers(level.method) as full:
                circle, reason = search_pairs(full, self.reference, job, self.request.seed)
            outputs = EnclosedOutputs(circle, self.completion)
            found = self.comm.bcast(widest(outputs, self.request.seed))
        return Reduced(level, outputs, found, reason)

    def meet(self, reduced: Reduced, tolerances: Mapping[str, float]) -> Reduced:
        """From these enclosures to ones within the tolerances, or as near as it gets."""
        trend = Trend()
        while wanted := self.comm.bcast(demands(reduced.outputs, reduced.widest, tolerances)):
            verdict = self._judge(reduced.level, wanted, trend)
            if verdict is None:
                return reduced.stopped(Stop(INTERRUPTED))
            if verdict.excess <= _NOT_THE_MESH * max(demand.excess for demand in wanted):
                is_whole = reduced.stop_reason == TOLERANCE
                return reduced.stopped(Stop(ROUND_OFF)) if is_whole else reduced
            level, stop = self._refine_for(wanted, reduced.level, verdict, trend)
            # After a signal there is no time for a model on the finer mesh, which is kept anyway.
            if level is not reduced.level and stop != Stop(INTERRUPTED):
                try:
                    finer = self.reduce(level)
                except SolverError as error:
                    return reduced.stopped(Stop(FAILED, str(error)))
                if finer.stop_reason == INTERRUPTED:
                    return reduced.stopped(Stop(INTERRUPTED))
                reduced = finer
            if stop is not None:
                return reduced.stopped(stop)
        return reduced

    def _stated(self, mesh: CaseMesh) -> Stated:
        with self.request.job.progress.stage("enclosures"):
            return Stated(self.case, mesh, self.degree, self.completion.solved, self.bulge)

    def _refine_for(
        self, wanted: list[Demand], level: Level, verdict: Verdict, trend: Trend
    ) -> tuple[Level, Stop | None]:
        """At least once. Returns the last mesh, and why it stopped if that is not fine enough."""
        while True:
            simplices = level.stated.simplices
            blame = curable(simplices, verdict.blame)
            if blame is None or trend.is_hopeless:
                return level, Stop(SINGULAR, worst_place(simplices, verdict.blame, self.case.scale))
            try:
                finer = self._finer(level, verdict._replace(blame=blame))
                if finer is None:
                    return level, Stop(MEMORY_LIMIT)
                judged = self._judge(finer, wanted, trend)
            except (SolverError, InputError) as error:
                return level, Stop(FAILED, str(error))
            if judged is None:
                return level, Stop(INTERRUPTED)
            level = finer
            verdict = judged
            self.on_level(level)
            if verdict.excess <= _AIM:
                return level, None

    def _judge(self, level: Level, wanted: list[Demand], trend: Trend) -> Verdict | None:
        """None if a signal has come."""
        progress, interrupted = self.request.job
        with progress.stage("refinement"), level.stated.solvers(level.method) as full:
            verdict = judge(full, wanted, _AIM, interrupted)
        if verdict is not None:
            trend.add(level.stated.dofs, verdict.excess)
            needed = trend.needed_dofs
            forecast = f"; at this rate it needs {float(f'{needed:.2g}'):,.0f}" if needed else ""
            progress.say(
                f"mesh {level.refinements}: '{verdict.name}' is {verdict.excess:.3g} times as wide "
                f"as its tolerance, with {level.stated.dofs:,} dofs{forecast}"
            )
        return verdict

    def _finer(self, level: Level, verdict: Verdict) -> Level | None:
        """None if memory has no room for it."""
        share = np.clip((1 - _AIM / verdict.excess) / _GAIN, _LEAST_BULK, _MOST_BULK)
        with self.request.job.progress.stage("refinement"):
            data = refined(level.mesh, bulk(self.comm, verdict.blame, share), self.case.scale)
            stated = level.stated
            entries = verdict.factor_entries
            measured = None if entries is None else Measured(stated.cells, entries)
            cells = int(total(self.comm, len(data.cells)))
            needed = needs(self.comm, stated, cells, self.request.solver, measured)
            method = first_that_fits(self.comm, needed)
            if method is None:
                return None
            mesh = quietly_meshed(self.case, data, self.comm)
        return Level(mesh, self._stated(mesh), level.refinements + 1, method)
