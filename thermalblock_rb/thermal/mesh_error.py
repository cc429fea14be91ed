"""`estimate_mesh_error`: a model beside its own case with elements of one degree more."""

from collections.abc import Mapping
from functools import cache

from mpi4py import MPI

from numpy.typing import ArrayLike

from thermalblock_rb.api.checks.mesh_error.in_time import changes_in_time
from thermalblock_rb.api.checks.mesh_error.report import MeshEstimate
from thermalblock_rb.api.checks.mesh_error.steady import steady_figures
from thermalblock_rb.api.checks.mesh_error.trials import chosen_trials
from thermalblock_rb.api.full_problem import Problem
from thermalblock_rb.api.model import Model
from thermalblock_rb.errors import InputError
from thermalblock_rb.offline.runtime.progress import Progress
from thermalblock_rb.parallel.collective import Comm
from thermalblock_rb.thermal.restoring import can_restore, own_problem, restored


def estimate_mesh_error(
    model: Model,
    values: Mapping[str, ArrayLike] | None = None,
    *,
    t: ArrayLike | None = None,
    substeps: int = 1,
    samples: int | None = None,
    seed: int = 0,
    finer: Problem | None = None,
    comm: Comm | None = None,
    progress: bool | Progress = False,
) -> MeshEstimate:
    """Estimate the mesh's error in each output, by its change with one degree more. Collective.

    This is what `thermalblock-rb verify --mesh` prints. The change is an estimate, and no bound.
    A steady output that has an enclosure gets that instead, which is proved. A transient model is
    also compared in time: in your history, or else after a step of its inputs.

    Args:
        model: A model of a case, from `reduce` or `load`. Any other needs `finer`.
        values: Your operating point, with a number for each parameter. With `t`, they are as for
            `Model.simulate`. By default the reference point and random ones are used.
        t: The times of your history, as for `Model.simulate`. The outputs are compared at these,
            and no steady state is.
        substeps: As for `Model.simulate`. It goes with `t`.
        samples: The number of points if no `values` are given, 3 by default. The first is the
            reference point.
        seed: Of the random points.
        finer: The problem to compare with: the model's own on a finer mesh or of a higher degree,
            with the same parameters and outputs. By default it is made from the model's case.
        comm: The ranks that solve the case again, for a loaded model. Defaults to
            `MPI.COMM_WORLD`. A model from `reduce` uses those of its problem.
        progress: Whether to show bars on standard error.

    Returns:
        A `MeshEstimate`, with the points that were used and each output's figure.

    Raises:
        InputError: An argument is invalid or does not go with another, the model has no outputs,
            it is of no case and has no `finer`, or the finer problem would not fit in memory.
        ParameterError: A value is missing, unknown or out of range.
        ModelFileError: The basis file, which holds a loaded model's mesh, cannot be read.
        SolverError: A solve does not converge, or runs out of memory.

    Example:
        >>> model = rb.reduce(rb.load_case("examples/wall/case.toml"))
        >>> found = rb.estimate_mesh_error(model, {"k_brick": 1.0, "h_out": 25.0, "t_out": -5.0})
        >>> abs(found.estimates["loss"].change) < 1e-6
        True
    """
    if not isinstance(model, Model) or not isinstance(finer, Problem | None):
        raise InputError("call estimate_mesh_error(model), with a Problem if you give finer")
    if not isinstance(comm, Comm | None) or comm == MPI.COMM_NULL:
        raise InputError(
            f"comm must be an MPI communicator such as MPI.COMM_SELF, not {comm!r:.60}"
        )
    if finer is None and not can_restore(model):
        raise InputError(
            "the model was built from forms, and not from a case: give as finer the same problem "
            "on a finer mesh or with elements of a higher degree"
        )
    trials = chosen_trials(model, values, t, substeps, samples, seed)
    if finer is not None:
        _check_finer(model, finer)
    known = finer or own_problem(model)
    if known is not None and comm not in (None, known.comm):
        raise InputError("comm goes with a loaded model alone: a problem has its own ranks")
    ranks = known.comm if known else comm or MPI.COMM_WORLD
    shown = progress
    if not isinstance(shown, Progress):
        shown = Progress(visible=bool(progress) and ranks.rank == 0)

    @cache  # no mesh is read where every output has an enclosure
    def problem() -> Problem:
        with shown.stage("mesh"):
            return finer or restored(model, ranks, extra_degree=1)

    enclosures, estimates = steady_figures(model, problem, trials.points, shown)
    history = trials.history
    return MeshEstimate(
        points=[model.parameters.named_point(point) for point in trials.points],
        origins=trials.origins,
        enclosures=enclosures,
        estimates=estimates,
        history=history.words if history else None,
        estimates_in_time=changes_in_time(model, problem(), history, shown) if history else {},
        certified=model.certified,
        _units=dict(model.units.outputs),
        _finer="on the finer problem" if finer else "with elements of one degree more",
    )


def _check_finer(model: Model, finer: Problem) -> None:
    names = {
        "parameters": (model.parameters.names, finer.parameters.names),
        "outputs": (model.output_names, finer.completion.names),
    }
    for kind, (own, other) in names.items():
        if differing := sorted(set(own) ^ set(other)):
            raise InputError(
                f"finer must have the model's {kind}, but only one has '{differing[0]}'"
            )
    if model.times is not None and finer.m is None:
        raise InputError("the model is transient, so finer needs the capacity form m")
