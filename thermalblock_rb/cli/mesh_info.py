"""What `info` says of a mesh: enough to write a case for it. It needs neither DOLFINx nor MPI."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from thermalblock_rb.cli.drawing_info import describe_drawing
from thermalblock_rb.cli.mesh_facts import GroupFacts, MeshFacts, meshes_in
from thermalblock_rb.files.atomic import PathLike
from thermalblock_rb.files.text import read_bytes
from thermalblock_rb.meshes.data import point_text
from thermalblock_rb.meshes.files import drawing_in, has_mesh_suffix
from thermalblock_rb.meshes.outline import Place
from thermalblock_rb.wording import table

_ARCHIVE_START = 200  # bytes, which hold the name of the first member
_LISTED = 200  # groups of each kind; JSON has them all
_LABEL_WIDTH = 15  # at least, to line up with the table above the groups
_ROUNDING = 1e-12  # of the largest coordinate: less is shown as 0


def is_mesh(path: PathLike) -> bool:
    """Whether a file is taken for a mesh or a drawing, even one that is not read."""
    file = Path(path)
    if not file.is_file():
        return has_mesh_suffix(file)
    start = read_bytes(file, _ARCHIVE_START)
    if start.startswith(b"PK"):  # a model is a ZIP archive of NumPy's arrays, under any name
        return b".npy" not in start and has_mesh_suffix(file)
    return file.suffix != ".npz"


def describe_mesh(path: PathLike, as_json: bool) -> str:
    if drawing := drawing_in(Path(path)):
        return describe_drawing(Path(path), drawing, as_json)
    meshes = meshes_in(Path(path))
    if as_json:
        first, *others = map(asdict, meshes)
        return json.dumps(first | {"other_meshes": others}, indent=2)
    return "\n\n".join(map(_text, meshes))


def _text(mesh: MeshFacts) -> str:
    lines = [_summary(mesh)]
    if mesh.touching:
        lines.append("touching but not joined, so that no heat crosses")
        for pair in mesh.touching[:_LISTED]:
            lines.append(f"  {' and '.join(pair.groups)}, at {point_text(pair.at)}")
    lines += ["materials", *_group_lines(mesh.materials, "cell")]
    lines += ["boundaries", *_group_lines(mesh.boundaries, "facet")]
    return "\n".join(lines)


def _summary(mesh: MeshFacts) -> str:
    order = "first" if mesh.order == 1 else "second"
    rows = {
        "cells": f"{mesh.cells:,} ({mesh.shape}, {order} order)",
        "nodes": f"{mesh.nodes:,}",
        "extent": _extent(mesh.lowest, mesh.highest),
    }
    if mesh.axisymmetric:
        rows["axisymmetric"] = "x is the radius, and y the axis"
    if mesh.bodies > 1:
        rows["bodies"] = f"{mesh.bodies:,} that are not connected"
    if mesh.unjoined_at:
        rows["bodies"] += f"; two touch at {point_text(mesh.unjoined_at)}, which a case refuses"
    title = f"{mesh.dimension}D mesh {mesh.file}"
    if mesh.name:
        title += f', with name = "{mesh.name}"'
    return table(title, rows)


def _group_lines(groups: Sequence[GroupFacts], item: str) -> list[str]:
    """One line for each group, which counts its `item`s."""
    listed = groups[:_LISTED]
    label_width = max(_LABEL_WIDTH, *(len(_label(group)) for group in listed))
    count_width = max(len(f"{group.count:,}") for group in listed)
    lines = []
    for group in listed:
        items = f"{item} " if group.count == 1 else f"{item}s"
        count = f"{group.count:>{count_width},} {items}"
        lines.append(f"  {_label(group):{label_width}} {count}  {_remarks(group)}")
    if len(groups) > _LISTED:
        lines.append(f"  and {len(groups) - _LISTED:,} more; --json lists them all")
    return lines


def _label(group: GroupFacts) -> str:
    if group.name is None or group.number is None:
        return str(group.name or group.number)
    return f"{group.name} ({group.number})"


def _remarks(group: GroupFacts) -> str:
    remarks = group.remarks()
    if group.lowest and group.highest:
        remarks.insert(0, _extent(group.lowest, group.highest))
    return ", ".join(remarks)


def _extent(lowest: Place, highest: Place) -> str:
    ends = np.array([lowest, highest])
    ends[abs(ends) < _ROUNDING * abs(ends).max()] = 0
    return " to ".join(map(point_text, ends))
