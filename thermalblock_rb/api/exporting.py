"""`Model.export`: the target by its suffix, written once however many ranks ask."""

import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from thermalblock_rb.api.page_field import page_field
from thermalblock_rb.errors import InputError
from thermalblock_rb.export.c_file import write_c
from thermalblock_rb.export.compiler import require_compiler
from thermalblock_rb.export.fmu.archive import write_fmu
from thermalblock_rb.export.page.document import write_page
from thermalblock_rb.export.request import checked_request
from thermalblock_rb.export.spice import write_spice
from thermalblock_rb.files.atomic import check_writable
from thermalblock_rb.online.models.interface import ReducedModel

if TYPE_CHECKING:
    from thermalblock_rb.fem.storage.fields import FieldBasis

_WRITERS = {".c": write_c, ".fmu": write_fmu, ".cir": write_spice}


def export(
    model: ReducedModel,
    path: Path,
    values: Mapping[str, Any],
    *,
    progress: bool,
    basis: Callable[[], "FieldBasis"],
    comm: Any,
) -> None:
    """`comm` holds the ranks that make this call together, or is None."""
    suffix = path.suffix.lower()
    if suffix not in (*_WRITERS, ".html"):
        raise InputError(f"the name of the export {path} must end in .c, .fmu, .cir or .html")
    say = partial(print, file=sys.stderr, flush=True) if progress else lambda _: None
    request = checked_request(model, path, values, say)
    if suffix in (".fmu", ".html"):
        require_compiler(suffix)
    _once(comm, lambda: check_writable(path))
    if suffix == ".html":
        field = page_field(model, basis)
        _once(comm, lambda: write_page(request, field))
    else:
        _once(comm, lambda: _WRITERS[suffix](request))


def _once(comm: Any, work: Callable[[], None]) -> None:
    if comm is None:
        return work()
    from thermalblock_rb.parallel.collective import on_root

    return on_root(comm, work)
