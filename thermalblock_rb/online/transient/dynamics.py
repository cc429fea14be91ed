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
MAX_NODES = 40  # of the Gauss rule on one piece of the contour
NODE_GAIN = 4.5  # by about this factor, each Gauss node lowers what the rule misses


@dataclass(eq=False)
class Spectra:
    """Confirmed bounds that place the spectrum of A against M, at any parameter.

    X is the inner product, D the diagonal of its absolute row sums, and M_ref the capacity at the
    reference point.
    """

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

    A *port* is a row of weights: on those loads, and then on the liftings. A *place* is an index
    into the model's coefficients.

    The loads that interpolate one coefficient keep their ratios during a run. They form a *bundle*,
    whose signal is the coefficient of one of them, its *leader*. Each other load of the problem,
    and each lifting, is a bundle by itself.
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
    # A pair [load, its leader] for each load that is led by another.
    leaders: list[list[int]] = field(default_factory=list)
    interpolated_names: list[str] = field(default_factory=list)
    distortion: Distortion | None = None  # else it is part of the system's allowances

    def __post_init__(self) -> None:
        lengths = {len(self.system.loads), len(self.thetas), len(self.orders), len(self.owners)}
        if len(lengths) > 1 or not 2 <= self.nodes <= MAX_NODES:
            raise ValueError("the transient data are inconsistent")
        self.is_rate = np.array(self.orders, dtype=int) == 1  # for each load: s multiplies it
        self.is_input = np.array(self.owners, dtype=int) == INPUT
        first = len(self.adjoints) + np.count_nonzero(self.is_input & ~self.is_rate)
        self.liftings = list(range(first, first + self.system.lifted))  # their places
        # For each entry of a port: whether it acts on free dofs. The others must not set its scale.
        self.nonzero = np.ones(len(self.thetas) + self.system.lifted, dtype=bool)
        self.nonzero[: len(self.thetas)] = self.system.nonzero[: len(self.thetas)]

    @property
    def port_places(self) -> list[int]:
        """The place of the coefficient of each entry of a port."""
        return [*self.thetas, *self.liftings]

    def truncate(self, size: int) -> "Dynamics":
        return replace(self, system=self.system.truncate(size))

    def fixed_names(self, expressions: Sequence[Expression]) -> set[str]:
        """The parameters that cannot vary in time.

        They are those of a and m, those that are interpolated, and those of `initial` alone.
        """

        def names(places: Iterable[int]) -> set[str]:
            return set().union(*(names_in(expressions[k]) for k in places))

        initial = set(np.array(self.thetas, dtype=int)[self.is_input & self.is_rate].tolist())
        others = names(set(range(len(expressions))) - initial)
        operators = names([*range(len(self.adjoints)), *self.capacities])
        return operators | set(self.interpolated_names) | (names(initial) - others)

    def bundles(self) -> dict[int, list[int]]:
        """For each leader, the entries of a port that are in its bundle. The leader is first."""
        loads = np.flatnonzero(self.is_input & ~self.is_rate).tolist()
        liftings = range(len(self.thetas), len(self.nonzero))
        bundles = {k: [k] for k in [*loads, *liftings]}
        for k, leader in self.leaders:
            bundles[leader] += bundles.pop(k)
        return bundles

    def signal_places(self) -> list[int]:
        """The place of each bundle's signal."""
        places = self.port_places
        return [places[leader] for leader in self.bundles()]

    def bundle_port(self, members: list[int], theta: Array) -> tuple[Array, float]:
        """Write a bundle as one input.

        Args:
            members: The bundle, as `bundles` gives it.
            theta: Rows of coefficients that differ only in what a series can change.

        Returns:
            The port, whose largest weight is one, and a factor. The input's signal is that factor
            times the leader's coefficient.
        """
        places = np.array(self.port_places)[members]
        # The ratios are read where the leader is largest, since it may vanish elsewhere.
        row = theta[np.argmax(abs(theta[:, places[0]])), places]
        port = np.zeros(len(self.nonzero))
        if row[0]:
            port[members] = row / row[0] * self.nonzero[members]
        port[members[0]] = 1.0
        size = float(abs(port).max())
        return port / size, size

    def input_ports(self, theta: Array) -> Array:
        """For each row of coefficients, the port of all loads, Dirichlet and initial values."""
        ports = np.hstack([theta[:, self.thetas] * self.is_input, theta[:, self.liftings]])
        return np.asarray(ports * self.nonzero)

    def output_ports(self, theta: Array, count: int) -> Array:
        """For one row of coefficients, the port of each of the `count` outputs."""
        is_own = np.arange(count)[:, None] == np.array(self.owners)
        return np.pad(theta[self.thetas] * is_own, ((0, 0), (0, self.system.lifted)))

    def loads_and_liftings(self, ports: Array) -> tuple[Array, Array]:
        """The two parts of rows of ports."""
        return ports[:, : len(self.thetas)], ports[:, len(self.thetas) :]
