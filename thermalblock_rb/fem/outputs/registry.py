"""The kinds of outputs that users can name, and the kind of whatever they give."""

from collections.abc import Sequence

from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.form_checks.forms import as_form, is_zero
from thermalblock_rb.fem.outputs.extremum import Maximum, Minimum
from thermalblock_rb.fem.outputs.flow import Flow
from thermalblock_rb.fem.outputs.kind import Output, OutputKind, output_label
from thermalblock_rb.fem.outputs.linear_form import LinearForm
from thermalblock_rb.fem.outputs.point_value import PointValue
from thermalblock_rb.fem.outputs.quadratic_form import QuadraticForm
from thermalblock_rb.fem.outputs.reaction import Reaction
from thermalblock_rb.fem.real_types import Condition, Space

# Those that are not bare forms. The refusal of anything else lists them.
NAMED_KINDS: tuple[type[OutputKind], ...] = (PointValue, Reaction, Flow, Maximum, Minimum)


def kind_of(output: Output) -> OutputKind:
    """The output itself, or the kind that stands for a bare form."""
    if isinstance(output, OutputKind):
        return output
    if len(output.arguments()) == 2:
        return QuadraticForm(output)
    return LinearForm(output)


def checked_output(name: str, given: object, space: Space, bcs: Sequence[Condition]) -> Output:
    """One entry of the user's `outputs`, as the problem keeps it. Collective."""
    if not isinstance(name, str) or not name:
        raise InputError(f"the name of an output must be text, not {name!r}")
    if is_zero(given):
        return Flow(None)
    if not isinstance(given, OutputKind):
        others = ", ".join(f"rb.{kind.__name__}" for kind in NAMED_KINDS)
        given = as_form(given, output_label(name), f": the other outputs are {others}, rb.Formula")
    return kind_of(given).checked(name, space, bcs)
