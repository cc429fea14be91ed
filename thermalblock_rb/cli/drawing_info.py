"""What `info` says of a CAD file: its solids and faces, so that a case can name them."""

import json
import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from thermalblock_rb.meshes.data import point_text
from thermalblock_rb.meshes.formats.cad.drawing import MEASURES, NOUNS, Drawing, Item
from thermalblock_rb.meshes.formats.cad.units import unit_name
from thermalblock_rb.wording import aligned, listing, table

_LISTED = 200  # parts, and sides; JSON has them all
_ALL_OF_IT = 1e-4  # relative: the volumes of one spline solid differ by almost this, once cut up


def describe_drawing(file: Path, drawing: Drawing, as_json: bool) -> str:
    dim = drawing.dimension
    lowest = np.min([part.lowest for part in drawing.parts], axis=0).tolist()
    highest = np.max([part.highest for part in drawing.parts], axis=0).tolist()
    if as_json:
        facts = {
            "file": str(file),
            "dimension": dim,
            "unit": drawing.unit and unit_name(drawing.unit),
            "scale": drawing.unit,
            "default_size": drawing.default_size,
            "lowest": lowest,
            "highest": highest,
            "materials": [_facts(part, dim) for part in drawing.parts],
            "boundaries": [
                _facts(side, dim - 1) | {"of": side.parts, "inner": side.is_inner}
                for side in drawing.sides
            ],
        }
        return json.dumps(facts, indent=2)

    unit = "not declared: give the metres for each as scale"
    if drawing.unit:
        unit = f"{unit_name(drawing.unit)}, so scale = {drawing.unit:g}"
    rows = {
        "unit": unit,
        "extent": f"{point_text(lowest)} to {point_text(highest)}",
        "default size": f"{drawing.default_size:g}",
    }
    lines = [table(f"{dim}D drawing {file}", rows)]
    lines += [f"materials ({NOUNS[dim]}s)", *_lines(drawing.parts, dim, drawing)]
    lines += [f"boundaries ({NOUNS[dim - 1]}s)", *_lines(drawing.sides, dim - 1, drawing)]
    return "\n".join(lines)


def _facts(item: Item, dim: int) -> dict[str, object]:
    return {
        "name": item.name,
        "number": item.number,
        "also_in": item.names[1:],
        MEASURES[dim]: item.measure,
        f"{MEASURES[dim]}_in_group": item.in_group,
        "centre": item.centre,
        "lowest": item.lowest,
        "highest": item.highest,
    }


def _lines(items: Sequence[Item], dim: int, drawing: Drawing) -> list[str]:
    """A table of the items, and below it the groups that hold several."""
    rows = [["", MEASURES[dim], "centre", "extent", ""]]
    for item in items[:_LISTED]:
        extent = f"{point_text(item.lowest)} to {point_text(item.highest)}"
        measure = f"{item.measure:.6g}"
        remarks = _remarks(item, drawing)
        rows.append([_label(item), measure, point_text(item.centre), extent, remarks])
    lines = aligned(rows).split("\n")
    if len(items) > _LISTED:
        lines.append(f"and {len(items) - _LISTED:,} more; --json lists them all")

    groups: dict[str, list[Item]] = defaultdict(list)
    for item in items:
        for name in item.names:
            groups[name].append(item)
    for name, members in list(groups.items())[:_LISTED]:
        if len(members) > 1 or members[0].name != name:
            numbers = listing([member.number for member in members])
            total = sum(member.in_group for member in members)
            lines.append(f"{name} is {numbers}, with the {MEASURES[dim]} {total:.6g}")
    return [f"  {line}" for line in lines]


def _label(item: Item) -> str:
    return f"{item.name} ({item.number})" if item.name else str(item.number)


def _remarks(item: Item, drawing: Drawing) -> str:
    remarks = []
    if item.parts:
        owners = " and ".join(_label(drawing.parts[number - 1]) for number in item.parts)
        remarks.append(f"of {NOUNS[drawing.dimension]} {owners}")
    if item.is_inner:
        remarks.append("inside the body")
    if not math.isclose(item.in_group, item.measure, rel_tol=_ALL_OF_IT):
        remarks.append(f"its group is the {item.in_group:.6g} that others leave free")
    return ", ".join(remarks)
