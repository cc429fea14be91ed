"""Does the job in the current folder, and writes the answer there."""

import json
import os
import sys
import threading
import warnings
from dataclasses import asdict
from pathlib import Path

import gmsh

from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.formats.cad.drawing import Drawing, Item
from thermalblock_rb.meshes.formats.cad.job import ANSWER, JOB, Job
from thermalblock_rb.meshes.formats.cad.step_assembly import Assembly
from thermalblock_rb.meshes.formats.cad.units import MILLIMETRE, iges_unit
from thermalblock_rb.meshes.formats.cad.worker.gaps import warn_of_gaps
from thermalblock_rb.meshes.formats.cad.worker.joining import is_outer, join
from thermalblock_rb.meshes.formats.cad.worker.loading import load
from thermalblock_rb.meshes.formats.cad.worker.meshing import default_size, write_mesh
from thermalblock_rb.meshes.formats.cad.worker.naming import give_names
from thermalblock_rb.meshes.formats.cad.worker.parts import Body, Drawn, as_drawn
from thermalblock_rb.meshes.formats.cad.worker.shapes import (
    diagonal_of,
    measure_of,
    refusing,
    tags_of,
)


def main() -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    job = Job(*json.loads(Path(JOB).read_text()))
    gmsh.initialize(readConfigFiles=False)  # those are scripts
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("General.NumThreads", 1)  # so that every run gives the same mesh
    gmsh.logger.start()
    answer: dict[str, object] = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            with refusing("fails on it", "mend it in the CAD program"):
                answer["drawing"] = asdict(_work(job))
        except InputError as error:
            answer["refusal"] = str(error)
        except (ValueError, LookupError, RecursionError) as error:
            answer["refusal"] = f"it is damaged ({error}); export it again"
    answer["warnings"] = [str(item.message) for item in caught if item.category is UserWarning]
    Path(ANSWER).write_text(json.dumps(answer))


def _end_with_parent() -> None:
    """The input is a pipe that closes when the parent ends, even if that is killed."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def _work(job: Job) -> Drawing:
    text = Path(job.file).read_text(encoding="utf-8")
    assembly = Assembly(text) if job.kind == "step" else None
    unit = assembly.unit() if assembly else None
    if job.kind == "iges":
        unit = iges_unit(text)
    solids = assembly.parts(3) if assembly else []

    dim, sewn = load(job)
    parts, sides = as_drawn(dim, sewn or tags_of(dim - 1))
    body = Body(dim, diagonal_of(dim), (unit or MILLIMETRE) / MILLIMETRE, parts, sides)
    if assembly:
        give_names(body, solids if dim == 3 else assembly.parts(2))
    join(body, is_sewn=bool(sewn))
    warn_of_gaps(body)
    if job.order is not None:
        write_mesh(body, job.size or default_size(body), job.order)
    return Drawing(
        dimension=dim,
        unit=unit,
        default_size=default_size(body),
        parts=[_item(part, body) for part in body.parts],
        sides=[_item(side, body) for side in body.sides],
    )


def _item(drawn: Drawn, body: Body) -> Item:
    per_unit = body.per_unit**drawn.dim
    is_side = drawn.dim < body.dim
    return Item(
        number=drawn.number,
        names=drawn.names,
        measure=drawn.measure / per_unit,
        in_group=sum(measure_of(drawn.dim, piece) for piece in drawn.pieces) / per_unit,
        centre=body.position(drawn.centre),
        lowest=body.position(drawn.box[0]),
        highest=body.position(drawn.box[1]),
        parts=drawn.parts,
        is_inner=is_side and not any(is_outer(drawn.dim, piece) for piece in drawn.pieces),
    )


if __name__ == "__main__":
    main()
