"""How far independent solves are from the full solve of the affine problem."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from dolfinx import fem

from thermalblock_rb.arrays import TINY, UNIT, Array
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.checks.plain import PlainSolver, declared_values, restoring
from thermalblock_rb.fem.real_types import Function
from thermalblock_rb.fem.spaces.numbering import Numbering
from thermalblock_rb.fem.statement.statement import Statement
from thermalblock_rb.fem.storage.fingerprint import differences, space_fingerprint
from thermalblock_rb.offline.assembled.affine import AffineProblem
from thermalblock_rb.online.parameters.expression import rounding_of
from thermalblock_rb.parallel.collective import largest

# The error of an assembled equation relative to its magnitude, for both assemblies together.
_ROUNDING = 32 * UNIT
_THETA_ROUNDINGS = 8  # a coefficient's own rounding error is added to its size, over this number

# Takes a number for each parameter, or an array for a vector one. Each user's function knows
# which of the two it is given, so no narrower type would accept them all.
UserSolver = Callable[[dict[str, Any]], Function]


class Comparison:
    """Gaps are taken dof by dof, because the norm of the bound may not see a constant."""

    def __init__(
        self, problem: Statement, affine: AffineProblem, numbering: Numbering, *, iterative: bool
    ) -> None:
        self._problem = problem
        self._affine = affine
        self._numbering = numbering
        self._count = int(largest(affine.comm, affine.unknowns.max(initial=0))) + 1
        modes = affine.low_energy_modes * affine.free
        self.plain = PlainSolver(
            problem, iterative=iterative, symmetric=affine.symmetric, modes=modes
        )

    def gaps(
        self,
        point: Array,
        u: Array,
        outputs: Mapping[str, np.longdouble],
        solve: UserSolver | None,
        accuracy: float,
    ) -> dict[str, tuple[float, float]]:
        """Each gap with the accuracy of the solve. Those of solutions are relative."""
        problem = self._problem
        affine = self._affine
        theta = self._coefficient_sizes(point)
        with restoring(problem):
            self.plain.set_parameters(point)
            plain, errors = self.plain.solve(self._roundings(theta, u))
            values = self.plain.outputs(plain)
        sizes = self._largest(u)
        rounding = _ROUNDING + problem.shape_error  # the plain solve rounds the moved nodes
        limits = self._largest(errors) + rounding * sizes + TINY
        gaps = {"plain solve (relative)": self._worst(plain - u, limits, sizes)}

        # DOLFINx adds up an integral cell by cell.
        cells = problem.space.mesh.topology.index_map(affine.dimension).size_global
        integral_rounding = rounding + cells * UNIT
        moves = (limits + integral_rounding * sizes)[affine.unknowns]
        for output, own_theta in zip(
            affine.outputs, affine.output_coefficients(theta), strict=True
        ):
            limit = output.limit(affine.comm, own_theta, u, moves, integral_rounding) + TINY
            misses = [abs(value - outputs[output.name]) for value in values[output.name]]
            gaps[f"plain output {output.name}"] = float(min(misses, default=np.inf)), limit

        if solve is not None:
            with restoring(problem):
                own = self._entries(solve(declared_values(problem, point)))
            gaps["your solver (relative)"] = self._worst(own - u, limits + accuracy * sizes, sizes)
        return gaps

    def energy_norm(self, point: Array, error: Array) -> float:
        """sqrt(a(e, e)) by the user's own form at these parameters, less its own rounding."""
        problem = self._problem
        rounding = _ROUNDING + UNIT * self._affine.distortion + problem.shape_error
        with restoring(problem):
            self.plain.set_parameters(point)
            return self.plain.energy_norm(error, rounding)

    def _coefficient_sizes(self, point: Array) -> Array:
        """|theta|, with an allowance since a plain script rounds the coefficients its own way."""
        affine = self._affine
        named = affine.parameters.named_point(point)
        roundings = np.array([rounding_of(e, named) for e in affine.coefficients.expressions])
        return np.asarray(abs(affine.coefficients(point[None])[0]) + roundings / _THETA_ROUNDINGS)

    def _roundings(self, theta: Array, u: Array) -> Array:
        """The scale of each equation's rounding. The affine terms serve only for their sizes."""
        affine = self._affine
        theta_a, theta_f, theta_g = affine.split(theta)
        values = abs(u) + theta_g @ abs(affine.boundary_values)
        sizes = theta_f @ affine.load_magnitudes
        full = affine.layout.with_ghosts(values)
        for weight, term in zip(theta_a, affine.terms, strict=True):
            sizes += weight * (abs(term.matrix.local) @ full + term.summands * values)
            if term.majorant is not None:
                sizes += weight * (abs(term.majorant.local) @ full) / _ROUNDING
        return np.asarray(_ROUNDING * np.where(affine.free, sizes, values))

    def _largest(self, values: Array) -> Array:
        """The largest absolute value of each unknown, since their units differ."""
        values = np.where(np.isfinite(values), abs(values), np.inf)
        labels = self._affine.unknowns
        own = [values.max(initial=0.0, where=labels == k) for k in range(self._count)]
        return largest(self._affine.comm, own)

    def _worst(self, difference: Array, limits: Array, sizes: Array) -> tuple[float, float]:
        """The relative gap and limit of the unknown that comes nearest to its limit."""
        gaps = self._largest(difference)
        with np.errstate(over="ignore"):
            k = int(np.argmax(gaps / limits))
        unit = max(sizes[k], limits[k]) if sizes[k] else 1.0
        return float(gaps[k] / unit), float(limits[k] / unit)

    def _entries(self, function: Function) -> Array:
        """A copy of the owned entries, in the order of the problem's space."""
        if not isinstance(function, fem.Function):
            raise InputError(f"solve must return a fem.Function, not a {type(function).__name__}")
        space = self._problem.space
        own = function.function_space
        size = own.dofmap.index_map.size_local * own.dofmap.index_map_bs
        if own == space:
            return np.array(function.x.array[:size])
        found = space_fingerprint(own)
        if self._problem.displacement is not None:  # its nodes have moved
            found["sketches"] = {}
        changed = differences(space_fingerprint(space), found)
        if changed:
            raise InputError(
                f"solve returned a Function of another space; what differs: {'; '.join(changed)}"
            )
        return self._numbering.from_slab(Numbering(own).to_slab(function.x.array[:size]))
