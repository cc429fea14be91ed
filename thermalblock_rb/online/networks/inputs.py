"""A model at given values, as an affine function of the parameters that are left over."""

from collections.abc import Collection

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError, ParameterError
from thermalblock_rb.online.load_cases.operator import FixedOperator, is_moderate
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.models.transient import TransientModel
from thermalblock_rb.online.networks.labels import labels_of
from thermalblock_rb.online.outputs.interface import ReducedOutput
from thermalblock_rb.online.outputs.linear import LinearOutput
from thermalblock_rb.online.parameters.expression import Expression, degree, names_in
from thermalblock_rb.online.parameters.values import Values
from thermalblock_rb.online.transient.statespace import input_names, linearisation
from thermalblock_rb.wording import listing


class Inputs:
    """The parameters that `values` leaves out. Raises ParameterError unless they act linearly.

    Attributes:
        labels: What the model says of its parameters and outputs.
        names: The inputs, in the model's order.
        is_temperature: For each, whether it is an ambient or a fixed temperature.
        held: The values of the other parameters.
        theta: The model's coefficients where all inputs are zero.
        slopes: [input, coefficient]: what one unit of each input adds to those.
        coercivity: The lower bound for the operator.
    """

    def __init__(self, model: ReducedModel, values: Values) -> None:
        steady = model.steady
        self.model = model
        self.labels = labels_of(model)
        self.names = input_names(model.parameters, values)
        self._operators, self._loads, self._liftings = steady.primal.coefficient_slices()
        self._require_linear()
        point, self.theta, self.slopes = linearisation(steady.theta, values, self.names)
        named = model.parameters.named_point(point)
        self.held = {name: value for name, value in named.items() if name not in self.names}
        self.coercivity = float(steady.coercivity_at(steady.theta(point[None])[0], point))
        temperatures = self.labels.temperatures | _names(steady.expressions[self._liftings])
        self.is_temperature = np.array([name in temperatures for name in self.names], dtype=bool)

    @property
    def theta_a(self) -> Array:
        return self.theta[self._operators]

    def loads(self, rows: Array) -> Array:
        """[row, i]: the whole load of rows of coefficients, applied to each trial vector."""
        return rows[:, self._loads] @ self.model.steady.primal.loads

    def liftings(self, rows: Array) -> Array:
        """[row, i]: their Dirichlet values, in the trial vectors."""
        return np.pad(rows[:, self._liftings], ((0, 0), (0, self.model.size)))

    def alone(self, slopes: Array) -> Array:
        """Rows of coefficients with the loads and Dirichlet values of `slopes`, and no others."""
        rows = np.tile(self.theta, (len(slopes), 1))
        for part in (self._loads, self._liftings):
            rows[:, part] = slopes[:, part]
        return rows

    def operator(self, outputs: list[ReducedOutput]) -> FixedOperator:
        """What answers such rows in the steady state."""
        if not is_moderate(self.theta_a):
            raise InputError("a thermal network needs coefficients between 1e-30 and 1e30")
        return FixedOperator(self.model.steady.systems, outputs, {}, self.theta_a, self.coercivity)

    def degrees(self, output: LinearOutput) -> Array:
        """The degree in the inputs of each of the output's coefficients."""
        expressions = self.model.steady.expressions[output.terms]
        return np.array([degree(expression, self.names) for expression in expressions])

    def stored_terms(self, number: int) -> list[Expression]:
        """The coefficients with which this output reads the solution's rate."""
        model = self.model
        if not isinstance(model, TransientModel):
            return []
        dynamics = model.dynamics
        own = dynamics.is_rate & (np.array(dynamics.owners) == number)
        return [model.steady.expressions[dynamics.thetas[k]] for k in np.flatnonzero(own)]

    def _require_linear(self) -> None:
        model = self.model
        expressions = model.steady.expressions
        driving = expressions[self._loads] + expressions[self._liftings]
        possible = _names(driving) - _names(expressions[self._operators])
        if model.times is not None:
            possible &= set(model.series_names)
        self._ask_for(set(self.names) - possible, "only a heat or a temperature may be left out")
        self._ask_for(
            _interpolated_names(model),
            "the error of an interpolated value is proved for it, and not for its slope. To leave "
            "a source out, make it a factor of the whole value, and build the model again",
        )
        curved = [expression for expression in driving if degree(expression, self.names) > 1]
        self._ask_for(
            _names(curved),
            "what is left out must act linearly, as a power does and a current does not",
        )
        both = self.labels.heats & self.labels.temperatures
        self._ask_for(both, "a parameter that is a heat and a temperature cannot be left out")

    def _ask_for(self, names: Collection[str], reason: str) -> None:
        ranges = self.model.parameters.ranges
        if missing := [r for r in ranges if r.name in names and r.name in self.names]:
            raise ParameterError(f"give {listing(missing)}: {reason}")


def _interpolated_names(model: ReducedModel) -> list[str]:
    """The parameters that may stand inside an interpolated load."""
    made = model.provenance
    if isinstance(model, TransientModel):
        return model.dynamics.interpolated_names
    if made.interpolated_names is None and "L" in made.interpolated:  # an earlier release's
        return list(model.parameters.names)
    return made.interpolated_names or []


def _names(expressions: list[Expression]) -> set[str]:
    return set[str]().union(*map(names_in, expressions))
