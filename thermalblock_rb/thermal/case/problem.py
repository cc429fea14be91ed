"""From a case file, or from what a model stores of it, to a `Problem`."""

import zipfile
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np

from thermalblock_rb.api.defaults import BuildDefaults
from thermalblock_rb.api.full_problem import Problem
from thermalblock_rb.errors import InputError, ModelFileError
from thermalblock_rb.fem.statement.statement import Recipe
from thermalblock_rb.files.atomic import PathLike, checked_path
from thermalblock_rb.meshes.data import MeshData, extent
from thermalblock_rb.meshes.files import find_file, read_mesh
from thermalblock_rb.meshes.formats.attributes import NO_TAGS, SeveralTagsError
from thermalblock_rb.meshes.outline import Outline
from thermalblock_rb.meshes.stored import pack, unpack
from thermalblock_rb.meshes.survey import survey
from thermalblock_rb.meshes.team import Team
from thermalblock_rb.parallel.collective import Comm, on_root
from thermalblock_rb.thermal.case.case import Case, Layout
from thermalblock_rb.thermal.case.checks.parameters import check_parameters
from thermalblock_rb.thermal.case.checks.positions import check_local_values
from thermalblock_rb.thermal.case.conduction import conduction_problem, discretize
from thermalblock_rb.thermal.case.geometry.box import box_domain, box_outline, with_regions
from thermalblock_rb.thermal.case.geometry.domain import Domain, distribute
from thermalblock_rb.thermal.case.geometry.layers import align
from thermalblock_rb.thermal.case.geometry.regions import selections
from thermalblock_rb.thermal.case.geometry.source import Box, MeshFile
from thermalblock_rb.thermal.case.geometry.stretch import check_stretch
from thermalblock_rb.thermal.case.layout import lay_out, names_own_groups
from thermalblock_rb.thermal.case.reader import parse_case, read_case
from thermalblock_rb.thermal.case.sizes import Sizes, sizes_of

# What a build aims at unless it is told otherwise, from Python and on the command line alike.
_DEFAULTS = BuildDefaults(steady_tol=1e-6, transient_tol=1e-3, max_size=200)


def load_case(path: PathLike, comm: Comm | None = None) -> Problem:
    """Read a case file and its mesh, and state its problem of heat conduction. Collective.

    `reduce(problem)` then builds the model that `thermalblock-rb build` builds: a steady one to a
    tolerance of 1e-6, or with `[time]` a transient one to 1e-3, with at most 200 vectors.
    Arguments that are given to `reduce` take the place of these defaults.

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
    folder = path.parent

    def find(source: MeshFile) -> tuple[Path, Path | None]:
        facets = None if source.facets is None else find_file(folder, source.facets)
        return find_file(folder, source.file), facets

    def read(source: MeshFile) -> tuple[MeshData, bytes]:
        team = Team(comm)
        files = on_root(comm, lambda: find(source))
        try:
            data = read_mesh(*files, source.attribute, team, name=source.name)
        except SeveralTagsError:
            if source.attribute is not None or names_own_groups(case):
                raise
            data = read_mesh(*files, NO_TAGS, team, name=source.name)
        if team.anywhere(len(data.cells) == 0):  # what rank 0 has read alone is now shared out
            data = unpack(pack(data, team), team)
        return data, pack(data, team)

    return _problem(case, path.name, read, comm, show_sizes=show_sizes)


def restore_case(recipe: Recipe, comm: Comm, *, extra_degree: int = 0) -> Problem:
    """The problem that had this `recipe`, without its files. Collective."""
    name = recipe.description.get("name")
    text = recipe.description.get("text")
    if not isinstance(name, str) or not isinstance(text, str):
        raise ModelFileError("the case stored with the model is damaged; build the model again")

    def stored(_: MeshFile) -> tuple[MeshData, bytes]:
        try:
            return unpack(recipe.attachment, Team(comm)), recipe.attachment
        except (ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
            message = "the mesh stored with the model is damaged; build the model again"
            raise ModelFileError(message) from None

    return _problem(on_root(comm, lambda: parse_case(text, name)), name, stored, comm, extra_degree)


def _problem(
    case: Case,
    name: str,
    get_mesh: Callable[[MeshFile], tuple[MeshData, bytes]],
    comm: Comm,
    extra_degree: int = 0,
    show_sizes: Callable[[Sizes], None] | None = None,
) -> Problem:
    """`get_mesh` gives this rank's arrays of a mesh file, and the same packed for the recipe."""
    attachment = b""
    if isinstance(case.mesh, Box):
        outline, layout, domain = _on_box(case, case.mesh, comm)
    else:
        try:
            data, attachment = get_mesh(case.mesh)
            reach = float(np.abs(extent(data.points, Team(comm))).max())
            outline, tags = survey(data, selections(case.regions, reach), Team(comm))
        except ModelFileError:
            raise
        except InputError as error:
            raise case.top["mesh"]["file"].error(str(error)) from None
        layout = _checked_layout(case, outline, comm)
        domain = distribute(comm, data, tags, case.scale)
        del data, tags
    for stretch in case.stretch:
        align(domain.mesh, stretch, case.scale)
    check_local_values(case, layout, domain)
    recipe = Recipe({"kind": "case", "name": name, "text": case.top.source}, attachment)
    degree = (case.degree or outline.order) + extra_degree
    discretization = discretize(case, outline, domain, degree)
    problem = conduction_problem(case, layout, discretization, recipe)
    times = (case.time.resolution, case.time.duration) if case.time else None
    problem.build_defaults = replace(_DEFAULTS, times=times)
    if show_sizes is not None:
        show_sizes(sizes_of(case, outline, layout, discretization.size))
    return problem


def _on_box(case: Case, box: Box, comm: Comm) -> tuple[Outline, Layout, Domain]:
    outline = box_outline(box)
    # Without regions, a mistake shows before the mesh is made.
    layout = None if case.regions else _checked_layout(case, outline, comm)
    try:
        domain = box_domain(comm, box, case.scale)
    except InputError as error:
        raise case.top["mesh"]["box"]["cells"].error(str(error)) from None
    if layout is None:
        regions = selections(case.regions, max(box.size))
        outline, domain = with_regions(outline, domain, regions, case.scale)
        layout = _checked_layout(case, outline, comm)
    return outline, layout, domain


def _checked_layout(case: Case, outline: Outline, comm: Comm) -> Layout:
    layout = on_root(comm, lambda: lay_out(case, outline))
    check_parameters(case)
    check_stretch(case.stretch, outline)
    return layout
