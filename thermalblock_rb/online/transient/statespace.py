"""A transient model as a linear system, for control design."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import ParameterError
from thermalblock_rb.online.outputs.linear import LinearOutput
from thermalblock_rb.online.parameters.coefficients import Coefficients
from thermalblock_rb.online.parameters.expression import degree, names_in
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.online.transient.dynamics import Dynamics
from thermalblock_rb.online.transient.modes import Pencil


class LinearSystem(NamedTuple):
    """x' = a x + b w and y = c x + d w + rate w' + offsets."""

    a: Array
    b: Array
    c: Array
    d: Array
    rate: Array
    offsets: Array
    start: Array  # x in the model's initial state, if that depends on no input
    input_names: list[str]
    output_names: list[str]


def input_names(box: ParameterSpace, values: Mapping[str, Any]) -> list[str]:
    """The parameters that `values` leaves out."""
    given = box.components(values)
    return [r.name for r in box.ranges if r.name not in given and r.low < r.high]


def linearised(
    dynamics: Dynamics, coefficients: Coefficients, values: Mapping[str, Any], names: list[str]
) -> tuple[Array, Array, Array]:
    """A point, its coefficients where the inputs are zero, and their slopes by input."""
    box = coefficients.space
    if fixed := [n for n in names if n in dynamics.fixed_names(coefficients.expressions)]:
        raise ParameterError(
            f"'{fixed[0]}' cannot be an input, since it cannot vary in time: give it"
        )
    point = box.points(
        box.components(values) | {r.name: r.high for r in box.ranges if r.name in names}
    )
    if point.ndim > 1:
        raise ParameterError("state_space takes one value for each parameter that is no input")
    places = np.array(dynamics.thetas, dtype=int)
    is_read = ~dynamics.is_input & dynamics.system.load_magnitudes.any(axis=1)
    is_initial = dynamics.is_input & dynamics.is_rate
    limits = dict.fromkeys([*places[~is_initial], *dynamics.liftings], 1)
    for place, limit in (limits | dict.fromkeys(places[is_read], 0)).items():
        if degree(expression := coefficients.expressions[place], names) > limit:
            name = next(name for name in names if name in names_in(expression))
            raise ParameterError(
                f"'{name}' cannot be an input, since it does not act linearly: give it a value, or "
                "build the model with the load itself as a parameter, such as a power for a current"
            )
    columns = [box.names.index(name) for name in names]
    slopes = coefficients.jacobian(point[None])[0][:, columns]
    return point, coefficients(point[None])[0] - slopes @ point[columns], slopes.T


def in_modes(
    pencil: Pencil, theta: Array, slopes: Array, outputs: list[LinearOutput], names: list[str]
) -> LinearSystem:
    """With a real and an imaginary part for each complex pair."""
    dynamics, rows = pencil.dynamics, np.vstack([slopes, theta])
    ports = dynamics.input_ports(rows)
    ports[:-1, : len(dynamics.is_rate)] *= ~dynamics.is_rate
    probes = pencil.modal(dynamics.output_ports(theta, len(outputs)), adjoint=True)
    transfer = pencil.transfer(pencil.modal(ports, adjoint=False), probes)
    offsets = np.reshape([rows[:, o.terms] @ o.offsets for o in outputs], (len(outputs), len(rows)))
    gain, drives = transfer.gain.T + offsets, transfer.drives[:-1].T
    rates, c, start = pencil.rates, transfer.readings.T, transfer.drives[-1]
    a, b, d = -np.diag(rates), -rates[:, None] * drives, gain[:, :-1] + (c @ drives).real
    if np.iscomplexobj(b):  # LAPACK puts conjugate modes side by side
        turn = np.eye(len(rates), dtype=complex)
        for k in np.flatnonzero(pencil.right.imag.any(axis=0))[::2]:
            turn[k : k + 2, k : k + 2] = np.array([[1, 1j], [1, -1j]]) / 2**0.5
        a, b, c = (turn.conj().T @ a @ turn).real, (turn.conj().T @ b).real, (c @ turn).real
        start = (turn.conj().T @ start).real
    rate = transfer.feedthrough[:-1].T
    return LinearSystem(a, b, c, d, rate, gain[:, -1], start, names, [o.name for o in outputs])


def state_space(linear: LinearSystem) -> Any:
    from scipy.signal import StateSpace

    for p, o in np.argwhere(linear.rate.T):
        warnings.warn(
            f"'{linear.output_names[o]}' also holds {linear.rate[o, p]:.3g} times the rate of "
            f"'{linear.input_names[p]}', for the heat stored at the boundary; "
            "a state space leaves that out",
            stacklevel=3,
        )
    system = StateSpace(linear.a, linear.b, linear.c, linear.d)
    system.input_names, system.output_names = linear.input_names, linear.output_names
    system.offsets = linear.offsets
    return system
