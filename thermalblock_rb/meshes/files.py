"""Reading a mesh file of any format."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.data import MeshData
from thermalblock_rb.meshes.formats import med
from thermalblock_rb.meshes.formats.cad import reader as cad
from thermalblock_rb.meshes.formats.cad.drawing import Drawing
from thermalblock_rb.meshes.formats.common.format import MeshRequest
from thermalblock_rb.meshes.formats.others import OTHERS
from thermalblock_rb.meshes.formats.registry import FORMATS, format_of
from thermalblock_rb.meshes.formats.xdmf import reader as xdmf
from thermalblock_rb.parallel.collective import together
from thermalblock_rb.parallel.communicator import SERIAL, Communicator
from thermalblock_rb.wording import suggest

XDMF_SUFFIXES = xdmf.FORMAT.suffixes
MED_SUFFIXES = med.FORMAT.suffixes
CAD_SUFFIXES = tuple(suffix for known in cad.FORMATS for suffix in known.suffixes)
# Of the files that may have several sets of tags.
TAGGED_SUFFIXES = tuple(
    suffix for known in FORMATS if known.takes_attribute for suffix in known.suffixes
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
    """Whether the suffix is that of a mesh or a geometry, even one that `read_mesh` refuses."""
    suffix = path.suffix.lower()
    is_read = any(suffix in known.suffixes for known in FORMATS)
    return is_read or any(suffix in other.suffixes.split() for other in OTHERS)


def read_mesh(
    path: Path,
    facets: Path | None = None,
    attribute: str | None = None,
    comm: Communicator = SERIAL,
    *,
    name: str | None = None,
    size: float | None = None,
    order: int = 1,
    scale: float | None = None,
) -> MeshData:
    """The checked mesh of a file. Collective; only XDMF can be read in slabs.

    Args:
        path: A file in any format that is read. Its content counts for more than its suffix.
        facets: A second XDMF file, with tags.
        attribute: Which of several sets of tags holds the groups, or `NO_TAGS`.
        comm: The ranks that share the mesh.
        name: Which of several meshes in a MED file.
        size: The largest cell in the mesh of a CAD file, in the drawing's units.
        order: 2 to let that mesh's cells bend along curved faces.
        scale: The metres for each unit, to warn if a CAD file declares another unit.

    Returns:
        This rank's slabs of the mesh. Those of a format that is read whole are all on rank 0.

    Raises:
        InputError: The file is missing or damaged, or its mesh cannot be used.
        MissingStackError: It is a CAD file, and Gmsh is not installed.
    """
    with _naming(path):
        index = 0
        with together(comm, as_is=Exception):
            if comm.rank == 0:
                index = FORMATS.index(format_of(path))
        mesh_format = FORMATS[comm.bcast(index)]
        request = MeshRequest(path, facets, attribute, name, size, order, scale)
        return mesh_format.read(request, comm)


def drawing_in(path: Path) -> Drawing | None:
    """The solids and faces of a CAD file, or None for a mesh. It raises as `read_mesh` does."""
    with _naming(path):
        known = format_of(path)
        return cad.read_drawing(path, known.name) if known in cad.FORMATS else None


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Let a reader's refusals and failures name the file."""
    try:
        yield
    except InputError as error:
        error.args = (f"cannot use {path}: {error}",)
        raise error from None
    except (ValueError, LookupError, OverflowError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error}); export it again") from None
