"""The loads of (A + s M) u = f and of its adjoint, and the inputs that a build is judged by."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import UNIT, Array, Mask
from thermalblock_rb.offline.assembled.affine import AffineProblem
from thermalblock_rb.offline.assembled.terms import Capacity, Loads
from thermalblock_rb.offline.rounding.images import LOAD_ROUNDING
from thermalblock_rb.online.parameters.coefficients import Coefficients
from thermalblock_rb.online.parameters.enclosure import value_range
from thermalblock_rb.online.parameters.expression import Expression, degree, names_in, times
from thermalblock_rb.online.transient.dynamics import INPUT, Dynamics
from thermalblock_rb.parallel.collective import largest

_SERIES_VALUES = 8  # random values of the series, at which a bundle's common factor is tried
_SERIES_CORNERS = 256  # all those of eight series
_ROUNDING = 64 * UNIT  # an entry below this share of its magnitude may as well be zero


class _Load(NamedTuple):
    place: int  # of its coefficient
    order: int  # the power of s that multiplies it
    owner: int  # the number of its output, or INPUT
    vector: Array
    magnitude: Array


class _Bundle(NamedTuple):
    """Terms of the load that change together, and so count as one input."""

    members: list[int]
    factor: Expression  # that they have in common
    weights: list[float]


class ShiftedLoads:
    """The loads of the primal and the dual problems, in one list.

    Attributes:
        expressions: The problem's coefficient functions, and then those needed only in time.
        capacities: The places among them of the capacity's coefficients,
        places: and those of the loads'.
    """

    def __init__(self, problem: AffineProblem, capacity: Capacity) -> None:
        self._problem = problem
        self._capacity = capacity
        self.expressions = list(problem.coefficients.expressions)
        self.capacities = [self._place(theta) for theta in capacity.theta]
        loads = list(self._loads())
        self.coefficients = Coefficients(self.expressions, problem.parameters)
        self.places = [load.place for load in loads]
        self.orders = [load.order for load in loads]
        self.owners = [load.owner for load in loads]
        shape = len(loads), len(problem.free)
        self.arrays = Loads(
            np.reshape([load.vector for load in loads], shape),
            np.reshape([load.magnitude for load in loads], shape),
        )
        # A load on Dirichlet dofs, or a point among them, leaves only rounding on the free ones.
        is_above = abs(self.arrays.vectors) > _ROUNDING * self.arrays.magnitudes
        acts = largest(problem.comm, (is_above & problem.free).any(axis=1)) > 0
        self._acts = np.append(acts, np.ones(len(problem.theta_g), dtype=bool))

    def outputs(self, dynamics: Dynamics, point: Array) -> Array:
        """A port for each output that the free dofs can change. No vector would help another."""
        theta = self.coefficients(point[None])[0]
        ports = dynamics.output_ports(theta, len(self._problem.outputs))
        return np.asarray(ports[self._is_acting(ports)])

    def inputs(self, dynamics: Dynamics, point: Array) -> Array:
        """A port for each term that a series can change, and one for the base load.

        The base load is all terms together, with each series as near zero as its range allows. An
        ambient in kelvin is then near the other temperatures, and does not hide a small source.
        """
        fixed = dynamics.fixed_names(self.expressions)
        rows = self.coefficients(self._series_points(dynamics, point, fixed))
        base = dynamics.input_ports(rows[-1:])[0]
        ports = []
        for bundle in self._bundles(dynamics, rows):
            if names_in(bundle.factor) - fixed:
                port = np.zeros(len(base))
                port[bundle.members] = bundle.weights
                ports.append(port)
        return np.array([*ports, base])

    def acting(self, inputs: Array) -> Array:
        """Without those that leave only rounding on the free dofs. The base load keeps its row."""
        *ports, base = inputs
        acting = [port for port in ports if self._is_acting(port)]
        return np.array([*acting, base * self._is_acting(base)])

    def extremes(self, dynamics: Dynamics, point: Array) -> Array:
        """Rows that hold the extremes of each coefficient; the last has the series nearest zero.

        One that is linear in each series has them at corners. Where those are too many to try them
        all, it gets the two that its slopes point to. Any other coefficient is enclosed.
        """
        box = self._problem.parameters
        fixed = dynamics.fixed_names(self.expressions)
        is_fixed = np.isin(box.names, list(fixed))

        def at(unit: Array) -> Array:
            return self.coefficients(np.where(is_fixed, point, box.from_unit(unit)))

        moves = np.eye(len(is_fixed))[~is_fixed] / 2
        rises = at(0.5 + moves) > at(0.5 - moves)  # [series, coefficient]
        highest = np.unique(rises.T @ (2 * moves), axis=0)
        count = len(moves)
        if 2**count <= _SERIES_CORNERS:
            ends = np.arange(2**count)[:, None] >> np.arange(count) & 1
        else:
            ends = np.random.default_rng(0).integers(0, 2, (_SERIES_CORNERS, count))
        quietest = self.coefficients(self._series_points(dynamics, point, fixed)[-1:])
        enclosures = np.vstack([quietest, quietest])
        for k, expression in enumerate(self.expressions):
            series = sorted(names_in(expression) - fixed)
            if any(degree(expression, [name]) > 1 for name in series):
                enclosures[:, k] = value_range(expression, box, point, series)
        corners = at(np.vstack([highest, 1 - highest, ends @ (2 * moves)]))
        return np.vstack([corners, enclosures, quietest])

    def _series_points(self, dynamics: Dynamics, point: Array, fixed: Collection[str]) -> Array:
        """The point, then the point with other values of the series, the last nearest zero."""
        box = self._problem.parameters
        # A bundle's common factor may vanish at the point, but not for all values of a series.
        drawn = box.random(_SERIES_VALUES if dynamics.leaders else 0, 0)
        quietest = [min(max(0.0, entry.low), entry.high) for entry in box.ranges]
        others = np.where(np.isin(box.names, list(fixed)), point, np.vstack([drawn, quietest]))
        return np.vstack([point, others])

    def _bundles(self, dynamics: Dynamics, rows: Array) -> Iterator[_Bundle]:
        """Those of the load and of the initial state, from the coefficients at `_series_points`."""
        places = [*dynamics.thetas, *dynamics.liftings]
        for leader, members in dynamics.bundles().items():
            weights = dynamics.bundle_port(members, rows)[0][members].tolist()
            yield _Bundle(members, self.expressions[places[leader]], weights)
        count = len(self._capacity.terms)
        for k, state in enumerate(self._capacity.initial or []):
            first = len(self._problem.theta_f) + k * count
            weights = rows[0, dynamics.capacities].tolist()
            yield _Bundle(list(range(first, first + count)), state.theta, weights)

    def _is_acting(self, ports: Array) -> Mask:
        return np.asarray((ports * self._acts).any(axis=-1))

    def _place(self, theta: Expression) -> int:
        """Add a coefficient function, and return its place."""
        self.expressions.append(theta)
        return len(self.expressions) - 1

    def _loads(self) -> Iterator[_Load]:
        problem = self._problem
        capacity = self._capacity
        for p, pair in enumerate(zip(problem.loads, problem.load_magnitudes, strict=True)):
            yield _Load(len(problem.terms) + p, 0, INPUT, *pair)
        for state in capacity.initial or []:
            full = problem.layout.with_ghosts(state.magnitude)
            for theta, term in zip(capacity.theta, capacity.terms, strict=True):
                magnitude = abs(term.matrix.local) @ full + term.summands * state.magnitude
                magnitude *= max(problem.distortion / (LOAD_ROUNDING / UNIT), 1.0)
                sizes = abs(state.vector) / LOAD_ROUNDING + state.magnitude
                magnitude += term.missed(sizes)
                place = self._place(times(theta, state.theta))
                yield _Load(place, 1, INPUT, term.matrix @ state.vector, magnitude)
        for k, output in enumerate(problem.outputs):
            for place, part in enumerate(output.terms, problem.output_starts[k]):
                yield _Load(place, 0, k, part.vector, part.magnitude)
        for k, output in enumerate(problem.outputs):
            for part in output.stored:
                yield _Load(self._place(part.theta), 1, k, part.vector, part.magnitude)
