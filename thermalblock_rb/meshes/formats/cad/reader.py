"""STEP, BREP and IGES files as meshes, with a group for each solid and each face."""

import re
import warnings
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np

from thermalblock_rb.arrays import Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.files.text import decode_legacy, read_bytes
from thermalblock_rb.meshes.data import GroupKey, MeshData
from thermalblock_rb.meshes.formats.cad.drawing import Drawing
from thermalblock_rb.meshes.formats.cad.job import Job
from thermalblock_rb.meshes.formats.cad.process import run_job
from thermalblock_rb.meshes.formats.cad.units import is_same_unit, unit_name
from thermalblock_rb.meshes.formats.common.format import MeshFormat, MeshRequest, on_first_rank
from thermalblock_rb.meshes.formats.msh import parse_msh

MAX_BYTES = 200_000_000

# Each matches from where the content starts.
_SIGNATURES = {
    "STEP": r"\A\s*(?:/\*(?s:.*?)\*/\s*)?(ISO-10303-21\s*;)",
    "BREP": r"\A\s*(?:DBRep_DrawableShape\s+)?(CASCADE Topology V\d)",
    "IGES": r"\A[\r\n]*(.{72}S[ 0]{6}1)",
}


def read_drawing(path: Path, name: str) -> Drawing:
    """The solids and faces of a file in the format of this name. It is not meshed."""
    return run_job(Job(name.lower(), order=None), _content(path, name))[0]


def _read(name: str, request: MeshRequest) -> MeshData:
    job = Job(name.lower(), request.order, request.size)
    drawing, mesh = run_job(job, _content(request.path, name))
    if request.scale is not None:
        _check_scale(request.path, drawing, request.scale)
    return _with_names(parse_msh(mesh), drawing)


def _content(path: Path, name: str) -> str:
    content = read_bytes(path, MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise InputError(f"a CAD file may have {MAX_BYTES // 10**6} MB; simplify it")
    text = decode_legacy(content)
    start = re.search(_SIGNATURES[name], text)
    if start is None:
        raise InputError(
            f"it does not start as {name} files do, so Gmsh is not given it; export it again "
            "(a script of Gmsh is never run, whatever its suffix)"
        )
    return text[start.start(1) :]


def _check_scale(path: Path, drawing: Drawing, scale: float) -> None:
    """Only warn: Gmsh and other programs declare millimetres, whatever the numbers mean."""
    if drawing.unit is None or is_same_unit(drawing.unit, scale):
        return
    corners = [corner for part in drawing.parts for corner in (part.lowest, part.highest)]
    length = np.ptp(corners, axis=0).max()
    warnings.warn(
        f"{path.name} says that it is drawn in {unit_name(drawing.unit)}, but the scale is "
        f"{scale:g}, so the body is taken to be {length * scale:.4g} m long and not "
        f"{length * drawing.unit:.4g} m; if the file is right, write scale = {drawing.unit:g} "
        "in [mesh]",
        stacklevel=2,
    )


def _with_names(data: MeshData, drawing: Drawing) -> MeshData:
    """Name the numbered groups, and add those of products and assemblies."""
    names: dict[GroupKey, str] = {}
    further: dict[GroupKey, list[Indices]] = defaultdict(list)
    for dim, items in ((drawing.dimension, drawing.parts), (drawing.dimension - 1, drawing.sides)):
        for item in items:
            key = (dim, item.number)
            if item.name and key in data.members:
                names[key] = item.name
                for name in item.names[1:]:
                    further[dim, name].append(data.members[key])
    members = data.members | {key: np.concatenate(rows) for key, rows in further.items()}
    return data._replace(members=members, names=names)


def _format(name: str, *suffixes: str) -> MeshFormat:
    signature = _SIGNATURES[name].encode()
    return MeshFormat(name, suffixes, signature, on_first_rank(partial(_read, name)))


FORMATS = (
    _format("STEP", ".step", ".stp", ".p21"),
    _format("BREP", ".brep", ".brp"),
    _format("IGES", ".iges", ".igs"),
)
