"""What a transient model stores beyond a steady one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from thermalblock_rb.arrays import Array, require_shapes
from thermalblock_rb.online.coercivity import AnchoredMinTheta, MinTheta, SuccessiveConstraints
from thermalblock_rb.online.parameters.expression import Expression, names_in
from thermalblock_rb.online.system import ReducedSystem
from thermalblock_rb.online.transient.distortion import Distortion

INPUT = -1  # the owner of a load that belongs to no output
MAX_NODES = 40
NODE_GAIN = 4.5  # by about this factor, each Gauss node lowers what the rule misses


@dataclass(eq=False)
class Spectra:
    """Confirmed bounds that place the spectrum of A against M, at any parameter."""

    capacity: MinTheta | AnchoredMinTheta | SuccessiveConstraints  # of M against M_ref
    lowest: float  # lowest X <= lowest D <= M_ref
    highest: float  # M_ref <= highest X
    sizes: Array  # [q]: |A_q| <= sizes_q D
    skews: Array  # [q]: bounds the norm of A_q's skew part against X

    def __post_init__(self) -> None:
        require_shapes(skews=(self.skews, self.sizes.shape))


@dataclass(eq=False)
class Dynamics:
    """The problem (A + s M) u = f and its adjoint, on one basis.

    The terms of `system` are the A_q, the M_q, and the transposes of unsymmetric A_q. Its loads
    are the f_p, M_q times each term of the initial state, and the outputs' terms.
    """

    system: ReducedSystem
    adjoints: list[int]  # for each A_q, the term that is its transpose
    capacities: list[int]  # for each M_q, its place in the model's coefficients
    thetas: list[int]  # the same for each load
    orders: list[int]  # for each load, its power of s
    owners: list[int]  # for each load, the number of its output, or INPUT
    has_initial: bool
    spectra: Spectra
    times: list[float]  # the shortest and the longest that it was built for
    nodes: int  # of the Gauss rule on each piece of the contour
    rounding: float  # relative error of a long inner product
    # For each interpolated load, the load whose coefficient it shares, up to a constant factor.
    leaders: list[list[int]] = field(default_factory=list)
    interpolated_names: list[str] = field(default_factory=list)
    distortion: Distortion | None = None  # else it is part of the system's allowances

    def __post_init__(self) -> None:
        lengths = {len(self.system.loads), len(self.thetas), len(self.orders), len(self.owners)}
        if len(lengths) > 1 or not 2 <= self.nodes <= MAX_NODES:
            raise ValueError("the transient data are inconsistent")
        self.is_rate = np.array(self.orders, dtype=int) == 1
        self.is_input = np.array(self.owners, dtype=int) == INPUT
        first = len(self.adjoints) + int(np.sum(self.is_input & ~self.is_rate))
        self.liftings = list(range(first, first + self.system.lifted))  # places, like `thetas`
        # Of a port's entries. The others act on Dirichlet dofs alone, and must not set its scale.
        self.nonzero = (
            np.append(self.system.nonzero[: len(self.thetas)], [True] * self.system.lifted) > 0
        )

    def truncate(self, size: int) -> "Dynamics":
        return replace(self, system=self.system.truncate(size))

    def fixed_names(self, expressions: Sequence[Expression]) -> set[str]:
        """The parameters that cannot vary in time: of a, m, an interpolation, `initial` alone."""

        def names(places: Iterable[int]) -> set[str]:
            return set().union(*(names_in(expressions[k]) for k in places))

        initial = set(np.array(self.thetas, dtype=int)[self.is_input & self.is_rate].tolist())
        others = names(set(range(len(expressions))) - initial)
        operators = names([*range(len(self.adjoints)), *self.capacities])
        return operators | set(self.interpolated_names) | (names(initial) - others)

    def bundles(self) -> dict[int, list[int]]:
        """The entries of a port that a series changes together, by the one that leads them."""
        own = np.flatnonzero(self.is_input & ~self.is_rate).tolist()
        own += range(len(self.thetas), len(self.nonzero))
        bundles = {k: [k] for k in own}
        for k, leader in self.leaders:
            bundles[leader] += bundles.pop(k)
        return bundles

    def bundle_port(self, members: list[int], theta: Array) -> tuple[Array, float]:
        """A port of unit size, and by what the first member's coefficient must be multiplied.

        `theta` has rows of coefficients that differ only in what a series can change.
        """
        places, port = (
            np.array([*self.thetas, *self.liftings])[members],
            np.zeros(len(self.nonzero)),
        )
        row = theta[np.argmax(abs(theta[:, places[0]])), places]
        port[members] = row / row[0] * self.nonzero[members] if row[0] else 0.0
        port[members[0]] = 1.0
        return port / abs(port).max(), float(abs(port).max())

    def input_ports(self, theta: Array) -> Array:
        """Rows of coefficients as rows of weights: on the loads, then on the liftings."""
        ports = np.hstack([theta[:, self.thetas] * self.is_input, theta[:, self.liftings]])
        return np.asarray(ports * self.nonzero)

    def output_ports(self, theta: Array, count: int) -> Array:
        """The same for each output, from one row."""
        weights = theta[self.thetas] * (np.arange(count)[:, None] == np.array(self.owners))
        return np.pad(weights, ((0, 0), (0, self.system.lifted)))
