"""From a case file, or from what a model stores of it, to a `Problem`."""

import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

from thermalblock_rb.api.full_problem import Problem
from thermalblock_rb.errors import InputError, ModelFileError
from thermalblock_rb.fem.statement.statement import Recipe
from thermalblock_rb.files.atomic import PathLike
from thermalblock_rb.meshes.data import MeshData, extent
from thermalblock_rb.meshes.files import find_file, read_mesh
from thermalblock_rb.meshes.formats.attributes import NO_TAGS, SeveralTagsError
from thermalblock_rb.meshes.outline import Outline
from thermalblock_rb.meshes.stored import pack, unpack
from thermalblock_rb.meshes.survey import survey
from thermalblock_rb.meshes.team import Team
from thermalblock_rb.parallel.collective import Comm, on_root
from thermalblock_rb.thermal.case.case import Box, Case, MeshFile
from thermalblock_rb.thermal.case.conduction import Conduction
from thermalblock_rb.thermal.case.domain import (
    Domain,
    box_domain,
    box_outline,
    distribute,
    with_regions,
)
from thermalblock_rb.thermal.case.layers import align
from thermalblock_rb.thermal.case.layout import Layout, check_parameters, lay_out, names_own_groups
from thermalblock_rb.thermal.case.positions import check_local_values
from thermalblock_rb.thermal.case.reader import parse_case, read_case
from thermalblock_rb.thermal.case.selections import selections
from thermalblock_rb.thermal.case.sizes import Sizes, sizes_of
from thermalblock_rb.thermal.case.stretch import check_stretch


def load_case(path: PathLike, comm: Comm) -> Problem:
    """The problem of a case file. Collective."""
    return case_problem(on_root(comm, lambda: read_case(path)), path, comm)


def case_problem(
    case: Case, path: PathLike, comm: Comm, show_sizes: Callable[[Sizes], None] | None = None
) -> Problem:
    """The problem of a case that was read from `path`, beside which its mesh lies. Collective.

    `show_sizes` gets the volumes and areas, on every rank.
    """
    folder = Path(path).parent

    def find(source: MeshFile) -> tuple[Path, Path | None]:
        facets = None if source.facets is None else find_file(folder, source.facets)
        return find_file(folder, source.file), facets

    def read(source: MeshFile) -> tuple[MeshData, bytes]:
        team, files = Team(comm), on_root(comm, lambda: find(source))
        try:
            data = read_mesh(*files, source.attribute, team, name=source.name)
        except SeveralTagsError:
            if source.attribute is not None or names_own_groups(case):
                raise
            data = read_mesh(*files, NO_TAGS, team, name=source.name)
        if team.anywhere(len(data.cells) == 0):  # what rank 0 has read alone is now shared out
            data = unpack(pack(data, team), team)
        return data, pack(data, team)

    return _problem(case, Path(path).name, read, comm, show_sizes=show_sizes)


def restore_case(recipe: Recipe, comm: Comm, *, extra_degree: int = 0) -> Problem:
    """The problem that had this `recipe`, without its files. Collective."""
    name, text = recipe.description.get("name"), recipe.description.get("text")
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
    case = case._replace(degree=(case.degree or outline.order) + extra_degree)
    for stretch in case.stretch:
        align(domain.mesh, stretch, case.scale)
    check_local_values(case, layout, domain)
    recipe = Recipe({"kind": "case", "name": name, "text": case.top.source}, attachment)
    conduction = Conduction(case, outline, layout, domain)
    problem = conduction.problem(recipe)
    if show_sizes is not None:
        show_sizes(sizes_of(case, outline, layout, conduction.size))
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
    check_stretch(case, outline)
    return layout
