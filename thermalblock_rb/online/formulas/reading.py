"""From the texts of formulas to expressions, in an order in which they can be evaluated."""

from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter

from thermalblock_rb.errors import InputError
from thermalblock_rb.online.parameters.expression import Expression, names_in, parse
from thermalblock_rb.wording import listing


class FormulaError(InputError):
    """A formula cannot be used. A case file points to the line of `output` with the `reason`."""

    def __init__(self, output: str, reason: str) -> None:
        super().__init__(output, reason)
        self.output = output
        self.reason = reason

    def __str__(self) -> str:
        return f"the formula '{self.output}': {self.reason}"


def read_formulas(
    texts: Mapping[str, str], parameters: Collection[str], outputs: Collection[str]
) -> dict[str, Expression]:
    """Each formula after those that it uses. `outputs` has all names, also those of `texts`."""
    expressions = {name: read_formula(name, texts[name], parameters, outputs) for name in texts}
    uses = {name: sorted(names_in(own) & texts.keys()) for name, own in expressions.items()}
    try:
        return {name: expressions[name] for name in TopologicalSorter(uses).static_order()}
    except CycleError as error:
        circle = error.args[1][::-1]
        reason = f"it depends on itself ({listing(circle, ' uses ')}); write one of these without"
        raise FormulaError(circle[0], f"{reason} the next") from None


def read_formula(
    name: str, text: str, parameters: Collection[str], outputs: Collection[str]
) -> Expression:
    """The expression of the output `name`."""
    try:
        expression = parse(text, parameters, outputs)
    except InputError as error:
        raise FormulaError(name, str(error)) from None
    for word in sorted(names_in(expression) | {name}):
        if word in parameters and word in outputs:
            raise FormulaError(name, f"'{word}' names a parameter and an output; rename one")
    return expression
