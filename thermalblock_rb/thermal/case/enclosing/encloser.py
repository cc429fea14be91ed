"""The enclosures of a case, from its first mesh to its last."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from thermalblock_rb.api.full_problem import Problem
from thermalblock_rb.errors import InputError, ModelFileError
from thermalblock_rb.fem.statement.statement import Recipe
from thermalblock_rb.files.json_data import Json
from thermalblock_rb.offline.enclosures.encloser import Outcome, Request
from thermalblock_rb.offline.runtime import memory
from thermalblock_rb.offline.stopping import INFINITE_FLOW
from thermalblock_rb.online.enclosures.outputs import EnclosedOutputs, enclosed_names
from thermalblock_rb.online.formulas.completion import Completion
from thermalblock_rb.online.formulas.poles import undefined_formulas
from thermalblock_rb.online.parameters.training import training_points
from thermalblock_rb.online.provenance import Enclosing
from thermalblock_rb.parallel.collective import Comm
from thermalblock_rb.thermal.case.case import Case
from thermalblock_rb.thermal.case.enclosing import checkpoint
from thermalblock_rb.thermal.case.enclosing.adapting import Adapter, Level, quietly_meshed
from thermalblock_rb.thermal.case.enclosing.meshes.digest import mesh_digest
from thermalblock_rb.thermal.case.enclosing.meshes.straight import as_simplices, checked_bulge
from thermalblock_rb.thermal.case.enclosing.statement.primal import InfiniteEnergyError
from thermalblock_rb.thermal.case.enclosing.statement.stated import Stated
from thermalblock_rb.thermal.case.meshing import CaseMesh
from thermalblock_rb.thermal.case.recipes import Refinement, refinement_of, stored_mesh

# Unless the case states a degree, a refinement takes this one: it needs far fewer dofs.
_REFINED_DEGREE = 2


@dataclass(frozen=True)
class CaseEncloser:
    """An `Encloser` for a case on its own mesh. `state` gives its problem on another."""

    case: Case
    mesh: CaseMesh
    state: Callable[[CaseMesh, Refinement], Problem]

    def enclose(self, problem: Problem, request: Request) -> Outcome[Problem]:
        if self.case.time is not None:
            raise self.case.top["time"].error(
                "enclosures are for steady cases; build a copy without this table for them, and "
                "estimate the mesh's error in time with verify --mesh"
            )
        own_degree = int(problem.space.ufl_element().degree)
        degree = (self.case.degree or _REFINED_DEGREE) if request.refines else own_degree
        origin = mesh_digest(self.mesh) if request.refines else ""

        def keep(level: Level) -> None:
            if request.save_to is not None:
                refinement = Refinement(origin, level.refinements, degree)
                recipe = Recipe(
                    {"text": self.case.top.source} | refinement.entry, level.mesh.packed
                )
                checkpoint.keep_mesh(problem.comm, request.save_to, recipe)

        adapter = Adapter(
            comm=problem.comm,
            case=self.case,
            degree=degree,
            bulge=checked_bulge(self.case, self.mesh),
            completion=problem.completion,
            reference=problem.reference,
            request=request,
            on_level=keep,
        )
        try:
            level = adapter.first_level(*self._first_mesh(request))
        except InfiniteEnergyError as error:
            return _without_enclosures(request, dict.fromkeys(problem.completion.names, str(error)))
        omitted = _omitted(problem.completion, level.stated)
        if not level.stated.names:
            raise InputError(_nothing_to_enclose(omitted))
        for name in request.named:
            if name in omitted:
                raise InputError(
                    f"the output '{name}' can have no enclosure: {omitted[name]}; "
                    "verify --mesh estimates its error"
                )
        if request.named:  # most poles show without a solve
            box = problem.parameters
            samples = box.named_columns(training_points(box, None, request.seed))
            _refuse_poles(request, undefined_formulas(problem.completion, samples))

        reduced = adapter.reduce(level)
        tolerances = _tolerances(request, reduced.outputs, problem.completion)
        reduced = adapter.meet(reduced, tolerances)
        level = reduced.level
        widths = {name: own.half_width for name, own in reduced.widest.items()}
        record = Enclosing(
            stop_reason=reduced.stop_reason,
            refinements=level.refinements,
            tolerances=tolerances,
            half_widths=widths,
            omitted=omitted,
            detail=reduced.detail,
        )
        memory.trim_heap()
        refined = None
        if level.refinements or degree != own_degree:
            refined = self._on(level.mesh, Refinement(origin, level.refinements, degree))
        return Outcome(refined, reduced.outputs.circle, record)

    def finish(self, save_to: Path) -> None:
        checkpoint.forget_mesh(self._comm, save_to)

    def refined_by(self, description: dict[str, Json], mesh: bytes) -> Problem | None:
        recipe = Recipe(description, mesh)
        refinement = refinement_of(recipe.description)
        if refinement is None or refinement.origin != mesh_digest(self.mesh):
            return None
        return self._on(self._mesh_of(recipe, refinement), refinement)

    @property
    def _comm(self) -> Comm:
        comm: Comm = self.mesh.domain.mesh.comm
        return comm

    def _first_mesh(self, request: Request) -> tuple[CaseMesh, int]:
        """The case's own as simplices, or the one to resume from, and its number of refinements."""
        recipe = None
        if request.refines and request.resume and request.save_to is not None:
            recipe = checkpoint.kept_mesh(self._comm, request.save_to)
        refinement = None if recipe is None else refinement_of(recipe.description)
        if recipe is None or refinement is None or not refinement.steps:
            data = as_simplices(self.case, self.mesh)
            if data is None:
                return self.mesh, 0
            # Only a model that may be refined is itself built on the simplices.
            return quietly_meshed(self.case, data, self._comm), int(request.refines)
        is_same_case = recipe.description.get("text") == self.case.top.source
        if refinement.origin != mesh_digest(self.mesh) or not is_same_case:
            raise ModelFileError(
                f"cannot resume the refinement for {request.save_to}: the "
                f"{'mesh' if is_same_case else 'case'} has changed. Build it anew, without resuming"
            )
        request.job.progress.say(f"resuming on mesh {refinement.steps}")
        return self._mesh_of(recipe, refinement), refinement.steps

    def _mesh_of(self, recipe: Recipe, refinement: Refinement) -> CaseMesh:
        if not refinement.steps:
            return self.mesh
        with warnings.catch_warnings(action="ignore"):  # the first mesh has given them
            return stored_mesh(self.case, recipe, self._comm)

    def _on(self, mesh: CaseMesh, refinement: Refinement) -> Problem:
        with warnings.catch_warnings(action="ignore"):
            return self.state(mesh, refinement)


