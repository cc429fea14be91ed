"""The kinds of output that a case file may ask for, and the reading of `[outputs]`."""

from collections.abc import Collection

from thermalblock_rb.thermal.case.entries.document import Entry
from thermalblock_rb.thermal.case.entries.labels import check_name
from thermalblock_rb.thermal.case.outputs.amounts import Area, Mass, Volume
from thermalblock_rb.thermal.case.outputs.extremum import Highest, Lowest
from thermalblock_rb.thermal.case.outputs.formula import FormulaEntry, check_formulas
from thermalblock_rb.thermal.case.outputs.heat_flow import HeatFlow
from thermalblock_rb.thermal.case.outputs.mean import Mean
from thermalblock_rb.thermal.case.outputs.output import CaseOutput, Names
from thermalblock_rb.thermal.case.outputs.point import Point

# Messages list the kinds in this order.
OUTPUT_KINDS: list[type[CaseOutput]] = [
    Mean,
    Point,
    HeatFlow,
    Highest,
    Lowest,
    Mass,
    Volume,
    Area,
    FormulaEntry,
]


def read_outputs(table: Entry, parameters: Collection[str]) -> dict[str, CaseOutput]:
    entries = table.children()
    names = Names(tuple(parameters), tuple(entry.name for entry in entries))
    _check_columns(entries, names)
    outputs = {entry.name: _output(entry, names) for entry in entries}
    check_formulas(outputs, names)
    return outputs


def read_tolerances(table: Entry) -> dict[str, float]:
    """The bound to reach on each output that names one."""
    entries = [(entry.name, entry["tol"]) for entry in table.children()]
    return {name: tol.positive() for name, tol in entries if tol.given}


def _check_columns(entries: list[Entry], names: Names) -> None:
    """Results have a column for each parameter, output and bound, and their names must differ."""
    taken = {*names.parameters, "error_bound"}
    bounds = {f"{name}_bound" for name in names.outputs}
    for entry in entries:
        check_name(entry)
        for column in (entry.name, f"{entry.name}_bound"):
            if column in taken or entry.name in bounds:
                raise entry.error(f"results would have two columns '{column}'; rename the output")


def _output(entry: Entry, names: Names) -> CaseOutput:
    kinds = {kind.key: kind for kind in OUTPUT_KINDS}
    entry.allow(*kinds, "unit", "tol")
    given = entry.one_of(*kinds)
    return kinds[given.name].read(given, names)
