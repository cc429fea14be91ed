"""From a case file, or from what a model stores of it, to a `Problem`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from mpi4py import MPI

from thermalblock_rb.api.defaults import BuildDefaults
from thermalblock_rb.api.full_problem import Problem
from thermalblock_rb.errors import InputError, ModelFileError
from thermalblock_rb.fem.statement.statement import Recipe
from thermalblock_rb.files.atomic import PathLike, checked_path
from thermalblock_rb.parallel.collective import Comm, on_root
from thermalblock_rb.thermal.case.case import Case
from thermalblock_rb.thermal.case.checks.units import warn_of_units
from thermalblock_rb.thermal.case.conduction import conduction_problem, discretize
from thermalblock_rb.thermal.case.enclosing.encloser import CaseEncloser
from thermalblock_rb.thermal.case.meshing import CaseMesh, file_reader, mesh_case
from thermalblock_rb.thermal.case.reader import parse_case, read_case
from thermalblock_rb.thermal.case.recipes import Refinement, refinement_of, stored_mesh
from thermalblock_rb.thermal.case.sizes import Sizes, sizes_of

# What a build aims at unless it is told otherwise, from Python and on the command line alike.
_DEFAULTS = BuildDefaults(steady_tol=1e-6, transient_tol=1e-3, max_size=200)


def load_case(path: PathLike, comm: Comm | None = None) -> Problem:
    """Read a case file and its mesh, and state its problem of heat conduction. Collective.

    `reduce(problem)` then builds the model that `thermalblock-rb build` builds: a steady one to a
    tolerance of 1e-6, or with `[time]` a transient one to 1e-3, or else to the `tol` of those
    outputs that have one. Arguments of `reduce` take the place of these defaults.

    Args:
        path: The TOML file. A mesh file that it names is looked for beside it.
        comm: The MPI communicator whose ranks share the mesh. Defaults to `MPI.COMM_WORLD`.

    Returns:
        The problem, with the case's parameters, outputs and units. A model that is built from it
        and saved holds the case and its mesh, so `thermalblock-rb verify` can check it.

    Raises:
        InputError: The case or its mesh cannot be read, or has a mistake. The message names the
            file and the line.
        NotAffineError: A value cannot be written as a sum of products of a function of the
            parameters and a function of the position, and cannot be interpolated either.

    Example:
        >>> problem = rb.load_case("examples/wall/case.toml")
        >>> model = rb.reduce(problem)
        >>> result = model.solve({"k_brick": 1.0, "h_out": 25.0, "t_out": -5.0})
        >>> print(f"{result.outputs['surface']:.2f}")
        -4.64
    """
    if comm is None:
        comm = MPI.COMM_WORLD
    if not isinstance(comm, Comm) or comm == MPI.COMM_NULL:
        raise InputError(
            f"comm must be an MPI communicator such as MPI.COMM_SELF, not {comm!r:.60}"
        )
    return case_problem(checked_path(path), comm)


def case_problem(
    path: Path, comm: Comm, show_sizes: Callable[[Sizes], None] | None = None
) -> Problem:
    """The problem of a case file. Collective.

    `show_sizes` gets the volumes and areas, on every rank.
    """
    case = on_root(comm, lambda: read_case(path))
    on_root(comm, lambda: warn_of_units(case))
    mesh = mesh_case(case, file_reader(case, path.parent, comm), comm)
    problem = _problem(case, path.name, mesh, None, show_sizes=show_sizes)
    problem.encloser = CaseEncloser(case, mesh, partial(_problem, case, path.name))
    return problem


def restore_case(recipe: Recipe, comm: Comm, *, extra_degree: int = 0) -> Problem:
    """The problem that had this `recipe`, without its files. Collective."""
    name = recipe.description.get("name")
    text = recipe.description.get("text")
    if not isinstance(name, str) or not isinstance(text, str):
        raise ModelFileError("the case stored with the model is damaged; build the model again")
    case = on_root(comm, lambda: parse_case(text, name))
    mesh = stored_mesh(case, recipe, comm)
    return _problem(case, name, mesh, refinement_of(recipe.description), extra_degree=extra_degree)


def _problem(
    case: Case,
    name: str,
    mesh: CaseMesh,
    refinement: Refinement | None,
    *,
    extra_degree: int = 0,
    show_sizes: Callable[[Sizes], None] | None = None,
) -> Problem:
    degree = refinement.degree if refinement else case.degree or mesh.outline.order
    discretization = discretize(case, mesh, degree + extra_degree)
    recipe = Recipe({"kind": "case", "name": name, "text": case.top.source}, mesh.packed)
    if refinement is not None:
        recipe.description.update(refinement.entry)
    if mesh.outline.axisymmetric:
        recipe.description["axisymmetric"] = True
    problem = conduction_problem(case, mesh.layout, discretization, recipe)
    times = (case.time.resolution, case.time.duration) if case.time else None
    problem.build_defaults = replace(_DEFAULTS, times=times, output_tols=case.output_tols)
    if show_sizes is not None:
        show_sizes(sizes_of(case, mesh.outline, mesh.layout, discretization.size))
    return problem
