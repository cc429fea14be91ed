"""The offline phase of a transient model."""

import warnings
from dataclasses import replace

import numpy as np

from thermalblock_rb.offline.duals import OutputPlan, reduce_outputs
from thermalblock_rb.offline.greedy import Greedy
from thermalblock_rb.offline.reduction import Reduction
from thermalblock_rb.offline.space import ReducedSpace
from thermalblock_rb.offline.stopping import MAX_SIZE, PLATEAU, STALLS
from thermalblock_rb.offline.transient.lumped import with_distortion
from thermalblock_rb.offline.transient.shifted import Goal, ShiftedSpace
from thermalblock_rb.offline.transient.spectra import confirmed_spectra
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.models.solver import SteadySolver
from thermalblock_rb.online.models.transient import TransientModel
from thermalblock_rb.online.outputs.dual import Dual
from thermalblock_rb.online.provenance import Provenance
from thermalblock_rb.online.system import ReducedSystem
from thermalblock_rb.online.transient.dynamics import Dynamics

_FRESH = 4  # a step response costs far more than a steady query, so fewer validate
_CANDIDATES = 6
_WORSE = 4.0  # a bound may go up and down by less than this as vectors are added


class TransientReduction(Reduction):
    def run(self, provenance: Provenance) -> tuple[ReducedModel, ReducedSpace]:
        problem, settings = self._problem, self._settings
        assert settings.times is not None
        with self._progress.stage("coercivity"):
            spectra = confirmed_spectra(self._truth, self._points, self._job.interrupted)
        goal = Goal(settings.tol, settings.max_size, settings.times)
        space = ShiftedSpace(self._truth, spectra, goal, self._progress)
        self._validation = -(-settings.validation // _FRESH)
        # Points that differ only in what a series can change have the same step responses.
        fixed = space.dynamics.fixed_names(space.expressions)
        keys = settings.training[::-1] * np.isin(problem.parameters.names, list(fixed))
        kept = np.sort(np.unique(np.pad(keys, ((0, 0), (0, 1))), axis=0, return_index=True)[1])
        self._settings = replace(settings, training=settings.training[::-1][kept])
        greedy = self._search("primal", space, None, settings.tol, settings.max_size)
        for vector, noise in space.first_vectors():
            greedy.start_with(vector, noise)
        reason = greedy.run("greedy", iter(()))
        size, reason = _best_size(greedy, space, reason)
        space.reduced.release_residual_space()

        dynamics = space.dynamics
        primal, duals = _steady_part(dynamics, len(problem.loads))
        self._check_coercivity(primal)
        plan = OutputPlan({}, [list(range(len(problem.outputs)))])
        steady = SteadySolver(
            list(problem.parameters.ranges),
            space.expressions,
            primal,
            self._coercivity,
            reduce_outputs(space.reduced, plan),
            duals,
        )
        model = TransientModel(
            steady=steady,
            stop_reason=settings.limit_reason if reason == MAX_SIZE else reason,
            history=greedy.history,
            provenance=self._completed(provenance, len(greedy.training.points)),
            dynamics=dynamics,
        )
        if size < space.size:
            if not problem.symmetric:
                warnings.warn(
                    f"the bound grew again beyond {size} vectors, so the model ends there. The "
                    "usual cause is rounding in nearly parallel modes, as with strong advection",
                    stacklevel=2,
                )
            model = replace(model.truncate(size), stop_reason=reason)
        return model, space.reduced


def _best_size(greedy: Greedy, space: ShiftedSpace, reason: str) -> tuple[int, str]:
    """A smaller size and the cause, if the floor has risen with further vectors."""
    last = greedy.history[-1] = space.worst_bound(greedy.training, space.size)
    if reason not in (MAX_SIZE, *STALLS):
        return space.size, reason
    cause = greedy.stall_reason() if reason == MAX_SIZE else reason
    if cause == PLATEAU:  # far above the floor, so a larger basis will bring the bound down again
        return space.size, reason
    # The history has judged only some points at each size, so its best sizes are candidates.
    sizes = np.argsort(greedy.history)[:_CANDIDATES].tolist()
    bound, size = min((space.worst_bound(greedy.training, n), n) for n in sizes)
    if not bound < min(last / _WORSE, 1.0):  # a bound that says nothing is worth no vectors
        return space.size, reason
    greedy.history[size] = bound
    return size, cause


def _steady_part(dynamics: Dynamics, count: int) -> tuple[ReducedSystem, list[Dual]]:
    """The systems at s = 0. The one basis serves as the dual of all outputs too."""
    system, j = dynamics.system, dynamics.system.lifted
    primal = system.selection(np.arange(count), np.arange(len(dynamics.adjoints)), lifted=True)
    if dynamics.distortion is not None:
        primal = with_distortion(primal, dynamics.distortion)
    if not len(outputs := np.flatnonzero(~dynamics.is_input & ~dynamics.is_rate)):
        return primal, []
    adjoint = system.selection(outputs, np.array(dynamics.adjoints), lifted=False)
    if dynamics.distortion is not None:
        adjoint = with_distortion(adjoint, dynamics.distortion)
    matrices = primal.matrices[:, j:].transpose(2, 0, 1).copy()
    return primal, [Dual(adjoint, matrices, primal.loads[:, j:], primal.load_magnitudes[:, j:])]
