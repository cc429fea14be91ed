"""Assembling a problem's affine terms."""

from collections.abc import Mapping, Sequence

import numpy as np

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.assembly.bilinear import bilinear_terms
from thermalblock_rb.fem.assembly.dirichlet import boundary_data
from thermalblock_rb.fem.assembly.initial import initial_terms
from thermalblock_rb.fem.assembly.linear import linear_terms
from thermalblock_rb.fem.assembly.magnitudes import Magnitudes
from thermalblock_rb.fem.interpolation.interpolator import InterpolationOptions, Interpolator
from thermalblock_rb.fem.outputs.kind import BilinearTerms
from thermalblock_rb.fem.real_types import Condition, Space
from thermalblock_rb.fem.spaces.components import unknown_of_dofs
from thermalblock_rb.fem.spaces.dofs import owned_size
from thermalblock_rb.fem.statement.statement import Statement, interpolate_shares
from thermalblock_rb.offline.assembled.affine import AffineProblem, Capacity, OutputTerm, Term
from thermalblock_rb.parallel.collective import largest, total


def assemble(problem: Statement, interpolator: Interpolator | None = None) -> AffineProblem:
    """The problem as sums of coefficients times matrices and vectors. Collective."""
    if interpolator is None:
        interpolator = Interpolator(problem.comm, problem.parameters, InterpolationOptions())
    space = problem.space
    split = problem.separated()
    interpolate_shares(split.varying)
    boundary = boundary_data(problem.bcs, space, split.varying)
    forms = _Assembly(problem, boundary.free, interpolator)
    outputs = [kind.assemble(name, forms) for name, kind in problem.output_kinds().items()]
    capacity = forms.capacity()

    shape_of_loads = (len(forms.loads), owned_size(space))
    return AffineProblem(
        parameters=problem.parameters,
        reference=problem.reference,
        free=boundary.free,
        theta_a=[theta for theta, _ in forms.bilinear["a"]],
        terms=[term for _, term in forms.bilinear["a"]],
        theta_f=[load.theta for load in forms.loads],
        loads=np.reshape([load.vector for load in forms.loads], shape_of_loads),
        load_magnitudes=np.reshape([load.magnitude for load in forms.loads], shape_of_loads),
        theta_g=boundary.thetas,
        boundary_values=boundary.values,
        product=forms.product(),
        coercivity=split.coercivity,
        outputs=outputs,
        dimension=space.mesh.topology.dim,
        block_size=space.dofmap.index_map_bs,
        low_energy_modes=_low_energy_modes(space),
        unknowns=unknown_of_dofs(space),
        distortion=forms.magnitudes.distortion,
        is_moved=split.motion is not None,
        is_scalar=not problem.a.arguments()[0].ufl_shape and space.element.interpolation_ident,
        capacity=capacity,
        leaders=[load.leader for load in forms.loads],
        interpolated_names=sorted(interpolator.names),
        is_certified=interpolator.is_certified,
    )


class _Assembly:
    """Assembles the bilinear forms and the load at once, and other forms on request. Collective.

    The outputs know it as `AssembledForms`.
    """

    def __init__(self, problem: Statement, free: Mask, interpolator: Interpolator) -> None:
        self._problem = problem
        self._interpolator = interpolator
        self.space = problem.space
        self.bcs: Sequence[Condition] = problem.bcs
        self.magnitudes = Magnitudes(problem.space, problem.shape_error)
        self.bilinear: Mapping[str, BilinearTerms] = bilinear_terms(
            problem, free, self.magnitudes, interpolator
        )
        self.loads: Sequence[OutputTerm] = self.linear_terms("L")
        if any(load.offset_magnitude for load in self.loads):
            raise InputError("L has a term without the test function")

    def linear_terms(self, label: str) -> list[OutputTerm]:
        return linear_terms(self._problem, label, self.magnitudes, self._interpolator)

    def capacity(self) -> Capacity | None:
        """The terms of m and of the initial state, if the problem is transient."""
        if "m" not in self.bilinear:
            return None
        thetas = [theta for theta, _ in self.bilinear["m"]]
        terms = [term for _, term in self.bilinear["m"]]
        return Capacity(thetas, terms, initial_terms(self._problem, self._interpolator))

    def product(self) -> Term | None:
        """The user's inner product, if one is given. It has no parameters, and so one term."""
        if "product" not in self.bilinear:
            return None
        _, term = self.bilinear["product"][0]
        return term


def _low_energy_modes(space: Space) -> Array:
    """A constant for each component, and the rotations if the solution is a displacement."""
    size = owned_size(space)
    block = space.dofmap.index_map_bs
    modes = [(np.arange(size) % block == k).astype(float) for k in range(block)]
    if block == space.mesh.geometry.dim > 1 and space.element.interpolation_ident:
        modes += _rotations(space)
    return np.array(modes)


def _rotations(space: Space) -> list[Array]:
    """The rigid rotations about the centre of the nodes, scaled to about one. Collective."""
    comm = space.mesh.comm
    dimension = space.mesh.geometry.dim
    nodes = space.dofmap.index_map
    x = space.tabulate_dof_coordinates()[: nodes.size_local, :dimension]
    x = x - total(comm, x.sum(axis=0)) / nodes.size_global
    x /= largest(comm, abs(x).max(initial=0.0))
    rotations = []
    for i, j in zip(*np.triu_indices(dimension, 1), strict=True):
        rotation = np.zeros_like(x)
        rotation[:, i] = -x[:, j]
        rotation[:, j] = x[:, i]
        rotations.append(rotation.ravel())
    return rotations
