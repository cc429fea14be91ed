"""`formula = "TEXT"` as an output."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.outline import Group
from thermalblock_rb.online.formulas.formula import Formula
from thermalblock_rb.online.formulas.reading import FormulaError, read_formulas
from thermalblock_rb.online.parameters.expression import Expression, parse
from thermalblock_rb.thermal.case.entries.document import Entry
from thermalblock_rb.thermal.case.materials import Material
from thermalblock_rb.thermal.case.outputs.output import CaseOutput, Names

if TYPE_CHECKING:
    from thermalblock_rb.thermal.case.equation import HeatEquation


@dataclass(frozen=True)
class FormulaEntry(CaseOutput):
    """Arithmetic of parameters and other outputs."""

    key = "formula"
    is_temperature = False

    text: str
    expression: Expression

    @classmethod
    def read(cls, entry: Entry, names: Names) -> Self:
        text = entry.text("arithmetic of parameters and other outputs, in quotes")
        try:
            return cls(entry, text, parse(text, names.parameters, names.outputs))
        except InputError as error:
            raise entry.error(str(error)) from None

    def expressions(self, materials: Sequence[Material]) -> list[Expression]:
        return [self.expression]

    def build(self, group: Group, equation: HeatEquation) -> Formula:
        return Formula(self.text)


def check_formulas(outputs: Mapping[str, CaseOutput], names: Names) -> None:
    """Refuse formulas that depend on each other in a circle."""
    texts = {name: own.text for name, own in outputs.items() if isinstance(own, FormulaEntry)}
    try:
        read_formulas(texts, names.parameters, names.outputs)
    except FormulaError as error:
        raise outputs[error.output].entry.error(error.reason) from None
