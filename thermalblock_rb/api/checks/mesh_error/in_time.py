"""The mesh's error in a history, from a reduced model of the finer problem.

That model is for one operator, so it is small. It has no time step, and bounds its own error.
"""

import copy
import warnings
from dataclasses import replace

import numpy as np

from thermalblock_rb.api.checks.mesh_error.report import OWN_SHARE, ROUNDING, MeshChange, largest_at
from thermalblock_rb.api.checks.mesh_error.trials import History
from thermalblock_rb.api.choices.limits import MAX_BASIS
from thermalblock_rb.api.full_problem import Problem
from thermalblock_rb.api.model import Model
from thermalblock_rb.api.reducing import reduce
from thermalblock_rb.errors import CurvedLoadWarning, FormulaWarning, ToleranceWarning
from thermalblock_rb.offline.runtime.progress import Progress
from thermalblock_rb.offline.stopping import INTERRUPTED
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.online.transient.simulation import Run

_FIRST_TOL = 1e-5  # enough for most meshes, whose errors are above 1e-3 of a step response
_LEAST_TOL = 1e-9  # near the rounding of a bound in time
_MARGIN = 10.0  # a bound in one history follows the tolerance only roughly


def changes_in_time(
    model: Model, finer: Problem, history: History, progress: Progress
) -> dict[str, MeshChange]:
    """Each output's largest change in the history. Collective."""
    assert model.times is not None
    run = history.run
    problem = _narrowed(finer, run)
    tol = _FIRST_TOL
    while True:
        # The first two were given for the model's own run, and the report has the finer bounds.
        with warnings.catch_warnings():
            for category in (CurvedLoadWarning, FormulaWarning, ToleranceWarning):
                warnings.simplefilter("ignore", category)
            reduced = reduce(
                problem,
                tol,
                MAX_BASIS,
                times=(model.times[0], model.times[1]),
                validation=0,
                allow_sampled=not model.certified,
                progress=progress,
            )
            if reduced.stop_reason == INTERRUPTED:
                raise KeyboardInterrupt
            other = reduced.simulate(run.times, run.parameters, substeps=history.substeps)
        changes = {name: _largest_change(name, history, other) for name in model.output_names}
        excess = problem.comm.bcast(max(map(_excess, changes.values())))
        if excess <= 1 or tol <= _LEAST_TOL or not reduced.tolerance_met:
            return changes
        tol = max(tol / excess / _MARGIN, _LEAST_TOL)
        progress.say(f"the finer run's own error may hide a change: again, to {tol:.0e}")


def _narrowed(problem: Problem, run: Run) -> Problem:
    """The problem with ranges that just hold the run, and without its own tolerances."""
    ranges = []
    for entry in problem.parameters.ranges:
        column = run.parameters[entry.name]
        ranges.append(entry._replace(low=float(column.min()), high=float(column.max())))
    twin = copy.copy(problem)
    twin.parameters = ParameterSpace(ranges)
    twin.reference = np.array([run.parameters[entry.name][-1] for entry in ranges])
    twin.build_defaults = replace(problem.build_defaults, output_tols={})
    twin._separated = None  # the split is made for a box
    return twin


def _largest_change(name: str, history: History, finer: Run) -> MeshChange:
    run = history.run
    rows = np.flatnonzero(history.is_compared)
    changes = finer.outputs[name] - run.outputs[name]
    k = rows[largest_at(changes[rows])]
    return MeshChange(
        parameters={key: float(column[k]) for key, column in run.parameters.items()},
        value=float(run.outputs[name][k]),
        bound=float(run.output_bounds[name][k]),
        change=float(changes[k]),
        time=float(run.times[k]),
        finer_bound=float(finer.output_bounds[name][k]),
    )


def _excess(found: MeshChange) -> float:
    """By what factor the finer run's bound should fall.

    A change that is far within the model's own bound says nothing of the mesh, however exact.
    """
    wanted = OWN_SHARE * max(abs(found.change), OWN_SHARE * found.bound)
    wanted = max(wanted, ROUNDING * abs(found.value))
    own = found.finer_bound or 0.0
    return own / wanted if 0 < wanted < own < np.inf else 1.0
