"""The queries that users make of a model of any kind."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Self, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from thermalblock_rb.arrays import Array, PerQuery
from thermalblock_rb.errors import InputError
from thermalblock_rb.online.kernel.native import NativeEnclosures, NativeSolver
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.models.solver import (
    ENERGY_BOUND,
    ERROR_BOUND,
    FIRST_OUTPUT,
    NORM,
    Estimates,
)
from thermalblock_rb.online.parameters.ranges import ParameterSpace, Range
from thermalblock_rb.online.parameters.units import Units
from thermalblock_rb.online.parameters.values import Values
from thermalblock_rb.online.provenance import Provenance
from thermalblock_rb.online.result import Result
from thermalblock_rb.online.transient.simulation import Run
from thermalblock_rb.online.transient.statespace import LinearSystem, state_space

if TYPE_CHECKING:
    from scipy.signal import StateSpace

_Number = TypeVar("_Number", bound=PerQuery)


class OnlineModel:
    """Checks the user's values, and has the C kernel or the reduced model answer them."""

    def __init__(self, reduced: ReducedModel) -> None:
        self.reduced = reduced
        self._completion = reduced.completion
        self._formula_names = [formula.name for formula in reduced.formulas]
        self._has_energy_bound = reduced.has_energy_bound

    def _with(self, reduced: ReducedModel) -> Self:
        """A model like this one around other data."""
        return type(self)(reduced)

    @property
    def parameters(self) -> ParameterSpace:
        """The box of parameters in which the model answers."""
        return self.reduced.parameters

    @property
    def ranges(self) -> list[Range]:
        """The `name`, `low`, `high` and `scale` of each parameter."""
        return self.reduced.steady.ranges

    @property
    def output_names(self) -> list[str]:
        """The names of the outputs, in the order in which they were given."""
        return self.reduced.output_names

    @property
    def enclosed_names(self) -> list[str]:
        """The outputs whose exact values a result encloses. See `enclose` of `reduce`."""
        enclosed = self.reduced.enclosed
        return [] if enclosed is None else list(enclosed.names)

    @property
    def units(self) -> Units:
        """The labels of the parameters, the outputs and the field. Nothing is converted."""
        return self.reduced.units

    @property
    def size(self) -> int:
        """The number of basis vectors."""
        return self.reduced.size

    @property
    def certified(self) -> bool:
        """Whether the bounds are proved. They are only estimates if `allow_sampled` was needed."""
        return self.reduced.certified

    @property
    def tolerance_met(self) -> bool | None:
        """Whether the build reached its tolerance; None if it was asked for a size."""
        return self.reduced.tolerance_met

    @property
    def stop_reason(self) -> str:
        """Why the build ended, such as "tolerance" or "max_size"."""
        return self.reduced.stop_reason

    @property
    def history(self) -> list[float]:
        """The largest relative bound on the training set at each size of the basis.

        Before its last size, a transient build judges only the points that were worst. A large
        steady build does so too, and has infinity at those sizes.
        """
        return self.reduced.history

    @property
    def times(self) -> list[float] | None:
        """The shortest and the longest time that the model was built for; None if it is steady."""
        return self.reduced.times

    @property
    def series_names(self) -> list[str]:
        """The parameters that may vary in time."""
        return self.reduced.series_names

    @property
    def provenance(self) -> Provenance:
        """The record of the problem and the build that made the model."""
        return self.reduced.provenance

    @overload
    def solve(self, parameters: Mapping[str, float]) -> Result[float]: ...

    @overload
    def solve(self, parameters: Mapping[str, Array]) -> Result[Array]: ...

    @overload
    def solve(self, parameters: Values) -> Result[PerQuery]: ...

    def solve(self, parameters: Values) -> Result[PerQuery]:
        """Solve the steady problem at one point or at many, with error bounds.

        Args:
            parameters: A value for each parameter, by name. Arrays broadcast against each other.
                A DataFrame, a structured array, or a list of dicts, named tuples or rows is a
                batch too. Series are paired by place, with a warning if their labels say
                otherwise. A float32 that misses a range's end by its own rounding counts as
                that end.

        Returns:
            The outputs and the bounds: floats for one point, and arrays for many.

        Raises:
            ParameterError: A parameter is missing, unknown, masked, not a number or out of range.
            NotCoerciveError: No positive coercivity bound is known at one of the points.

        Warns:
            FormulaWarning: A formula is NaN at one of the points.

        Example:
            >>> model = rb.reduce(rb.load_case("examples/wall/case.toml"))
            >>> result = model.solve({"k_brick": 1.0, "h_out": 25.0, "t_out": -10.0})
            >>> print(f"{result.outputs['surface']:.2f}", result.output_bounds["surface"] < 1e-6)
            -9.56 True
            >>> sweep = model.solve({"k_brick": [0.5, 1.0, 2.0], "h_out": 25.0, "t_out": -10.0})
            >>> sweep.outputs["loss"].shape
            (3,)
        """
        result = self._compiled(parameters)
        if result is not None:
            return result
        point = self.parameters.plain_point(parameters)
        if point is not None:
            return self._one(point)
        points = self.parameters.points(parameters)
        return self._many(points) if points.ndim > 1 else self._one(points.tolist())

    def simulate(self, t: ArrayLike, values: Mapping[str, ArrayLike], *, substeps: int = 1) -> Run:
        """Run a transient model through a history. There is no time step to choose.

        Loads and Dirichlet values are linear between the times, and a repeated time is a jump.

        Args:
            t: Times that do not decrease. Durations count in seconds, and dates in seconds
                since the first.
            values: For each parameter a number, or an array like `t` if it is in `series_names`.
            substeps: Where a load is not linear in the series, as with a squared current, each
                interval is cut into this many, on which the series are linear.

        Returns:
            The outputs and their bounds at each of the times.

        Raises:
            InputError: The model is steady, or the times are not in order.
            ParameterError: A value is missing or out of range, or varies where it cannot.
            NotCoerciveError: No positive coercivity bound is known at these values.

        Warns:
            CurvedLoadWarning: Such a load is not close to linear between the times.
            FormulaWarning: A formula is NaN at one of the times.

        Example:
            >>> model = rb.reduce(rb.load_case("examples/nafems_t3/case.toml"))
            >>> run = model.simulate([0, 1, 32], {"hot_end": [0, 100, 100]})
            >>> print(f"{run.outputs['target'][-1]:.1f}", run.output_bounds["target"][-1] < 0.1)
            44.8 True
        """
        run = self.reduced.simulate(t, values, substeps)
        self._completion.warn_of_undefined(run.parameters, run.outputs)
        return run

    def state_space(self, values: Mapping[str, ArrayLike]) -> "StateSpace":
        """Give a transient model as a linear system, for control design. It has no bounds.

        Args:
            values: A number for each parameter that is held fixed. The others become inputs.

        Returns:
            A `scipy.signal.StateSpace` with `input_names`, `output_names` and `offsets`. It gives
            the outputs less those offsets, which are their steady values with all inputs at zero.

        Raises:
            InputError: The model is steady.
            ParameterError: A value is out of range, or an input cannot vary in time or does not
                act linearly.
        """
        return state_space(self.linear_system(values))

    def linear_system(self, values: Mapping[str, ArrayLike]) -> LinearSystem:
        """Give the `state_space` as plain arrays, with the terms that it has no place for.

        Args:
            values: A number for each parameter that is held fixed. The others become inputs.

        Returns:
            The matrices, the factors of the inputs' rates, the offsets and the initial state.

        Raises:
            InputError: As for `state_space`.
        """
        return self.reduced.linear_system(values)

    def gradients(self, parameters: Values) -> dict[str, dict[str, PerQuery]]:
        """Differentiate the steady outputs, exactly as `solve` reports them. There are no bounds.

        Args:
            parameters: One point or many, as for `solve`.

        Returns:
            The derivatives as `[output][parameter]`. A parameter whose ends are equal gets 0.
            Those of a formula are NaN where it is.

        Raises:
            ParameterError: A parameter is missing, unknown, not a number or out of range.
            NotCoerciveError: No positive coercivity bound is known at one of the points.
        """
        rows = iter(self.reduced.steady.gradients(self.parameters.points(parameters)))
        names = self.parameters.names
        slopes = {own: {name: next(rows) for name in names} for own in self._completion.solved}
        if not self._formula_names:
            return slopes
        result = self.solve(parameters)
        free = [entry.name for entry in self.ranges if entry.low < entry.high]
        return self._completion.slopes(result.parameters | result.outputs, slopes, free)

    def estimates(self, parameters: Values) -> Estimates:
        """Give the parts of the paper's error bound, with its two estimates.

        Args:
            parameters: One point or many, as for `solve`.

        Returns:
            The `stable` and `traditional` estimates, the `allowance` for round-off, the
            `coercivity` bound and the solution's `norm`.

        Raises:
            ParameterError: A parameter is missing, unknown, not a number or out of range.
            NotCoerciveError: No positive coercivity bound is known at one of the points.
        """
        return self.reduced.steady.estimates(self.parameters.points(parameters))

    def coefficients_at(self, parameters: Values) -> Array:
        """Give the steady solution in the reduced basis.

        Args:
            parameters: One point or many, as for `solve`.

        Returns:
            Along the last axis, the factors of the liftings and then of the basis vectors.

        Raises:
            ParameterError: A parameter is missing, unknown, not a number or out of range.
            NotCoerciveError: No positive coercivity bound is known at one of the points.
        """
        return self.reduced.steady.coefficients(self.parameters.points(parameters))

    def locations_at(self, parameters: Values) -> dict[str, Array]:
        """Give the places of the maxima and minima of the steady solution.

        Args:
            parameters: One point or many, as for `solve`.

        Returns:
            For each such output, the coordinates as drawn, along the last axis.

        Raises:
            ParameterError: A parameter is missing, unknown, not a number or out of range.
            NotCoerciveError: No positive coercivity bound is known at one of the points.
        """
        extrema = self.reduced.extrema
        if not extrema:
            return {}
        c = self.coefficients_at(parameters)
        rows = c.reshape(math.prod(c.shape[:-1]), c.shape[-1])
        return {
            output.name: output.points[output.nodes_of(rows).reshape(c.shape[:-1])].copy()
            for output in extrema
        }

    def enclosures_at(self, parameters: Values) -> dict[str, tuple[PerQuery, PerQuery]]:
        """Give intervals that hold the outputs of the exact solution, on the body as meshed.

        Args:
            parameters: One point or many, as for `solve`.

        Returns:
            The low and the high end for each of `enclosed_names`. Those of a formula are infinite
            where it may have a pole, and NaN where it has no value.

        Raises:
            ParameterError: A parameter is missing, unknown, not a number or out of range.
        """
        native = self._native_enclosures
        found = None if native is None else native.one(parameters)
        if found is not None:
            return found
        enclosed = self.reduced.enclosed
        if enclosed is None:
            return {}
        points = self.parameters.points(parameters)
        shape = points.shape[:-1]
        rows = points.reshape(math.prod(shape), points.shape[-1])
        compiled = None if native is None else native.many(rows)
        ends = (enclosed.ends(rows) if compiled is None else compiled).items()
        if not shape:
            return {name: (float(low[0]), float(high[0])) for name, (low, high) in ends}
        return {name: (low.reshape(shape), high.reshape(shape)) for name, (low, high) in ends}

    def truncate(self, size: int) -> Self:
        """Make a smaller and faster model, with valid bounds of its own.

        Args:
            size: How many of the first basis vectors to keep. Dual bases stay whole.

        Returns:
            A new model. This one is not changed.

        Raises:
            InputError: `size` is not a whole number from 0 to this model's size.
        """
        if not isinstance(size, int | np.integer) or not 0 <= size <= self.size:
            raise InputError(f"cannot truncate to {size!r} vectors: the model has {self.size}")
        return self._with(self.reduced.truncate(int(size)))

    @cached_property
    def _native(self) -> NativeSolver | None:
        return NativeSolver.of(self.reduced)

    @cached_property
    def _native_enclosures(self) -> NativeEnclosures | None:
        return NativeEnclosures.of(self.reduced)

    def _compiled(self, values: Values) -> Result[float] | None:
        """The C kernel's answer, if it takes this model and `values` is a dict of plain numbers."""
        native = self._native
        answer = None if native is None else native.one(values)
        if answer is None:
            return None
        point, bound, norm, outputs, bounds, energy = answer
        for name in self._formula_names:
            if math.isnan(outputs[name]):
                self._completion.warn_of_undefined(point, outputs)
                break
        energy_bound = energy if self._has_energy_bound else None
        return Result(point, bound, norm, outputs, bounds, self, energy_bound)

    def _one(self, point: list[float]) -> Result[float]:
        result = self._compiled(dict(zip(self.parameters.names, point, strict=True)))
        if result is None:
            return self._result(point, self.reduced.steady.answer(point))
        return result

    def _many(self, points: Array) -> Result[Array]:
        steady = self.reduced.steady
        threads = 0 if self._native is None else self._native.threads(math.prod(points.shape[:-1]))
        if threads > steady.load_cases.payoff.gain:  # a small model on many cores
            rows = self._separately(points)
        else:
            rows = steady.answers_with(self._separately, points)
        return self._result(list(np.moveaxis(points, -1, 0)), list(rows))

    def _separately(self, points: Array) -> Array:
        rows = None if self._native is None else self._native.many(points)
        return self.reduced.steady.separate_answers(points) if rows is None else rows

    def _result(self, point: Sequence[_Number], row: Sequence[_Number]) -> Result[_Number]:
        names = self._completion.solved
        first_bound = FIRST_OUTPUT + len(names)
        result = Result(
            dict(zip(self.parameters.names, point, strict=True)),
            row[ERROR_BOUND],
            row[NORM],
            dict(zip(names, row[FIRST_OUTPUT:first_bound], strict=True)),
            dict(zip(names, row[first_bound:], strict=True)),
            self,
            row[ENERGY_BOUND] if self._has_energy_bound else None,
        )
        if self._formula_names:
            self._add_formulas(result)
        return result

    def _add_formulas(self, result: Result[PerQuery]) -> None:
        shape = np.shape(result.norm)
        outputs, bounds = self._completion.complete(
            result.parameters, result.outputs, result.output_bounds, shape
        )
        result.outputs = {name: x if shape else float(x) for name, x in outputs.items()}
        result.output_bounds = {name: x if shape else float(x) for name, x in bounds.items()}
        self._completion.warn_of_undefined(result.parameters, outputs)
