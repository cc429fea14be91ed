"""`Model.export`: the target by its suffix, written once however many ranks ask."""

import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from thermalblock_rb.api.page_field import page_field
from thermalblock_rb.export.compiler import require_compiler
from thermalblock_rb.export.request import checked_request
from thermalblock_rb.export.targets import target_of
from thermalblock_rb.files.atomic import check_writable
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.parallel.collective import on_root
from thermalblock_rb.parallel.communicator import Communicator

if TYPE_CHECKING:
    from thermalblock_rb.fem.storage.fields import FieldBasis


def export(
    model: ReducedModel,
    path: Path,
    values: Mapping[str, ArrayLike],
    *,
    thermal_pins: bool,
    progress: bool,
    basis: Callable[[], "FieldBasis"],
    comm: "Communicator | None",
) -> None:
    """`comm` holds the ranks that make this call together, or is None."""

    def say(line: str) -> None:
        if progress:
            print(line, file=sys.stderr, flush=True)

    target = target_of(path, thermal_pins=thermal_pins)
    request = checked_request(model, path, values, say)
    if target.needs_compiler:
        require_compiler(target.suffix)
    _once(comm, lambda: check_writable(path))
    target.check_model(model)
    if target.shows_field:
        request = request._replace(field=page_field(model, basis))
    _once(comm, lambda: target.write(request))


def _once(comm: "Communicator | None", work: Callable[[], None]) -> None:
    if comm is None:
        work()
    else:
        on_root(comm, work)
