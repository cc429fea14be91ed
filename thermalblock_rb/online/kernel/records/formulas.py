"""A model's formulas as a list of elementary steps, for `complete` in formulas.c."""

from collections.abc import Sequence

from thermalblock_rb.online.formulas.formula import FormulaOutput
from thermalblock_rb.online.kernel.kinds import Kind
from thermalblock_rb.online.kernel.records.steps import OPERATIONS, Steps, steps_of
from thermalblock_rb.online.models.interface import ReducedModel

FORMULA = Kind(FormulaOutput, "name text place")
# Those that `enclosed_step` has a rule for: all but the comparisons and the choice.
ENCLOSED_OPERATIONS = OPERATIONS[: OPERATIONS.index("<")]


def formula_steps(model: ReducedModel, outputs: Sequence[str]) -> Steps:
    """Of the formulas among `outputs`: their number, the place of each, and then the steps."""
    of_model = model.completion.expressions
    expressions = {name: own for name, own in of_model.items() if name in outputs}
    if not expressions:
        return Steps([0], 0)
    names = [*model.parameters.names, *outputs]
    steps = steps_of(list(expressions.values()), names, results=list(expressions))
    owners = [outputs.index(name) for name in expressions]
    return steps._replace(record=[len(owners), *owners, *steps.record])
