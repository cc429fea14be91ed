"""What `info` says of a mesh: enough to write a case for it. It needs neither DOLFINx nor MPI."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from thermalblock_rb.errors import InputError
from thermalblock_rb.files.atomic import PathLike
from thermalblock_rb.files.text import read_bytes
from thermalblock_rb.meshes.data import MeshData, point_text
from thermalblock_rb.meshes.files import has_mesh_suffix, read_mesh
from thermalblock_rb.meshes.formats.attributes import (
    SeveralMeshesError,
    SeveralTagsError,
)
from thermalblock_rb.meshes.rows import indices_by_label
from thermalblock_rb.meshes.survey import survey
from thermalblock_rb.wording import table

_ARCHIVE_START = 200  # bytes, which hold the name of the first member
_LISTED = 200  # groups of each kind; JSON has them all
_ROUNDING = 1e-12  # of the largest coordinate: less is shown as 0


def is_mesh(path: PathLike) -> bool:
    """Whether it is no model. A geometry counts, so that its owner is told to mesh it."""
    file = Path(path)
    if not file.is_file():
        return has_mesh_suffix(file)
    start = read_bytes(file, _ARCHIVE_START)
    if start.startswith(b"PK"):  # a model is a ZIP archive of NumPy's arrays, under any name
        return b".npy" not in start and has_mesh_suffix(file)
    return file.suffix != ".npz"


def describe_mesh(path: PathLike, as_json: bool) -> str:
    file = Path(path)
    further = []
    try:
        facts = _facts(file)
    except SeveralTagsError as error:
        facts, *others = (_facts(file, attribute=name) for name in error.names)
        for kind in ("materials", "boundaries"):
            facts[kind] += [g for other in others for g in other[kind] if g["attribute"]]
    except SeveralMeshesError as error:
        facts, *further = _usable_meshes(file, error.names)
    if as_json:
        return json.dumps(facts | {"other_meshes": further}, indent=2)
    return "\n\n".join(map(_text, [facts, *further]))


def _usable_meshes(file: Path, names: tuple[str, ...]) -> list[dict[str, Any]]:
    found, refusals = [], {}
    for name in names:
        try:
            found.append(_facts(file, name=name))
        except InputError as error:
            refusals[name] = error
    if not found:
        raise refusals[names[0]]
    for name, refusal in refusals.items():
        warnings.warn(f"the mesh '{name}' is not listed: {refusal}", stacklevel=2)
    return found


def _facts(file: Path, attribute: str | None = None, name: str | None = None) -> dict[str, Any]:
    data = read_mesh(file, attribute=attribute, name=name)
    try:
        outline, tags = survey(data)
    except InputError as error:
        raise InputError(f"cannot use {file}: {error}") from None
    facts: dict[str, Any] = {
        "file": str(file),
        "name": name,
        "dimension": outline.dim,
        "shape": data.shape.name,
        "order": outline.order,
        "cells": len(data.cells),
        "nodes": len(data.points),
        "lowest": outline.lowest,
        "highest": outline.highest,
        "bodies": len(outline.bodies),
        "unjoined_at": outline.seam,
        "touching": [{"groups": pair, "at": at} for pair, at in outline.unjoined().items()],
    }
    for kind, dim, pieces, boxes in (
        ("materials", outline.dim, outline.cell_pieces, _boxes(data, data.cells, tags.of_cells)),
        (
            "boundaries",
            outline.dim - 1,
            outline.facet_pieces,
            _boxes(data, tags.facets, tags.of_facets),
        ),
    ):
        facts[kind] = []
        for group in (group for group in outline.groups if group.dim == dim):
            ends = np.array([end for tag in group.tags for end in boxes[tag]])
            entry = {
                "name": group.name,
                "number": group.number,
                "attribute": attribute if group.origin == "mesh" else None,
                "built_in": group.origin == "built in",
                "count": sum(pieces[tag].size for tag in group.tags),
                "lowest": ends.min(axis=0).tolist() if group.tags else None,
                "highest": ends.max(axis=0).tolist() if group.tags else None,
            }
            if kind == "boundaries":
                entry["inner"] = sum(pieces[t].size for t in group.tags if pieces[t].interior)
                entry["strays"] = group.strays
            facts[kind].append(entry)
    return facts


def _boxes(data: MeshData, rows: Any, tags: Any) -> dict[int, tuple[Any, Any]]:
    """The lowest and the highest corner of each piece."""
    own = {tag: data.points[np.unique(rows[at])] for tag, at in indices_by_label(tags).items()}
    return {tag: (points.min(axis=0), points.max(axis=0)) for tag, points in own.items()}


def _text(facts: dict[str, Any]) -> str:
    order = "first" if facts["order"] == 1 else "second"
    rows = {
        "cells": f"{facts['cells']:,} ({facts['shape']}, {order} order)",
        "nodes": f"{facts['nodes']:,}",
        "extent": _extent(facts),
    }
    if facts["bodies"] > 1:
        rows["bodies"] = f"{facts['bodies']:,} that are not connected"
    if facts["unjoined_at"]:
        rows["bodies"] += f"; two touch at {point_text(facts['unjoined_at'])}, which a case refuses"
    title = f"{facts['dimension']}D mesh {facts['file']}"
    lines = [table(f'{title}, with name = "{facts["name"]}"' if facts["name"] else title, rows)]
    if facts["touching"]:
        lines.append("touching but not joined, so that no heat crosses")
        for pair in facts["touching"][:_LISTED]:
            lines.append(f"  {' and '.join(pair['groups'])}, at {point_text(pair['at'])}")
    for kind, item in (("materials", "cell"), ("boundaries", "facet")):
        cells = [_row(group, item) for group in facts[kind][:_LISTED]]
        name, count = (max(len(row[column]) for row in cells) for column in (0, 1))
        lines += [kind, *(f"  {a:{max(name, 15)}} {b:>{count}} {c}" for a, b, c in cells)]
        if len(facts[kind]) > _LISTED:
            lines.append(f"  and {len(facts[kind]) - _LISTED:,} more; --json lists them all")
    return "\n".join(lines)


def _row(group: dict[str, Any], item: str) -> tuple[str, str, str]:
    name, number = group["name"], group["number"]
    label = str(name or number) if name is None or number is None else f"{name} ({number})"
    remarks = [
        (group["count"], _extent(group) if group["count"] else ""),
        (group["built_in"], "built in"),
        (group["attribute"], f'with attribute = "{group["attribute"]}"'),
        (group.get("inner"), f"{group.get('inner')} inside the body"),
        (group.get("strays"), f"unusable: {group.get('strays')} elements are no side of a cell"),
    ]
    items = f"{item}{' ' if group['count'] == 1 else 's'}"
    return label, f"{group['count']:,}", f"{items}  {', '.join(t for holds, t in remarks if holds)}"


def _extent(facts: dict[str, Any]) -> str:
    ends = np.array([facts["lowest"], facts["highest"]])
    ends[abs(ends) < _ROUNDING * abs(ends).max()] = 0
    return " to ".join(map(point_text, ends))
