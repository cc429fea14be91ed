"""A displacement of the nodes, as a sum of coefficients times fields or as one expression."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
import ufl
from ufl.core.expr import Expr

from thermalblock_rb.errors import InputError, NotAffineError
from thermalblock_rb.fem.compat import interpolation_points
from thermalblock_rb.fem.forms.derived import Share, Varying, shares_of
from thermalblock_rb.fem.interpolation.interpolant import (
    Interpolant,
    interpolant,
    sampled_interpolant,
)
from thermalblock_rb.fem.interpolation.nodal import Nodes
from thermalblock_rb.fem.interpolation.table import Points
from thermalblock_rb.fem.kernels.entries import interpolate, values_at
from thermalblock_rb.fem.motion.nodes import Shifts, at_nodes, node_space
from thermalblock_rb.fem.real_types import Function, Mesh, new_constant, new_function
from thermalblock_rb.fem.spaces.dofs import as_function
from thermalblock_rb.fem.ufl_nodes import Scalar
from thermalblock_rb.online.parameters.expression import Expression, evaluate, names_in
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.parallel.collective import anywhere, largest

_PICTURED = 1e-10  # the accuracy of moved nodes in fields, if the displacement does not separate
_JUMP = 1e-9  # of the largest displacement: cells that disagree by more at a node have a jump


class Summand(NamedTuple):
    """A term weight * field of the displacement, as forms hold it."""

    weight: Scalar
    field: Expr
    axes: list[int]  # along which the field is not zero


class Displacement(Protocol):
    """A displacement that is interpolated at the mesh's nodes."""

    shifts: Shifts
    separates: bool  # then `shifts` is exact, and has one field for each summand
    weights: list[Scalar]  # of the summands

    def summands(self) -> Iterator[Summand]:
        """Collective."""


def nodal_displacement(
    value: Expr, mesh: Mesh, varying: Varying, box: ParameterSpace
) -> Displacement:
    """The Constants that stand for its coefficients are added to `varying`. Collective."""
    try:
        shares = shares_of(value, node_space(mesh), varying, box, "displacement")
    except NotAffineError as refusal:
        return _Inseparable(value, Nodes(node_space(mesh), refusal), mesh, varying, box)
    return _Separable(shares, mesh, varying, box)


class _Separable:
    """sum_k theta_k(mu) d_k(x)."""

    separates = True

    def __init__(
        self, shares: list[Share], mesh: Mesh, varying: Varying, box: ParameterSpace
    ) -> None:
        for share in shares:
            _fill(share.field, share.expression, mesh)
            varying.symbols[share.weight] = [share.theta]
        self.weights = [_weight(share) for share in shares]
        self.shifts = Shifts(box, [s.theta for s in shares], [s.field for s in shares])

    def summands(self) -> Iterator[Summand]:
        for weight, field in zip(self.weights, self.shifts.fields, strict=True):
            yield Summand(weight, field, _moving_axes(field))


class _Inseparable:
    """Forms hold its exact interpolant. `shifts` approximates that, for fields and for checks."""

    separates = False

    def __init__(
        self, value: Expr, nodes: Nodes, mesh: Mesh, varying: Varying, box: ParameterSpace
    ) -> None:
        _require_continuous(value, varying, box, mesh)
        self._written_out = nodes.written_out(value)
        self.weights: list[Scalar] = [1.0]

        def method(g: Expression, points: Points) -> Interpolant:
            ranges = [r for r in box.ranges if r.name in names_in(g)]
            fit = sampled_interpolant if ranges else interpolant
            return fit(mesh.comm, g, points, ranges, _PICTURED)

        shares, _ = nodes.shares(value, varying.symbols, method)
        thetas = [theta for theta, _ in shares]
        fields = [as_function(node_space(mesh), entries) for _, entries in shares]
        self.shifts = Shifts(box, thetas, fields)

    def summands(self) -> Iterator[Summand]:
        axes = {axis for field in self.shifts.fields for axis in _moving_axes(field)}
        yield Summand(1.0, self._written_out, sorted(axes))


def _weight(share: Share) -> Scalar:
    return share.theta if isinstance(share.theta, float) else share.weight


def _moving_axes(field: Function) -> list[int]:
    comm = field.function_space.mesh.comm
    return [axis for axis, values in enumerate(at_nodes(field).T) if anywhere(comm, values)]


def _require_continuous(value: Expr, varying: Varying, box: ParameterSpace, mesh: Mesh) -> None:
    """Tries the displacement at one random point of the box."""
    named = box.named(box.random(1, 0)[0])
    fixed = {}
    for symbol, entries in varying.symbols.items():
        numbers = [evaluate(entry, named) for entry in entries]
        fixed[symbol] = new_constant(mesh, np.reshape(numbers, symbol.ufl_shape))
    _fill(new_function(node_space(mesh)), ufl.replace(value, fixed), mesh)


def _fill(field: Function, value: Expr, mesh: Mesh) -> None:
    """Interpolates the value, which must be finite and continuous at the nodes."""
    space = field.function_space
    interpolate(field, value)
    values = field.x.array.reshape(-1, mesh.geometry.dim)[space.dofmap.list]
    if anywhere(mesh.comm, ~np.isfinite(values)):
        raise InputError("the displacement is NaN or infinite at some nodes")
    cells = np.arange(len(values), dtype=np.int32)
    gaps = abs(values_at(value, interpolation_points(space), mesh, cells) - values)
    size = largest(mesh.comm, abs(values).max(initial=0.0))
    if anywhere(mesh.comm, ~(gaps <= _JUMP * size)):
        raise InputError(
            "the displacement jumps between cells, so some nodes have more than one place to go"
        )
