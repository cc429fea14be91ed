"""Reading a mesh file of any format."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from thermalblock_rb.errors import InputError
from thermalblock_rb.files.text import read_bytes, to_utf8
from thermalblock_rb.meshes.data import MeshData, from_first_rank
from thermalblock_rb.meshes.formats.abaqus.reader import read_abaqus
from thermalblock_rb.meshes.formats.medit import read_medit
from thermalblock_rb.meshes.formats.msh import parse_msh
from thermalblock_rb.meshes.formats.nastran import read_nastran
from thermalblock_rb.meshes.formats.others import OTHERS
from thermalblock_rb.meshes.formats.vtk.legacy import read_legacy
from thermalblock_rb.meshes.formats.vtk.pieces import read_vtu
from thermalblock_rb.meshes.formats.xdmf.reader import read_xdmf
from thermalblock_rb.meshes.team import ALONE, Team
from thermalblock_rb.wording import suggest

XDMF_SUFFIXES = (".xdmf", ".xmf")
MED_SUFFIXES = (".med", ".rmed", ".mmed")
_VTU_SUFFIXES = (".vtu", ".pvtu", ".pvd")
TAGGED_SUFFIXES = (*XDMF_SUFFIXES, *_VTU_SUFFIXES, ".vtk")  # may have several sets of tags

_HEAD = 2**16  # bytes, in which a format shows


class _Request(NamedTuple):
    path: Path
    facets: Path | None
    attribute: str | None
    name: str | None


class _Format(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    signature: bytes  # a pattern that is found near the file's start
    read: Callable[[_Request, Team], MeshData]  # collective

    def is_start(self, head: bytes) -> bool:
        return bool(self.signature and re.search(self.signature, head))


def _whole(read: Callable[[_Request], MeshData]) -> Callable[[_Request, Team], MeshData]:
    """For a format that can only be read from start to end."""
    return lambda request, team: from_first_rank(team, lambda: read(request))


def _read_med(request: _Request) -> MeshData:
    from thermalblock_rb.meshes.formats.med import read_med  # h5py is slow to load

    return read_med(request.path, request.name)


def _read_exodus(request: _Request) -> MeshData:
    from thermalblock_rb.meshes.formats.exodus import read_exodus

    return read_exodus(request.path)


_FORMATS = (
    _Format(
        "Gmsh",
        (".msh", ".msh2", ".msh4", ".msh22", ".msh41"),
        rb"\$MeshFormat",
        _whole(lambda request: parse_msh(read_bytes(request.path))),
    ),
    _Format(
        "XDMF",
        XDMF_SUFFIXES,
        rb"<Xdmf",
        lambda request, team: read_xdmf(request.path, request.facets, request.attribute, team),
    ),
    _Format(
        "VTK",
        _VTU_SUFFIXES,
        rb"<VTKFile",
        _whole(lambda request: read_vtu(request.path, request.attribute)),
    ),
    _Format(
        "legacy VTK",
        (".vtk",),
        rb"(?i)\A\s*# *vtk DataFile",
        _whole(lambda request: read_legacy(request.path, request.attribute)),
    ),
    _Format(
        "Abaqus or CalculiX",
        (".inp",),
        rb"(?im)^[ \t]*\*[ \t]*(?:node|element|heading|part|include)[ \t]*(?:,|\r|$)",
        _whole(lambda request: read_abaqus(request.path)),
    ),
    _Format("MED", MED_SUFFIXES, b"", _whole(_read_med)),
    _Format(
        "Exodus",
        (".e", ".exo", ".ex2", ".exii", ".g", ".gen"),
        rb"(?s)\ACDF[\x01\x02\x05].*num_nodes",
        _whole(_read_exodus),
    ),
    _Format(
        "Nastran",
        (".bdf", ".nas", ".fem", ".blk", ".bulk"),
        rb"(?im)^(?:GRID\*?[ \t,]+\d|[ \t]*BEGIN BULK|CEND\b)",
        _whole(lambda request: read_nastran(request.path)),
    ),
    _Format(
        "Medit",
        (".mesh", ".meshb"),
        rb"(?m)^[ \t]*MeshVersionFormatted",
        _whole(lambda request: read_medit(request.path)),
    ),
)
_READ = "the formats that are read are " + ", ".join(
    f"{own.name} ({own.suffixes[0]})" for own in _FORMATS
)


def find_file(folder: Path, name: str) -> Path:
    """The file that a case in `folder` calls `name`, perhaps with the separators of Windows."""
    try:
        for path in (folder / name, folder / name.replace("\\", "/")):
            if path.is_file():
                return path
        beside = [other.name for other in path.parent.glob("*") if other.is_file()]
    except (OSError, ValueError):
        beside = []
    raise InputError(
        f"there is no file {folder / name}{suggest(Path(name).name, beside)}; "
        "the path is relative to the case file"
    )


def has_mesh_suffix(path: Path) -> bool:
    """Those of geometries and of formats that are not read count, so that a refusal names them."""
    suffix = path.suffix.lower()
    is_read = any(suffix in own.suffixes for own in _FORMATS)
    return is_read or any(suffix in other.suffixes.split() for other in OTHERS)


def read_mesh(
    path: Path,
    facets: Path | None = None,
    attribute: str | None = None,
    team: Team = ALONE,
    *,
    name: str | None = None,
) -> MeshData:
    """The checked mesh of a file. Collective; only XDMF can be read in slabs.

    Args:
        path: A file in any format that is read. Its content counts for more than its suffix.
        facets: A second XDMF file, with tags.
        attribute: Which of several sets of tags holds the groups, or `NO_TAGS`.
        team: The ranks that share the mesh.
        name: Which of several meshes in a MED file.
    """
    try:
        index = 0
        with team.together():
            if team.rank == 0:
                index = _FORMATS.index(_format_of(path))
        return _FORMATS[team.of(0, index)].read(_Request(path, facets, attribute, name), team)
    except InputError as error:
        error.args = (f"cannot use {path}: {error}",)
        raise error from None
    except (ValueError, LookupError, OverflowError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error}); export it again") from None


def _format_of(path: Path) -> _Format:
    """Programs share suffixes: a .msh file may be Gmsh's, CalculiX's or Fluent's."""
    suffix = path.suffix.lower()
    head = b"" if path.is_dir() else to_utf8(read_bytes(path, _HEAD))
    named = [own for own in _FORMATS if suffix in own.suffixes]
    if named and named[0].is_start(head):
        return named[0]
    others = [other for other in OTHERS if other.is_start(head)]
    others += [other for other in OTHERS if suffix in other.suffixes.split()]
    if others:
        mend = others[0].mend.format(name=path.name)
        raise InputError(f"it is {others[0].what}; {mend}; {_READ}")
    if found := [own for own in _FORMATS if own.is_start(head)] or named:
        return found[0]
    raise InputError(f"it is in no known format of a mesh; {_READ}")
