"""Reading a mesh file of any format."""

from pathlib import Path

from thermalblock_rb.errors import InputError
from thermalblock_rb.thermal.case.mesh.data import MeshData, from_first_rank
from thermalblock_rb.thermal.case.mesh.formats.abaqus.reader import read_abaqus
from thermalblock_rb.thermal.case.mesh.formats.msh import parse_msh
from thermalblock_rb.thermal.case.mesh.formats.xdmf import read_xdmf
from thermalblock_rb.thermal.case.mesh.team import ALONE, Team
from thermalblock_rb.thermal.case.text import read_bytes
from thermalblock_rb.wording import suggest

XDMF_SUFFIXES = (".xdmf", ".xmf")
TAGGED_SUFFIXES = (*XDMF_SUFFIXES, ".vtu")  # of formats that may have several sets of tags
SUFFIXES = (".msh", *TAGGED_SUFFIXES, ".inp", ".med", ".rmed")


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


def read_mesh(
    path: Path, facets: Path | None = None, attribute: str | None = None, team: Team = ALONE
) -> MeshData:
    """`facets` is a second XDMF file with tags; `attribute` picks one of several sets of tags.

    Collective. Only XDMF can be read in slabs; rank 0 reads the other formats.
    """
    try:
        if path.suffix.lower() in XDMF_SUFFIXES:
            return read_xdmf(path, facets, attribute, team)
        return from_first_rank(team, lambda: _read_whole(path, attribute))
    except InputError as error:
        error.args = (f"cannot use {path}: {error}",)
        raise error from None
    except (ValueError, IndexError, OverflowError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error}); export it again") from None


def _read_whole(path: Path, attribute: str | None) -> MeshData:
    suffix = path.suffix.lower()
    if suffix.startswith(".msh"):
        return parse_msh(read_bytes(path))
    if suffix == ".inp":
        return read_abaqus(path)
    if suffix == ".geo":
        raise InputError(f"it is a geometry; mesh it first: gmsh -3 {path.name}")
    if suffix not in SUFFIXES:
        raise InputError(
            "a mesh is a Gmsh .msh or an .xdmf file, or an .inp, .med or .vtu file; "
            "convert it with Gmsh or meshio"
        )
    from thermalblock_rb.thermal.case.mesh.formats import foreign  # meshio is slow to load

    read_bytes(path, 0)
    return foreign.read_vtu(path, attribute) if suffix == ".vtu" else foreign.read_med(path)
