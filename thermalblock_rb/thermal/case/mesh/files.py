"""Reading a mesh file of either format."""

from pathlib import Path

from thermalblock_rb.errors import InputError
from thermalblock_rb.thermal.case.mesh.data import MeshData
from thermalblock_rb.thermal.case.mesh.msh import parse_msh
from thermalblock_rb.thermal.case.mesh.xdmf import read_xdmf
from thermalblock_rb.thermal.case.text import read_bytes
from thermalblock_rb.wording import suggest

XDMF_SUFFIXES = (".xdmf", ".xmf")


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


def read_mesh(path: Path, facets: Path | None = None, attribute: str | None = None) -> MeshData:
    """`facets` is a second XDMF file with tags; `attribute` picks one of several sets of tags."""
    suffix = path.suffix.lower()
    try:
        if suffix in XDMF_SUFFIXES:
            return read_xdmf(path, facets, attribute)
        if suffix == ".geo":
            raise InputError(f"it is a geometry; mesh it first: gmsh -3 {path.name}")
        if not suffix.startswith(".msh"):
            raise InputError("a mesh is a Gmsh .msh or an .xdmf file; convert it with Gmsh")
        return parse_msh(read_bytes(path))
    except InputError as error:
        raise InputError(f"cannot use {path}: {error}") from None
    except (ValueError, IndexError, OverflowError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error}); export it again") from None
