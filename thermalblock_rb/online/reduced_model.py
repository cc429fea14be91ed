"""The online model: reduced solutions, error bounds and outputs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from thermalblock_rb.arrays import CHUNK, Array
from thermalblock_rb.errors import InputError, NotCoerciveError
from thermalblock_rb.online.allowance import in_range
from thermalblock_rb.online.coercivity import AnchoredMinTheta, Coercivity, lower_bound, no_bound_at
from thermalblock_rb.online.columns import as_table
from thermalblock_rb.online.energy import EnergyNorm
from thermalblock_rb.online.estimators import (
    residual_weights,
    stable_estimate,
    traditional_estimate,
)
from thermalblock_rb.online.gradients import output_sensitivity
from thermalblock_rb.online.outputs import Dual, ReducedOutput, State
from thermalblock_rb.online.parameters.coefficients import Coefficients
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.online.parameters.ranges import ParameterSpace, Range, Values
from thermalblock_rb.online.parameters.units import Units
from thermalblock_rb.online.quadratic import QuadraticOutput
from thermalblock_rb.online.system import ReducedSystem
from thermalblock_rb.online.transient.curved import follow_curves
from thermalblock_rb.online.transient.dynamics import Dynamics
from thermalblock_rb.online.transient.history import read_history
from thermalblock_rb.online.transient.modes import Pencil
from thermalblock_rb.online.transient.simulation import Response, Run
from thermalblock_rb.online.transient.statespace import (
    LinearSystem,
    in_modes,
    input_names,
    linearised,
    state_space,
)


@dataclass(slots=True)
class Result:
    """The answer to a query. Each number is an array if a parameter was one."""

    parameters: dict[str, Any]
    error_bound: Any
    norm: Any
    outputs: dict[str, Any]
    output_bounds: dict[str, Any]
    model: "ReducedModel" = field(repr=False, compare=False)
    energy_bound: Any = None  # on sqrt(a(e, e)) at these parameters; None if a is not symmetric

    def __repr__(self) -> str:
        shown = [f"{f.name}={getattr(self, f.name)!r}" for f in fields(self) if f.repr]
        return f"Result({', '.join(shown + ['certified=False'] * (not self.certified))})"

    @property
    def certified(self) -> bool:
        """If not, the figures that are named bounds are only estimates."""
        return self.model.certified

    @property
    def coefficients(self) -> Array:
        """The solution in the basis, liftings first. Not stored, so large batches stay small."""
        return self.model.coefficients_at(self.parameters)

    def table(self) -> dict[str, Array]:
        """Columns for `pandas.DataFrame`, with the names that `solve --table` writes."""
        first = [*self.parameters.items(), ("error_bound", self.error_bound)]
        return as_table(first, self.outputs, self.output_bounds, certified=self.certified)


class Estimates(NamedTuple):
    """The parts of the paper's error bound. The bare estimates are not bounds near round-off."""

    stable: Any
    traditional: Any
    allowance: Any
    coercivity: Any
    norm: Any


