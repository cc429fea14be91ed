"""What a kind of reduced output gives to a model, and what it is given."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol, Self

from thermalblock_rb.arrays import Array, PerQuery
from thermalblock_rb.online.coercivity import AnchoredMinTheta, Coercivity
from thermalblock_rb.online.energy import EnergyNorm
from thermalblock_rb.online.estimators import residual_weights
from thermalblock_rb.online.misfits import Misfits
from thermalblock_rb.online.outputs.dual import Dual
from thermalblock_rb.online.system import ReducedSystem


@dataclass(slots=True)
class State:
    """A reduced solution with what its bounds are made of: for one query, or one in each row."""

    theta: Array  # all of the model's coefficients,
    theta_a: Array  # those of the operator,
    theta_f: Array  # and those of the loads
    c: Array  # the solution in the trial vectors
    residual: PerQuery  # R with r(v) <= R sqrt(a(v, v) / coercivity), such as the dual norm
    coercivity: PerQuery


class Systems:
    """The reduced problems of one model, and the norms of their residuals."""

    def __init__(self, primal: ReducedSystem, duals: list[Dual], coercivity: Coercivity) -> None:
        self.primal = primal
        self.duals = duals
        self.energies: dict[ReducedSystem, EnergyNorm] = {}
        if primal.symmetric and isinstance(coercivity, AnchoredMinTheta):
            for system in (primal, *(dual.system for dual in duals)):
                self.energies[system] = EnergyNorm(system, coercivity)

    def residual_norm(
        self, system: ReducedSystem, theta_a: Array, alpha: Array, coercivity: PerQuery
    ) -> PerQuery:
        """The R of `State` for the residual of `system` with the weights `alpha`."""
        residual = system.residual_bound(alpha)
        if self.energies:
            residual = self.energies[system].sharpened(theta_a, alpha, coercivity, residual)
        return residual

    def solve_dual(
        self, dual: Dual, theta_a: Array, theta_l: Array, coercivity: PerQuery
    ) -> tuple[Array, PerQuery]:
        """The dual solution for the loads' coefficients `theta_l`, and the R of its residual."""
        z = dual.system.solve(theta_a, theta_l, theta_l[..., :0])
        alpha = residual_weights(theta_a, theta_l, z)
        return z, self.residual_norm(dual.system, theta_a, alpha, coercivity)


class Sensitivity(NamedTuple):
    """The partial derivatives of an output, with one row for each query."""

    by_theta: Array  # at a fixed solution
    by_solution: Array  # by c, at fixed coefficients


class ReducedOutput(Protocol):
    """A number that is computed from the reduced solution, with a bound of its error."""

    kind: ClassVar[str]  # for messages, as in "the output is quadratic"
    name: str

    def evaluate(self, systems: Systems, state: State) -> tuple[PerQuery, PerQuery]:
        """The value, and the bound of its distance to the full problem's value.

        That bound must also cover the rounding of the output's own arrays and of this evaluation.
        """

    def sensitivity(self, systems: Systems, state: State) -> Sensitivity:
        """The derivatives of that value, for a batch."""

    def truncate(self, width: int) -> Self:
        """The output on the first `width` trial vectors."""

    def misfits(self, place: str, systems: Systems, coefficients: int) -> Misfits:
        """Where it does not fit a model with these systems and this number of coefficients."""
