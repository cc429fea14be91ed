"""From parameter points to the samples of a primal or a dual problem."""

import warnings

import numpy as np

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.offline.assembled.affine import AffineProblem
from thermalblock_rb.offline.assembled.samples import Samples, shared_out
from thermalblock_rb.offline.outputs.duals import Group, dual_loads
from thermalblock_rb.online.coercivity import Coercivity, lower_bound, no_bound_at
from thermalblock_rb.parallel.collective import largest


class Sampler:
    """Evaluates the coefficients and the coercivity bound.

    A point without a positive bound is an error if `strict`, and is otherwise left out with a
    warning.
    """

    def __init__(self, problem: AffineProblem, coercivity: Coercivity) -> None:
        self._problem = problem
        self._coercivity = coercivity

    def primal(self, points: Array, *, strict: bool) -> Samples:
        problem = self._problem
        theta = problem.coefficients(points)
        theta_a, theta_f, theta_g = problem.split(theta)
        bounds = self._coercivity_bounds(theta, theta_a)
        known = self._known(points, bounds, strict=strict)
        theta_f = theta_f * self._acting(problem.load_magnitudes)
        return Samples(points, theta_a, theta_f, theta_g, bounds).take(known).in_range()

    def dual(self, group: Group, points: Array, *, strict: bool) -> Samples:
        """All points for each output of `group` in turn, with that output as the load."""
        problem = self._problem
        theta = problem.coefficients(points)
        theta_a, _, theta_g = problem.split(theta)
        bounds = self._coercivity_bounds(theta, theta_a)
        known = self._known(points, bounds, strict=strict)
        counts = [len(problem.outputs[k].terms) for k in group]
        starts = [problem.output_starts[k] for k in group]
        columns = np.hstack([s + np.arange(n) for s, n in zip(starts, counts, strict=True)])
        owners = np.repeat(np.arange(len(group)), counts)
        loads = theta[:, columns] * self._acting(dual_loads(problem, group).magnitudes)
        parts = []
        for owner in range(len(group)):
            own = Samples(points, theta_a, loads * (owners == owner), theta_g[:, :0], bounds)
            parts.append(own.take(known).in_range())
        return parts[0].joined(*parts[1:])

    def _coercivity_bounds(self, theta: Array, theta_a: Array) -> Array:
        def work(rows: slice) -> list[Array]:
            return [np.asarray(lower_bound(self._coercivity, theta[rows], theta_a[rows]))]

        return np.asarray(shared_out(self._problem.comm, len(theta), 1, work)[0])

    def _known(self, points: Array, bounds: Array, *, strict: bool) -> Mask:
        known = bounds > 0
        if not known.all():
            error = no_bound_at(self._problem.parameters.describe(points[np.argmin(bounds)]))
            if strict or not known.any():
                raise error
            warnings.warn(f"{error}; queries there will be refused", stacklevel=2)
        return known

    def _acting(self, magnitudes: Array) -> Array:
        """1 for each load that reaches a free dof. The weight of another must not set the scale."""
        problem = self._problem
        return largest(problem.comm, [row[problem.free].any() for row in magnitudes])
