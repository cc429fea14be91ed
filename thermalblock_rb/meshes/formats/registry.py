"""The formats that are read, and which of them a file is in."""

from pathlib import Path

from thermalblock_rb.errors import InputError
from thermalblock_rb.files.text import read_bytes, to_utf8
from thermalblock_rb.meshes.formats import exodus, med, medit, msh, nastran
from thermalblock_rb.meshes.formats.abaqus import reader as abaqus
from thermalblock_rb.meshes.formats.cad import reader as cad
from thermalblock_rb.meshes.formats.common.format import MeshFormat, has_signature
from thermalblock_rb.meshes.formats.others import OTHERS
from thermalblock_rb.meshes.formats.vtk import legacy as legacy_vtk
from thermalblock_rb.meshes.formats.vtk import pieces as vtk
from thermalblock_rb.meshes.formats.xdmf import reader as xdmf

# Messages list them in this order. Of two signatures that a file shows, the earlier one wins.
FORMATS = (
    msh.FORMAT,
    xdmf.FORMAT,
    vtk.FORMAT,
    legacy_vtk.FORMAT,
    abaqus.FORMAT,
    med.FORMAT,
    exodus.FORMAT,
    nastran.FORMAT,
    medit.FORMAT,
    *cad.FORMATS,
)

_HEAD_BYTES = 2**16  # of a file's start, in which signatures are looked for


def format_of(path: Path) -> MeshFormat:
    """The format of a file, or an InputError that says what the file is instead.

    The content counts for more than the suffix, since programs share suffixes: a .msh file may
    be Gmsh's, CalculiX's or Fluent's.
    """
    suffix = path.suffix.lower()
    head = b"" if path.is_dir() else to_utf8(read_bytes(path, _HEAD_BYTES))
    by_suffix = [known for known in FORMATS if suffix in known.suffixes]
    if by_suffix and has_signature(head, by_suffix[0].signature):
        return by_suffix[0]

    others = [other for other in OTHERS if has_signature(head, other.signature)]
    others += [other for other in OTHERS if suffix in other.suffixes.split()]
    if others:
        remedy = others[0].remedy.format(name=path.name)
        raise InputError(f"it is {others[0].what}; {remedy}; {_what_is_read()}")

    by_content = [known for known in FORMATS if has_signature(head, known.signature)]
    candidates = by_content + by_suffix
    if not candidates:
        raise InputError(f"it is in no known format of a mesh; {_what_is_read()}")
    return candidates[0]


def _what_is_read() -> str:
    names = [f"{known.name} ({known.suffixes[0]})" for known in FORMATS]
    return f"the formats that are read are {', '.join(names)}"
