"""The kinds of files that a model can be exported as."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from thermalblock_rb.errors import InputError
from thermalblock_rb.export.c_file import write_c
from thermalblock_rb.export.fmu.archive import write_fmu
from thermalblock_rb.export.page.document import write_page
from thermalblock_rb.export.request import Request
from thermalblock_rb.export.spice import kinds as spice_kinds
from thermalblock_rb.export.spice.signals import write_signals
from thermalblock_rb.export.spice.thermal import write_thermal
from thermalblock_rb.online.kernel import packing
from thermalblock_rb.online.kernel.kinds import UnknownKindError
from thermalblock_rb.online.models.interface import ReducedModel


class Target(NamedTuple):
    """One kind of file."""

    suffix: str
    write: Callable[[Request], None]
    require_known: Callable[[ReducedModel], None]  # raises UnknownKindError
    needs_compiler: bool = False
    shows_field: bool = False

    def check_model(self, model: ReducedModel) -> None:
        """Raise InputError if the file would leave out a part of the model."""
        try:
            self.require_known(model)
        except UnknownKindError as error:
            raise InputError(f"a {self.suffix} file cannot hold this model: {error}") from None


TARGETS = [
    Target(".c", write_c, packing.require_known),
    Target(".fmu", write_fmu, packing.require_known, needs_compiler=True),
    Target(".cir", write_signals, spice_kinds.require_known_in_time),
    Target(".html", write_page, packing.require_known, needs_compiler=True, shows_field=True),
]
_THERMAL_PINS = Target(".cir", write_thermal, spice_kinds.require_known)


def target_of(path: Path, *, thermal_pins: bool = False) -> Target:
    if thermal_pins:
        if path.suffix.lower() != _THERMAL_PINS.suffix:
            raise InputError(
                f"thermal pins are a subcircuit's, so the name {path} must end in .cir"
            )
        return _THERMAL_PINS
    for target in TARGETS:
        if target.suffix == path.suffix.lower():
            return target
    *others, last = [target.suffix for target in TARGETS]
    raise InputError(f"the name of the export {path} must end in {', '.join(others)} or {last}")
