"""Steady queries in NumPy: the reduced solution, its error bound and its outputs."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from thermalblock_rb.arrays import CHUNK, Array, Indices, PerQuery
from thermalblock_rb.errors import NotCoerciveError
from thermalblock_rb.online.allowance import in_range
from thermalblock_rb.online.coercivity import Coercivity, lower_bound, no_bound_at
from thermalblock_rb.online.estimators import (
    residual_weights,
    stable_estimate,
    traditional_estimate,
)
from thermalblock_rb.online.load_cases.batches import LoadCases
from thermalblock_rb.online.load_cases.operator import FixedOperator
from thermalblock_rb.online.load_cases.threads import ONE_BLAS_THREAD
from thermalblock_rb.online.misfits import Misfits, distinct
from thermalblock_rb.online.outputs.dual import Dual
from thermalblock_rb.online.outputs.interface import ReducedOutput, State, Systems
from thermalblock_rb.online.outputs.sensitivity import total_derivative
from thermalblock_rb.online.parameters.coefficients import Coefficients
from thermalblock_rb.online.parameters.expression import Expression, names_in
from thermalblock_rb.online.parameters.ranges import ParameterSpace, Range
from thermalblock_rb.online.system import ReducedSystem

# An answer is a row of these three numbers, then the outputs, then the outputs' bounds.
ERROR_BOUND, NORM, ENERGY_BOUND, FIRST_OUTPUT = range(4)
_LOAD_CASES = 512  # rows at a time: products of matrices want more than `CHUNK`


class Estimates(NamedTuple):
    """The parts of the paper's error bound. Each is a float, or an array for a batch.

    The bare estimates are not bounds near round-off.

    Attributes:
        stable: The paper's estimate of the error, its equation (10).
        traditional: The same by equation (8), which stalls at the root of the machine precision.
        allowance: For round-off. The error bound is at most `stable + allowance`.
        coercivity: The lower bound of the coercivity constant, by which those three are divided.
        norm: The norm of the reduced solution.
    """

    stable: PerQuery
    traditional: PerQuery
    allowance: PerQuery
    coercivity: PerQuery
    norm: PerQuery


class _Solution(NamedTuple):
    theta_a: Array
    theta_f: Array
    c: Array
    coercivity: PerQuery


@dataclass(repr=False, eq=False)
class SteadySolver:
    """The affine steady problem on a reduced basis.

    Its methods take points that have been checked, with the parameters along the last axis.
    """

    ranges: list[Range]
    expressions: list[Expression]  # the operator's, the loads', the liftings', then the others
    primal: ReducedSystem
    coercivity: Coercivity
    outputs: list[ReducedOutput]
    duals: list[Dual]

    def __post_init__(self) -> None:
        self.parameters = ParameterSpace(self.ranges)
        for expression in self.expressions:
            if unknown := names_in(expression).difference(self.parameters.names):
                raise ValueError(f"a coefficient names {min(unknown)!r:.60}, which is no parameter")
        self.theta = Coefficients(self.expressions, self.parameters)
        self.systems = Systems(self.primal, self.duals, self.coercivity)
        self.answer_length = FIRST_OUTPUT + 2 * len(self.outputs)
        self._slices = self.primal.coefficient_slices()

    def __reduce__(self) -> tuple[Callable[[], Self], tuple[()]]:
        """What is derived from the fields is made again."""
        content = {f.name: getattr(self, f.name) for f in fields(self)}
        return partial(type(self), **content), ()

    def answer(self, point: list[float]) -> list[float]:
        """The row of numbers for one point."""
        state = self._state(self.theta.at_point(point), point)
        return list(map(float, self._columns(state)))

    def answers(self, points: Array) -> Array:
        """[column, ...]: the same for many. Rows that share their operator are factorised once."""
        return self.answers_with(self.separate_answers, points)

    def answers_with(self, separately: Callable[[Array], Array], points: Array) -> Array:
        """The `answers`, with another way to the `separate_answers` of rows that share nothing."""
        return self._by_operator(self._shared_answers, separately, points, self.answer_length)

    def separate_answers(self, points: Array) -> Array:
        """The `answers`, with a factorisation for each row."""
        return _in_chunks(
            lambda chunk: self._columns(self.state(chunk)), points, self.answer_length
        )

    def state(self, points: Array) -> State:
        """The solutions at rows of points."""
        return self._state(self.theta(points), points)

    def coefficients(self, points: Array) -> Array:
        """[..., i]: the solutions in the trial vectors."""
        width = self.primal.width
        separately = partial(_in_chunks, lambda chunk: list(self.state(chunk).c.T), count=width)
        rows = self._by_operator(
            lambda operator, theta: operator.coefficients(theta).T, separately, points, width
        )
        return np.moveaxis(rows, 0, -1)

    def gradients(self, points: Array) -> Array:
        """[output and parameter, ...]: exact derivatives, with the parameter running fastest."""

        def columns(chunk: Array) -> list[Array]:
            state = self.state(chunk)
            jacobian = self.theta.jacobian(chunk)
            result: list[Array] = []
            for output in self.outputs:
                by_theta = total_derivative(output, self.systems, state)[:, :, None]
                # A coefficient that does not matter may have an infinite slope.
                slopes = np.where(by_theta == 0, 0, jacobian)
                result.extend((by_theta * slopes).sum(axis=1).T)
            return result

        return _in_chunks(columns, points, len(self.outputs) * len(self.ranges))

    def estimates(self, points: Array) -> Estimates:
        primal = self.primal
        norms = (
            partial(stable_estimate, primal.residual),
            partial(traditional_estimate, primal.residual),
            primal.allowance,
        )

        def columns(chunk: Array) -> list[PerQuery]:
            theta_a, theta_f, c, coercivity = self._solve(self.theta(chunk), chunk)
            alpha = residual_weights(theta_a, theta_f, c)
            errors = [in_range(norm, alpha, nonzero=primal.nonzero) / coercivity for norm in norms]
            return [*errors, coercivity, primal.norm(c)]

        return Estimates(*_in_chunks(columns, points, len(Estimates._fields)))

    def coercivity_at(self, theta: Array, points: Array | list[float]) -> PerQuery:
        """The lower bound for these coefficients. `points` only name the place of a refusal."""
        coercivity: PerQuery = lower_bound(self.coercivity, theta, theta[..., self._slices[0]])
        least = coercivity if theta.ndim == 1 else np.min(coercivity)
        if not least > 0:
            worst = np.atleast_2d(points)[np.argmin(coercivity)]
            raise no_bound_at(self.parameters.describe(worst))
        return coercivity

    def truncate(self, size: int) -> Self:
        width = self.primal.lifted + size
        return replace(
            self,
            primal=self.primal.truncate(size),
            outputs=[output.truncate(width) for output in self.outputs],
            duals=[dual.truncate(width) for dual in self.duals],
        )

    def misfits(self) -> Misfits:
        """The places are named as in the model's file."""
        primal = self.primal
        count = len(self.expressions)
        yield from distinct("ranges", self.parameters.names)
        yield from distinct("reduced_outputs", [output.name for output in self.outputs])
        yield from primal.misfits("primal")
        needed = self._slices[-1].stop
        if count < needed:
            yield f"primal needs {needed} expressions, and there are {count}"
        yield from self.coercivity.misfits("coercivity", len(primal.matrices), count)
        for k, dual in enumerate(self.duals):
            yield from dual.misfits(f"duals[{k}]", primal)
        for k, output in enumerate(self.outputs):
            yield from output.misfits(f"reduced_outputs[{k}]", self.systems, count)

    def _columns(self, state: State) -> list[PerQuery]:
        pairs = [output.evaluate(self.systems, state) for output in self.outputs]
        return [
            *self._first_columns(state),
            *(value for value, _ in pairs),
            *(bound for _, bound in pairs),
        ]

    def _first_columns(self, state: State) -> list[PerQuery]:
        return [
            state.residual / state.coercivity,
            self.primal.norm(state.c),
            state.residual / state.coercivity**0.5,
        ]

    @cached_property
    def load_cases(self) -> LoadCases:
        return LoadCases(self.theta, self.systems, self.coercivity, self.outputs)

    def _shared_answers(self, operator: FixedOperator, theta: Array) -> Array:
        state = operator.state(theta)
        return np.vstack([*self._first_columns(state), *operator.outputs(state)])

    def _by_operator(
        self,
        together: Callable[[FixedOperator, Array], Array],
        separately: Callable[[Array], Array],
        points: Array,
        count: int,
    ) -> Array:
        """`count` numbers for each point, as an array of shape (count, ...)."""
        shape = points.shape[:-1]
        flat = points.reshape(math.prod(shape), points.shape[-1])
        groups = self.load_cases.groups(flat)
        if not groups:
            return separately(points)
        result = np.empty((count, len(flat)))
        is_left = np.ones(len(flat), dtype=bool)
        with ONE_BLAS_THREAD:
            for rows in groups:
                for chunk, operator, theta in self._chunks_of_group(flat, rows):
                    result[:, chunk] = together(operator, theta)
                    is_left[chunk] = False
        if is_left.any():
            result[:, is_left] = separately(flat[is_left])
        return result.reshape(count, *shape)

    def _chunks_of_group(
        self, points: Array, rows: Indices
    ) -> Iterator[tuple[Indices, FixedOperator, Array]]:
        """Some of the rows, their operator and their coefficients. Nothing, if it is declined."""
        point = points[rows[0]].tolist()
        first = self.theta.at_point(point)
        operator = self.load_cases.operator(first, float(self.coercivity_at(first, point)))
        if operator is None:
            return
        for start in range(0, len(rows), _LOAD_CASES):
            chunk = rows[start : start + _LOAD_CASES]
            yield chunk, operator, self.load_cases.coefficients(first, points[chunk])

    def _state(self, theta: Array, points: Array | list[float]) -> State:
        theta_a, theta_f, c, coercivity = self._solve(theta, points)
        alpha = residual_weights(theta_a, theta_f, c)
        residual = self.systems.residual_norm(self.primal, theta_a, alpha, coercivity)
        return State(theta, theta_a, theta_f, c, residual, coercivity)

    def _solve(self, theta: Array, points: Array | list[float]) -> _Solution:
        operators, loads, liftings = self._slices
        theta_a = theta[..., operators]
        theta_f = theta[..., loads]
        coercivity = self.coercivity_at(theta, points)
        try:
            c = self.primal.solve(theta_a, theta_f, theta[..., liftings])
        except np.linalg.LinAlgError:
            message = "the reduced matrix is singular, so the coercivity bound cannot be right"
            raise NotCoerciveError(message) from None
        return _Solution(theta_a, theta_f, c, coercivity)


def _in_chunks(columns: Callable[[Array], Sequence[PerQuery]], points: Array, count: int) -> Array:
    """`count` numbers for each point, as an array of shape (count, ...)."""
    shape = points.shape[:-1]
    flat = points.reshape(math.prod(shape), points.shape[-1])
    result = np.empty((count, len(flat)))
    for start in range(0, len(flat), CHUNK):
        chunk = slice(start, start + CHUNK)
        for row, values in zip(result, columns(flat[chunk]), strict=True):
            row[chunk] = values
    return result.reshape(count, *shape)