def _without_enclosures(request: Request, omitted: dict[str, str]) -> Outcome[Problem]:
    for_all = {} if request.for_all is None else dict.fromkeys(omitted, request.for_all)
    record = Enclosing(
        stop_reason=INFINITE_FLOW,
        refinements=0,
        tolerances=for_all | request.named,
        half_widths={},
        omitted=omitted,
    )
    return Outcome(None, None, record)


def _omitted(completion: Completion, stated: Stated) -> dict[str, str]:
    """Why each output without an enclosure has none."""
    names = enclosed_names(completion, stated.names)
    reasons = {}
    for name in completion.names:
        if name not in names:
            source = next(own for own in completion.sources([name]) if own in stated.omitted)
            reasons[name] = stated.omitted.get(name, f"it uses '{source}', which has none")
    return reasons


def _nothing_to_enclose(omitted: dict[str, str]) -> str:
    reasons = "".join(f"; '{name}': {reason}" for name, reason in list(omitted.items())[:3])
    return f"no output can have an enclosure: add a mean or a heat_flow to [outputs]{reasons}"


def _tolerances(
    request: Request, outputs: EnclosedOutputs, completion: Completion
) -> dict[str, float]:
    """No mesh makes a formula narrow at its pole, so the tolerance for all leaves those out."""
    undefined = _undefined(outputs, completion, request.seed) if request.refines else set()
    _refuse_poles(request, undefined)
    for_all = {}
    if request.for_all is not None:
        for_all = {name: request.for_all for name in outputs.names if name not in undefined}
    return for_all | request.named


def _refuse_poles(request: Request, undefined: set[str]) -> None:
    for name in request.named:
        if name in undefined:
            raise InputError(
                f"no half width can be met for the formula '{name}': it has a pole, or no value, "
                "within the ranges. Keep what it divides by away from 0, as by starting a power's "
                "range above 0, or give the half width to the outputs in it"
            )


def _undefined(outputs: EnclosedOutputs, completion: Completion, seed: int) -> set[str]:
    """The formulas that have a pole, or no value, within the box."""
    if not completion.formulas:
        return set()
    box = outputs.circle.theta.space
    points = training_points(box, None, seed)
    middles, _ = outputs.circle.intervals(points)
    samples = box.named_columns(points) | dict(zip(outputs.circle.names, middles.T, strict=True))
    return undefined_formulas(completion, samples)
