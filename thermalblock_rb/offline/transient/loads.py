"""The loads of (A + s M) u = f and of its adjoint, and the inputs that a build is judged by."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import UNIT, Array, Mask
from thermalblock_rb.offline.assembled.affine import AffineProblem, Capacity, Loads
from thermalblock_rb.offline.rounding.images import LOAD_ROUNDING
from thermalblock_rb.online.parameters.coefficients import Coefficients
from thermalblock_rb.online.parameters.expression import Expression, names_in, times
from thermalblock_rb.online.transient.dynamics import INPUT, Dynamics
from thermalblock_rb.parallel.collective import largest

_SERIES_VALUES = 8
_ROUNDING = 64 * UNIT  # an entry below this share of its magnitude may as well be zero


class _Load(NamedTuple):
    place: int
    order: int
    owner: int
    vector: Array
    magnitude: Array


class ShiftedLoads:
    """With the places of their coefficients, and of the capacity's, in `expressions`."""

    def __init__(self, problem: AffineProblem, capacity: Capacity) -> None:
        self._problem, self._capacity = problem, capacity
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
        fixed, capacity = dynamics.fixed_names(self.expressions), self._capacity
        box, count = self._problem.parameters, len(self._problem.theta_f)
        # A bundle's common factor may vanish at the point, but not for all values of a series.
        others = box.random(_SERIES_VALUES * bool(dynamics.leaders), 0)
        quietest = [min(max(0.0, entry.low), entry.high) for entry in box.ranges]
        others = np.where(np.isin(box.names, list(fixed)), point, np.vstack([others, quietest]))
        rows = self.coefficients(np.vstack([point, others]))
        theta, base, ports, groups = rows[0], dynamics.input_ports(rows[-1:])[0], [], []
        places = [*dynamics.thetas, *dynamics.liftings]
        for leader, own in dynamics.bundles().items():
            weights = dynamics.bundle_port(own, rows)[0][own].tolist()
            groups.append((own, self.expressions[places[leader]], weights))
        for k, term in enumerate(capacity.initial or []):
            members = count + k * len(capacity.terms) + np.arange(len(capacity.terms))
            groups.append((members.tolist(), term.theta, theta[dynamics.capacities].tolist()))
        for own_places, expression, weights in groups:
            if names_in(expression) - fixed:
                ports.append(np.zeros(len(base)))
                ports[-1][own_places] = weights
        acting = [port for port in ports if self._is_acting(port)]
        return np.array([*acting, base * self._is_acting(base)])

    def _is_acting(self, ports: Array) -> Mask:
        return np.asarray((ports * self._acts).any(axis=-1))

    def _place(self, theta: Expression) -> int:
        self.expressions.append(theta)
        return len(self.expressions) - 1

    def _loads(self) -> Iterator[_Load]:
        problem, capacity = self._problem, self._capacity
        for p, pair in enumerate(zip(problem.loads, problem.load_magnitudes, strict=True)):
            yield _Load(len(problem.terms) + p, 0, INPUT, *pair)
        for state in capacity.initial or []:
            full = problem.layout.with_ghosts(state.magnitude)
            for theta, term in zip(capacity.theta, capacity.terms, strict=True):
                magnitude = abs(term.matrix.local) @ full + term.summands * state.magnitude
                magnitude *= max(problem.distortion / 16, 1.0)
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
