"""Getting a case its mesh: from a file, from what a model stores, or as a box."""

import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from thermalblock_rb.errors import InputError, ModelFileError
from thermalblock_rb.meshes.data import MeshData, extent
from thermalblock_rb.meshes.files import find_file, read_mesh
from thermalblock_rb.meshes.formats.attributes import NO_TAGS, SeveralTagsError
from thermalblock_rb.meshes.outline import Outline
from thermalblock_rb.meshes.pieces import Selection
from thermalblock_rb.meshes.stored import pack, unpack
from thermalblock_rb.meshes.survey import survey
from thermalblock_rb.parallel.collective import Comm, anywhere, on_root
from thermalblock_rb.thermal.case.case import Case, Layout
from thermalblock_rb.thermal.case.checks.parameters import check_parameters
from thermalblock_rb.thermal.case.checks.positions import check_local_values
from thermalblock_rb.thermal.case.geometry.axis import axis_selection, with_axis
from thermalblock_rb.thermal.case.geometry.box import box_domain, box_outline, with_regions
from thermalblock_rb.thermal.case.geometry.domain import Domain, distribute
from thermalblock_rb.thermal.case.geometry.groups import TagSet
from thermalblock_rb.thermal.case.geometry.layers import align
from thermalblock_rb.thermal.case.geometry.regions import selections
from thermalblock_rb.thermal.case.geometry.source import Box, MeshFile
from thermalblock_rb.thermal.case.geometry.stretch import check_stretch
from thermalblock_rb.thermal.case.layout import lay_out, names_own_groups

# Gives this rank's arrays of a mesh file, and the same packed for storing.
MeshReader = Callable[[MeshFile], tuple[MeshData, bytes]]


class CaseMesh(NamedTuple):
    """A mesh that a case has been checked against."""

    outline: Outline
    layout: Layout
    domain: Domain
    packed: bytes = b""  # this rank's part of a mesh file, to store with a model


def mesh_case(case: Case, read: MeshReader, comm: Comm) -> CaseMesh:
    """The case's mesh on all ranks, after every check that needs it. Collective."""
    if isinstance(case.mesh, Box):
        mesh = _from_box(case, case.mesh, comm)
    else:
        mesh = _from_file(case, case.mesh, read, comm)
    mesh = mesh._replace(domain=mesh.domain._replace(is_axisymmetric=case.is_axisymmetric))
    for stretch in case.stretch:
        align(mesh.domain.mesh, stretch, case.scale)
    check_local_values(case, mesh.layout, mesh.domain)
    return mesh


def file_reader(case: Case, folder: Path, comm: Comm) -> MeshReader:
    """Reads the mesh file of a case that lies in `folder`."""

    def find(source: MeshFile) -> tuple[Path, Path | None]:
        facets = None if source.facets is None else find_file(folder, source.facets)
        return find_file(folder, source.file), facets

    def read(source: MeshFile) -> tuple[MeshData, bytes]:
        files = on_root(comm, lambda: find(source))
        try:
            data = read_mesh(*files, source.attribute, comm, name=source.name, size=source.size)
        except SeveralTagsError:
            if source.attribute is not None or names_own_groups(case):
                raise
            data = read_mesh(*files, NO_TAGS, comm, name=source.name, size=source.size)
        if anywhere(comm, len(data.cells) == 0):  # what rank 0 has read alone is now shared out
            data = unpack(pack(data, comm), comm)
        return data, pack(data, comm)

    return read


def stored_reader(packed: bytes, comm: Comm) -> MeshReader:
    """Reads the mesh that a model stores, in place of the file."""

    def read(_: MeshFile) -> tuple[MeshData, bytes]:
        try:
            return unpack(packed, comm), packed
        except (ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
            message = "the mesh stored with the model is damaged; build the model again"
            raise ModelFileError(message) from None

    return read


def _from_file(case: Case, source: MeshFile, read: MeshReader, comm: Comm) -> CaseMesh:
    try:
        data, packed = read(source)
        reach = float(np.abs(extent(data.points, comm)).max())
        outline, tags = survey(data, _selections(case, reach), comm)
    except ModelFileError:
        raise
    except InputError as error:
        raise case.top["mesh"]["file"].error(str(error)) from None
    outline, axis = with_axis(outline)
    layout = _checked_layout(case, outline, axis, comm)
    return CaseMesh(outline, layout, distribute(comm, data, tags, case.scale), packed)


def _from_box(case: Case, box: Box, comm: Comm) -> CaseMesh:
    outline = box_outline(box)
    regions = _selections(case, max(box.size))
    # Without regions, a mistake shows before the mesh is made.
    layout = None if regions else _checked_layout(case, outline, frozenset(), comm)
    try:
        domain = box_domain(comm, box, case.scale)
    except InputError as error:
        raise case.top["mesh"]["box"]["cells"].error(str(error)) from None
    if layout is None:
        outline, domain = with_regions(outline, domain, regions, case.scale)
        outline, axis = with_axis(outline)
        layout = _checked_layout(case, outline, axis, comm)
    return CaseMesh(outline, layout, domain)


def _selections(case: Case, reach: float) -> list[Selection]:
    """The groups that the case makes by position."""
    regions = selections(case.regions, reach)
    return [*regions, axis_selection(reach)] if case.is_axisymmetric else regions


def _checked_layout(case: Case, outline: Outline, axis: TagSet, comm: Comm) -> Layout:
    layout = on_root(comm, lambda: lay_out(case, outline, axis))
    check_parameters(case)
    check_stretch(case.stretch, outline)
    return layout
