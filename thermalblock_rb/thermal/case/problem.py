"""From a case file, or from what a model stores of it, to a `Problem`."""

import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path

from thermalblock_rb.api.full_problem import Problem
from thermalblock_rb.errors import InputError, ModelFileError
from thermalblock_rb.fem.statement.statement import Recipe
from thermalblock_rb.offline.linalg.collective import Comm, on_root, together
from thermalblock_rb.online.storage.atomic import PathLike
from thermalblock_rb.thermal.case.case import Box, Case, MeshFile
from thermalblock_rb.thermal.case.conduction import Conduction
from thermalblock_rb.thermal.case.domain import box_domain, box_outline, distribute
from thermalblock_rb.thermal.case.layers import align
from thermalblock_rb.thermal.case.layout import check_parameters, lay_out
from thermalblock_rb.thermal.case.mesh.data import MeshData
from thermalblock_rb.thermal.case.mesh.files import find_file, read_mesh
from thermalblock_rb.thermal.case.mesh.survey import survey
from thermalblock_rb.thermal.case.positions import check_local_values
from thermalblock_rb.thermal.case.reader import parse_case, read_case
from thermalblock_rb.thermal.case.stretch import check_stretch


def load_case(path: PathLike, comm: Comm) -> Problem:
    """The problem of a case file. Collective; only rank 0 reads files."""
    return case_problem(on_root(comm, lambda: read_case(path)), path, comm)


def case_problem(case: Case, path: PathLike, comm: Comm) -> Problem:
    """The problem of a case that was read from `path`, beside which its mesh lies. Collective."""
    folder = Path(path).parent

    def read(source: MeshFile) -> tuple[MeshData, bytes]:
        facets = None if source.facets is None else find_file(folder, source.facets)
        data = read_mesh(find_file(folder, source.file), facets, source.attribute)
        return data, data.to_bytes()

    return _problem(case, Path(path).name, read, comm)


def restore_case(recipe: Recipe, comm: Comm) -> Problem:
    """The problem that had this `recipe`, without its files. Collective."""
    name, text = recipe.description.get("name"), recipe.description.get("text")
    if not isinstance(name, str) or not isinstance(text, str):
        raise ModelFileError("the case stored with the model is damaged; build the model again")

    def unpack(_: MeshFile) -> tuple[MeshData, bytes]:
        try:
            return MeshData.from_bytes(recipe.attachment), recipe.attachment
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
            message = "the mesh stored with the model is damaged; build the model again"
            raise ModelFileError(message) from None

    return _problem(on_root(comm, lambda: parse_case(text, name)), name, unpack, comm)


def _problem(
    case: Case, name: str, get_mesh: Callable[[MeshFile], tuple[MeshData, bytes]], comm: Comm
) -> Problem:
    data = tags = found = None
    attachment = b""
    with together(comm):
        if isinstance(case.mesh, Box):
            found = box_outline(case.mesh)
        elif comm.rank == 0:
            try:
                data, attachment = get_mesh(case.mesh)
                found, tags = survey(data)
            except ModelFileError:
                raise
            except InputError as error:
                raise case.top["mesh"]["file"].error(str(error)) from None
    outline = comm.bcast(found)
    layout = on_root(comm, lambda: lay_out(case, outline))
    check_parameters(case)
    check_stretch(case, outline)

    if isinstance(case.mesh, Box):
        try:
            domain = box_domain(comm, case.mesh, case.scale)
        except InputError as error:
            raise case.top["mesh"]["box"]["cells"].error(str(error)) from None
    else:
        domain = distribute(comm, data, tags, case.scale)
    for stretch in case.stretch:
        align(domain.mesh, stretch, case.scale)
    check_local_values(case, layout, domain)
    recipe = Recipe({"kind": "case", "name": name, "text": case.top.source}, attachment)
    return Conduction(case, outline, layout, domain).problem(recipe)