@dataclass(repr=False, eq=False)
class ReducedModel:
    ranges: list[Range]
    expressions: list[Expression]  # the operator's, the loads', the liftings', then the others
    primal: ReducedSystem
    coercivity: Coercivity
    reduced_outputs: list[ReducedOutput | QuadraticOutput]
    duals: list[Dual]
    stop_reason: str
    history: list[float]  # the largest relative bound over the training set at each size
    metadata: dict[str, Any]
    transient: Dynamics | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self.parameters = ParameterSpace(self.ranges)
        self._names = self.output_names
        self.units = Units.stored_in(self.metadata)
        self.theta = Coefficients(self.expressions, self.parameters)
        a = len(self.primal.matrices)
        f = a + len(self.primal.loads)
        self._parts = (slice(0, a), slice(a, f), slice(f, f + self.primal.lifted))
        # Weights can make a form symmetric, but then its energy is not the user's.
        self._has_energy = self.primal.symmetric and not self.metadata.get("equation_weights")
        self.energies: dict[ReducedSystem, EnergyNorm] = {}
        if self.primal.symmetric and isinstance(self.coercivity, AnchoredMinTheta):
            systems = [self.primal, *(dual.system for dual in self.duals)]
            self.energies = {system: EnergyNorm(system, self.coercivity) for system in systems}

    def __reduce__(self) -> tuple[Any, ...]:
        """What is derived from the fields is made again."""
        return partial(type(self), **{f.name: getattr(self, f.name) for f in fields(self)}), ()

    @property
    def size(self) -> int:
        return self.primal.size

    @property
    def certified(self) -> bool:
        return bool(self.metadata.get("certified", True))

    @property
    def tolerance_met(self) -> bool | None:
        """Whether the build reached what it was asked for; None if that was a size."""
        if not self.metadata["tolerance"]:
            return None
        return self.stop_reason == "tolerance" and not self.metadata.get("missed_dual")

    @property
    def output_names(self) -> list[str]:
        return [output.name for output in self.reduced_outputs]

    def solve(self, parameters: Values) -> Result:
        """Solve at one point, or at many from arrays (which broadcast) or from a table."""
        point = self.parameters.plain_point(parameters)
        if point is None:
            points = self.parameters.points(parameters)
            if points.ndim > 1:
                return self._result(np.moveaxis(points, -1, 0), self._rows(points))
            point = points.tolist()
        return self._one(point)

    def _one(self, point: list[float]) -> Result:
        columns = self._columns(self._state(self.theta.at_point(point), point))
        return self._result(point, list(map(float, columns)))

    def _rows(self, points: Array) -> Array:
        count = 3 + 2 * len(self.reduced_outputs)
        return _in_chunks(lambda chunk: self._columns(self.state(chunk)), points, count)

    def _columns(self, state: State) -> list[Any]:
        """The error's bound, the norm, the energy's bound, the outputs and their bounds."""
        pairs = [self._output(output, state) for output in self.reduced_outputs]
        error, energy = state.residual / state.coercivity, state.residual / state.coercivity**0.5
        return [error, self.primal.norm(state.c), energy, *(p[k] for k in (0, 1) for p in pairs)]

    def _result(self, point: Any, row: Any) -> Result:
        names = self._names
        return Result(
            dict(zip(self.parameters.names, point, strict=False)),
            row[0],
            row[1],
            dict(zip(names, row[3:], strict=False)),
            dict(zip(names, row[3 + len(names) :], strict=False)),
            self,
            row[2] if self._has_energy else None,
        )

    @property
    def series_names(self) -> list[str]:
        """The parameters that may vary in time."""
        if self.transient is None:
            return []
        fixed = self.transient.fixed_names(self.expressions)
        return [r.name for r in self.ranges if r.name not in fixed and r.low < r.high]

    def simulate(self, t: ArrayLike, values: Mapping[str, Any], *, substeps: int = 1) -> Run:
        """The outputs and their bounds at the times `t`.

        Loads and Dirichlet values are linear between the times, and a repeated time is a jump.

        Args:
            t: Numbers that do not decrease. Durations count in seconds, and dates in seconds
                since the first.
            values: For each parameter a number, or an array like `t`.
            substeps: Where a load is not linear in the series, as with a squared current, each
                interval is cut into this many, on which the series are linear.

        Warns:
            CurvedLoadWarning: Such a load is not close to linear between the times.
        """
        history = read_history(self._dynamics(), self.theta, t, values)
        finer, rows = follow_curves(history, self._dynamics(), self.theta, substeps)
        response = Response(self._pencil(history.theta[0], history.points[0]), finer)
        outputs, bounds = (part[:, rows] for part in response.outputs(self._linear_outputs()))
        return Run(
            times=history.times,
            parameters=self.parameters.named(history.points),
            outputs=dict(zip(self.output_names, outputs, strict=True)),
            output_bounds=dict(zip(self.output_names, bounds[:-1], strict=True)),
            error_bound=bounds[-1],
            model_id=self.metadata["id"],
            response=response,
            certified=self.certified,
        )

    def state_space(self, values: Mapping[str, Any]) -> Any:
        """A `scipy.signal.StateSpace` whose inputs are the parameters that `values` leaves out.

        It gives the outputs less its `offsets`, their steady values with all inputs at zero.
        """
        return state_space(self.linear_system(values))

    def linear_system(self, values: Mapping[str, Any]) -> LinearSystem:
        """The same as plain arrays, with what a state space has no place for."""
        names = input_names(self.parameters, values)
        point, theta, slopes = linearised(self._dynamics(), self.theta, values, names)
        pencil = self._pencil(self.theta(point[None])[0], point)
        return in_modes(pencil, theta, slopes, self._linear_outputs(), names)

    def _dynamics(self) -> Dynamics:
        if self.transient is None:
            raise InputError(
                "this model is steady: build it from a problem with m, with "
                "times=(shortest, longest), or from a case with [time]"
            )
        return self.transient

    def _pencil(self, theta: Array, point: Array) -> Pencil:
        coercivity = float(lower_bound(self.coercivity, theta, theta[self._parts[0]]))
        if not coercivity > 0:
            raise no_bound_at(self.parameters.describe(point))
        return Pencil(self._dynamics(), theta, coercivity)

    def gradients(self, parameters: Values) -> dict[str, dict[str, Any]]:
        """Exact derivatives of the model's outputs: `gradients(mu)[output][parameter]`."""
        names = self.parameters.names

        def columns(points: Array) -> list[Array]:
            state, jacobian = self.state(points), self.theta.jacobian(points)
            result: list[Array] = []
            for output in self.reduced_outputs:
                sensitivity = output_sensitivity(output, self.primal, self.duals, state)[:, :, None]
                result.extend((sensitivity * np.where(sensitivity == 0, 0, jacobian)).sum(axis=1).T)
            return result

        count = len(self.reduced_outputs) * len(names)
        rows = iter(_in_chunks(columns, self.parameters.points(parameters), count))
        return {output: {name: next(rows) for name in names} for output in self.output_names}

    def estimates(self, parameters: Mapping[str, Any]) -> Estimates:
        """The paper's two estimates of the error; the bound is at most `stable + allowance`."""
        primal = self.primal

        def columns(points: Array) -> list[Any]:
            theta = self.theta(points)
            theta_a, theta_f, c, coercivity = self._solution(theta, points)
            alpha = residual_weights(theta_a, theta_f, c)
            return [
                in_range(partial(stable_estimate, primal.residual), alpha, nonzero=primal.nonzero)
                / coercivity,
                in_range(
                    partial(traditional_estimate, primal.residual), alpha, nonzero=primal.nonzero
                )
                / coercivity,
                in_range(primal.allowance, alpha, nonzero=primal.nonzero) / coercivity,
                coercivity,
                primal.norm(c),
            ]

        return Estimates(*_in_chunks(columns, self.parameters.points(parameters), 5))

    def coefficients_at(self, parameters: Mapping[str, Any]) -> Array:
        points = self.parameters.points(parameters)
        width = self.primal.lifted + self.size
        rows = _in_chunks(lambda chunk: list(self.state(chunk).c.T), points, width)
        return np.moveaxis(rows, 0, -1)

    def truncate(self, size: int) -> Self:
        """The model on the first `size` basis vectors, with valid bounds of its own."""
        if not isinstance(size, int | np.integer) or not 0 <= size <= self.size:
            raise InputError(f"cannot truncate to {size!r} vectors: the model has {self.size}")
        width = self.primal.lifted + size
        return replace(
            self,
            primal=self.primal.truncate(int(size)),
            reduced_outputs=[output.truncate(width) for output in self.reduced_outputs],
            duals=[dual.truncate(width) for dual in self.duals],
            stop_reason=self.stop_reason if size == self.size else "truncated",
            history=self.history[: size + 1],
            transient=self.transient and self.transient.truncate(int(size)),
        )

    def state(self, points: Array) -> State:
        """The solutions at rows of points that need no check."""
        return self._state(self.theta(points), points)

    def _state(self, theta: Array, points: Any) -> State:
        theta_a, theta_f, c, coercivity = self._solution(theta, points)
        alpha = residual_weights(theta_a, theta_f, c)
        residual = self._residual_norm(self.primal, theta_a, alpha, coercivity)
        return State(theta, theta_a, theta_f, c, residual, coercivity)

    def _output(self, output: ReducedOutput | QuadraticOutput, state: State) -> tuple[Any, Any]:
        if isinstance(output, QuadraticOutput):
            return output.evaluate(state)
        return output.evaluate(self.primal, self.duals, state, self._residual_norm)

    def _linear_outputs(self) -> list[ReducedOutput]:
        """A transient model has no others."""
        return [output for output in self.reduced_outputs if isinstance(output, ReducedOutput)]

    def _residual_norm(
        self, system: ReducedSystem, theta_a: Array, alpha: Array, coercivity: Any
    ) -> Any:
        residual = system.residual_bound(alpha)
        if not self.energies:
            return residual
        return self.energies[system].sharpened(theta_a, alpha, coercivity, residual)

    def _solution(self, theta: Array, points: Any) -> tuple[Array, Array, Array, Any]:
        a, f, g = self._parts
        theta_a, theta_f = theta[..., a], theta[..., f]
        coercivity = lower_bound(self.coercivity, theta, theta_a)
        if not (coercivity if theta.ndim == 1 else coercivity.min()) > 0:
            raise no_bound_at(
                self.parameters.describe(np.atleast_2d(points)[np.argmin(coercivity)])
            )
        try:
            return theta_a, theta_f, self.primal.solve(theta_a, theta_f, theta[..., g]), coercivity
        except np.linalg.LinAlgError:
            message = "the reduced matrix is singular, so the coercivity bound cannot be right"
            raise NotCoerciveError(message) from None


def _in_chunks(columns: Callable[[Array], list[Any]], points: Array, count: int) -> Array:
    """`count` numbers for each point, as an array of shape (count, ...)."""
    shape = points.shape[:-1]
    flat = points.reshape(int(np.prod(shape)), points.shape[-1])
    result = np.empty((count, len(flat)))
    for start in range(0, len(flat), CHUNK):
        chunk = slice(start, start + CHUNK)
        for row, values in zip(result, columns(flat[chunk]), strict=True):
            row[chunk] = values
    return result.reshape(count, *shape)
