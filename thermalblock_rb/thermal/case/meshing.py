"""Getting a case its mesh: from a file, from what a model stores, or as a box."""

import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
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
from thermalblock_rb.meshes.touching.matching import join_matching
from thermalblock_rb.parallel.collective import Comm, anywhere, on_root
from thermalblock_rb.thermal.case.case import Case, Layout
from thermalblock_rb.thermal.case.checks.contacts import (
    check_contacts,
    check_open_contacts,
    contact_faces,
)
from thermalblock_rb.thermal.case.checks.parameters import check_parameters
from thermalblock_rb.thermal.case.checks.positions import check_local_values
from thermalblock_rb.thermal.case.entries.document import Entry
from thermalblock_rb.thermal.case.geometry.axis import axis_selection, with_axis
from thermalblock_rb.thermal.case.geometry.box import box_domain, box_outline, with_regions
from thermalblock_rb.thermal.case.geometry.contacts import find_joints
from thermalblock_rb.thermal.case.geometry.domain import Domain, distribute
from thermalblock_rb.thermal.case.geometry.groups import TagSet
from thermalblock_rb.thermal.case.geometry.layers import align
from thermalblock_rb.thermal.case.geometry.regions.selecting import add_regions, selections
from thermalblock_rb.thermal.case.geometry.sides import Sides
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
    return _completed(case, mesh, comm)


def refined_mesh(case: Case, data: MeshData, packed: bytes, comm: Comm) -> CaseMesh:
    """The same for a refinement of that mesh, whose groups include the case's regions."""
    outline, tags = survey(data, comm=comm)
    # New nodes of parts that only touch may coincide, but the parts stay as they were.
    outline = outline._replace(seam=None)
    layout = _checked_layout(case, outline, frozenset(), comm)
    domain = distribute(comm, data, tags, case.scale, ghosted=bool(case.contacts))
    return _completed(case, CaseMesh(outline, layout, domain, packed), comm)


def _completed(case: Case, mesh: CaseMesh, comm: Comm) -> CaseMesh:
    """With its contacts' faces and its layers, and after the checks that need those."""
    domain = mesh.domain._replace(is_axisymmetric=mesh.outline.axisymmetric)
    if case.contacts:
        sides = Sides(domain.mesh, domain.cell_tags, domain.facet_tags)
        domain = domain._replace(faces=contact_faces(case, mesh.layout, sides))
        check_contacts(case, mesh.layout, mesh.outline, sides, domain.faces)
        check_open_contacts(case, mesh.layout, mesh.outline, sides, comm)
    mesh = mesh._replace(domain=domain)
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
        order = 2 if case.degree == 2 and not case.stretch else 1  # a stretch needs straight cells
        read_with = partial(
            read_mesh,
            *files,
            comm=comm,
            name=source.name,
            size=source.size,
            order=order,
            scale=case.scale,
        )
        try:
            data = read_with(attribute=source.attribute)
        except SeveralTagsError:
            if source.attribute is not None or names_own_groups(case):
                raise
            data = read_with(attribute=NO_TAGS)
        if anywhere(comm, len(data.cells) == 0):  # what rank 0 has read alone is now shared out
            data = unpack(pack(data, comm), comm)
        return data, pack(data, comm)

    return read


def unpacked(packed: bytes, comm: Comm) -> MeshData:
    """The mesh that a model stores. Collective."""
    try:
        return unpack(packed, comm)
    except (ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        message = "the mesh stored with the model is damaged; build the model again"
        raise ModelFileError(message) from None


def _from_file(case: Case, source: MeshFile, read: MeshReader, comm: Comm) -> CaseMesh:
    with _blamed_on(case.top["mesh"]["file"]):
        data, packed = read(source)
    stated = case.top["mesh"]["axisymmetric"]
    if data.axisymmetric and stated.given and not case.is_axisymmetric:
        raise stated.error("the mesh file has axisymmetric elements; remove this key")
    data = data._replace(axisymmetric=data.axisymmetric or case.is_axisymmetric)
    reach = np.abs(extent(data.points, comm)).max(axis=0).tolist()
    regions = _selections(case, reach, is_axisymmetric=data.axisymmetric)
    surveyed = partial(survey, regions=regions, comm=comm, surfaces=_needs_surfaces(case))
    with _blamed_on(case.top["mesh"]["file"]):
        outline, tags = surveyed(data)
    if case.contacts:
        # Which facets are outer ones is known only once the contacts are joined.
        of_cells = [region for region in case.regions if region.of_cells]
        joints = find_joints(case.contacts, add_regions(of_cells, *with_axis(outline)))
        pairs = [(joint.first, joint.second) for joint in joints]
        with _blamed_on(case.top["contacts"]):
            joined = join_matching(data, tags.of_cells, pairs, comm)
            if joined is not data:
                data = joined
                outline, tags = surveyed(data)
    outline, axis = with_axis(outline)
    outline = add_regions(case.regions, outline, axis)
    layout = _checked_layout(case, outline, axis, comm)
    domain = distribute(comm, data, tags, case.scale, ghosted=bool(case.contacts))
    return CaseMesh(outline, layout, domain, packed)


@contextmanager
def _blamed_on(entry: Entry) -> Iterator[None]:
    """Gives a mistake in the mesh its place in the case file."""
    try:
        yield
    except ModelFileError:
        raise
    except InputError as error:
        raise entry.error(str(error)) from None


def _from_box(case: Case, box: Box, comm: Comm) -> CaseMesh:
    outline = box_outline(box)._replace(axisymmetric=case.is_axisymmetric)
    regions = _selections(case, box.size, is_axisymmetric=case.is_axisymmetric)
    # Without regions, a mistake shows before the mesh is made.
    layout = None
    if not regions and not case.regions:
        layout = _checked_layout(case, outline, frozenset(), comm)
    with _blamed_on(case.top["mesh"]["box"]["cells"]):
        domain = box_domain(comm, box, case.scale, ghosted=bool(case.contacts))
    if layout is None:
        outline, domain = with_regions(
            outline, domain, regions, case.scale, surfaces=_needs_surfaces(case)
        )
        outline, axis = with_axis(outline)
        outline = add_regions(case.regions, outline, axis)
        layout = _checked_layout(case, outline, axis, comm)
    return CaseMesh(outline, layout, domain)


def _selections(case: Case, reach: Sequence[float], *, is_axisymmetric: bool) -> list[Selection]:
    """The groups that the case makes by position. `reach` is the largest of each coordinate."""
    regions = selections(case.regions, max(reach))
    return [*regions, axis_selection(reach[0])] if is_axisymmetric else regions


def _needs_surfaces(case: Case) -> bool:
    return any(region.is_surface for region in case.regions)


def _checked_layout(case: Case, outline: Outline, axis: TagSet, comm: Comm) -> Layout:
    layout = on_root(comm, lambda: lay_out(case, outline, axis))
    check_parameters(case)
    check_stretch(case.stretch, outline)
    return layout
