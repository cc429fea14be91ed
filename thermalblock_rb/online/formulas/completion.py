"""The last stage of every answer: from the outputs that were solved for, to all outputs."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from thermalblock_rb.arrays import Array, PerQuery
from thermalblock_rb.errors import FormulaWarning
from thermalblock_rb.online.caller import warn_caller
from thermalblock_rb.online.formulas.causes import why_undefined
from thermalblock_rb.online.formulas.formula import FormulaOutput
from thermalblock_rb.online.formulas.reading import read_formulas
from thermalblock_rb.online.formulas.rules import Enclosed, enclosed
from thermalblock_rb.online.parameters.expression import differentiate, names_in

ByName = Mapping[str, PerQuery]
Slopes = dict[str, dict[str, PerQuery]]  # [output][parameter]


class Completion:
    """The formulas of a problem or a model. Its methods take one query, or arrays of one `shape`.

    Attributes:
        formulas: As they were given, by rising place.
        solved: The names of the other outputs.
        names: The names of all outputs, in the user's order.
        expressions: Of each formula, after those that it uses.
    """

    def __init__(
        self, formulas: Sequence[FormulaOutput], parameters: Sequence[str], solved: Sequence[str]
    ) -> None:
        self.formulas = list(formulas)
        self.solved = list(solved)
        self.names = list(solved)
        for formula in formulas:
            self.names.insert(formula.place, formula.name)
        self._parameters = list(parameters)
        texts = {formula.name: formula.text for formula in formulas}
        self.expressions = read_formulas(texts, parameters, dict.fromkeys(self.names))
        self._used = {name for own in self.expressions.values() for name in names_in(own)}

    @property
    def used_parameters(self) -> list[str]:
        """Those that a formula names."""
        return [name for name in self._parameters if name in self._used]

    def sources(self, outputs: Iterable[str]) -> list[str]:
        """The solved outputs that are among these, or on which these depend."""
        reached = set(outputs)
        for name, expression in reversed(self.expressions.items()):
            if name in reached:
                reached |= names_in(expression)
        return [name for name in self.solved if name in reached]

    def complete(
        self, point: ByName, outputs: ByName, bounds: ByName, shape: tuple[int, ...]
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """All outputs and their bounds, from the solved ones. It warns of nothing."""
        all_outputs = {name: np.asarray(outputs[name]) for name in self.solved}
        all_bounds = {name: np.asarray(bounds[name]) for name in self.solved}
        zero = np.zeros(shape)
        with np.errstate(all="ignore"):
            known = {name: Enclosed.exact(point[name]) for name in self.used_parameters}
            for name in self._used.intersection(self.solved):
                known[name] = Enclosed.within(outputs[name], bounds[name])
            for name, expression in self.expressions.items():
                known[name] = enclosed(expression, known)
                all_outputs[name] = known[name].value + zero  # a constant has no shape of its own
                all_bounds[name] = known[name].bound() + zero
        return (
            {name: all_outputs[name] for name in self.names},
            {name: all_bounds[name] for name in self.names},
        )

    def values(self, point: ByName, outputs: ByName, shape: tuple[int, ...]) -> dict[str, Array]:
        """All outputs, where the solved ones come without bounds."""
        return self.complete(point, outputs, dict.fromkeys(self.solved, 0.0), shape)[0]

    def slopes(self, values: ByName, of_solved: Slopes, free: Sequence[str]) -> Slopes:
        """The derivatives of all outputs, by the chain rule.

        `values` has the parameters and all outputs. Parameters that are not `free` get zero.
        """
        slopes: Slopes = {name: {name: 1.0} for name in free}
        slopes |= of_solved
        for name, expression in self.expressions.items():
            start = np.where(np.isnan(values[name]), np.nan, 0.0)[()]
            total: dict[str, PerQuery] = dict.fromkeys(self._parameters, start)
            for used in sorted(names_in(expression)):
                partial = differentiate(expression, values, used)
                for parameter, slope in slopes.get(used, {}).items():
                    with np.errstate(all="ignore"):
                        # What does not matter, or does not move, may have an infinite factor.
                        share = np.where((partial == 0) | (slope == 0), 0.0, partial * slope)
                        total[parameter] = total[parameter] + share
            slopes[name] = total
        return {name: slopes[name] for name in self.names}

    def warn_of_undefined(self, point: ByName, outputs: ByName) -> None:
        """One warning for each formula that is NaN anywhere among these completed `outputs`."""
        for name, expression in self.expressions.items():
            rows = np.flatnonzero(np.isnan(outputs[name]))
            if len(rows):
                values = {**point, **outputs}
                first = {word: np.ravel(values[word])[rows[0]] for word in names_in(expression)}
                # The text has no count, so that a table in many batches gives it once.
                cause = why_undefined(expression, first)
                warn_caller(f"the output '{name}' is NaN where {cause}", FormulaWarning)
