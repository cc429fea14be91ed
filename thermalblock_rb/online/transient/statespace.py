"""A transient model as a linear system, for control design."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import ParameterError
from thermalblock_rb.online.caller import warn_caller
from thermalblock_rb.online.outputs.linear import LinearOutput
from thermalblock_rb.online.parameters.coefficients import Coefficients
from thermalblock_rb.online.parameters.expression import Expression, degree, names_in
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.online.parameters.values import Values
from thermalblock_rb.online.transient.dynamics import Dynamics
from thermalblock_rb.online.transient.modes import Numbers, Pencil

if TYPE_CHECKING:
    from scipy.signal import StateSpace


class LinearSystem(NamedTuple):
    """The answer of `Model.linear_system`: a transient model as plain, real matrices.

    With the inputs w, the state x and the outputs y, it is x' = a x + b w and
    y = c x + d w + rate w' + offsets. It carries no error bound.

    Attributes:
        a: [state, state]. It is diagonal, but for a 2 x 2 block for each pair of complex modes.
        b: [state, input].
        c: [output, state].
        d: [output, input].
        rate: [output, input]. It is zero unless an output holds the heat that is stored at a
            boundary whose value is an input.
        offsets: The steady value of each output with all inputs at zero, where x is zero too.
        start: x in the model's initial state, if it has one and that depends on no input.
        input_names: The parameters that are the inputs, in the model's order.
        output_names: The names of the linear outputs. The others are left out, with a warning.

    Example:
        >>> import numpy as np
        >>> model = rb.reduce(rb.load_case("examples/nafems_t3/case.toml"))
        >>> system = model.linear_system({})
        >>> system.input_names, system.output_names
        (['hot_end'], ['target'])
        >>> steady_gain = system.d - system.c @ np.linalg.solve(system.a, system.b)
        >>> print(f"{steady_gain[0, 0]:.2f}")
        0.80
    """

    a: Array
    b: Array
    c: Array
    d: Array
    rate: Array
    offsets: Array
    start: Array
    input_names: list[str]
    output_names: list[str]


class Linearisation(NamedTuple):
    """The model's coefficients as an affine function of the inputs."""

    point: Array  # the given values, with each input at the top of its range
    theta: Array  # the coefficients where all inputs are zero
    slopes: Array  # [input, coefficient]


def input_names(box: ParameterSpace, values: Values) -> list[str]:
    """The parameters that `values` leaves out."""
    given = box.components(values)
    return [r.name for r in box.ranges if r.name not in given and r.low < r.high]


def initial_names(dynamics: Dynamics, expressions: list[Expression]) -> set[str]:
    """The parameters on which the initial state depends."""
    loads = np.flatnonzero(dynamics.is_input & dynamics.is_rate)
    return set[str]().union(*(names_in(expressions[dynamics.thetas[k]]) for k in loads))


def linearised(
    dynamics: Dynamics, coefficients: Coefficients, values: Values, names: list[str]
) -> Linearisation:
    """With these `values` and the inputs `names`, which must act linearly."""
    fixed = dynamics.fixed_names(coefficients.expressions)
    for name in names:
        if name in fixed:
            raise ParameterError(
                f"'{name}' cannot be an input, since it cannot vary in time: give it"
            )
    _require_linear(dynamics, coefficients.expressions, names)
    return linearisation(coefficients, values, names)


def linearisation(coefficients: Coefficients, values: Values, names: list[str]) -> Linearisation:
    """The same, for a caller that has checked the inputs."""
    box = coefficients.space
    tops = {r.name: r.high for r in box.ranges if r.name in names}
    point = box.points(box.components(values) | tops)
    if point.ndim > 1:
        raise ParameterError("a linear system takes one value for each parameter that is no input")
    columns = [box.names.index(name) for name in names]
    slopes = coefficients.jacobian(point[None])[0][:, columns]
    at_zero = coefficients(point[None])[0] - slopes @ point[columns]
    return Linearisation(point, at_zero, slopes.T)


def _require_linear(dynamics: Dynamics, expressions: list[Expression], names: list[str]) -> None:
    """Loads may be of first degree in the inputs. What reads the solution must be free of them."""
    places = np.array(dynamics.thetas, dtype=int)
    is_initial = dynamics.is_input & dynamics.is_rate
    reads_solution = ~dynamics.is_input & dynamics.system.load_magnitudes.any(axis=1)
    highest_degrees = dict.fromkeys([*places[~is_initial], *dynamics.liftings], 1)
    highest_degrees |= dict.fromkeys(places[reads_solution], 0)
    for place, highest in highest_degrees.items():
        expression = expressions[place]
        if degree(expression, names) > highest:
            name = next(name for name in names if name in names_in(expression))
            raise ParameterError(
                f"'{name}' cannot be an input, since it does not act linearly: give it a value, or "
                "build the model with the load itself as a parameter, such as a power for a current"
            )


def in_modes(
    pencil: Pencil,
    theta: Array,
    slopes: Array,
    outputs: Mapping[int, LinearOutput],
    names: list[str],
) -> LinearSystem:
    """The system of a `Linearisation`, with one state for each mode.

    That is x = xi - drives w in the terms of `Transfer`, which takes w' out of the equation for x.
    `outputs` has the linear ones, by their numbers in the model.
    """
    dynamics = pencil.dynamics
    rows = np.vstack([slopes, theta])  # the inputs, and last what is there without them
    ports = dynamics.input_ports(rows)
    ports[:-1, : len(dynamics.is_rate)] *= ~dynamics.is_rate  # the initial state is no input
    readings = dynamics.output_ports(theta, max(outputs, default=0) + 1)[list(outputs)]
    probes = pencil.modal(readings, adjoint=True)
    transfer = pencil.transfer(pencil.modal(ports, adjoint=False), probes)
    offsets = np.zeros((len(outputs), len(rows)))
    for k, output in enumerate(outputs.values()):
        offsets[k] = rows[:, output.terms] @ output.offsets
    gain = transfer.gain.T + offsets
    drives = transfer.drives[:-1].T

    a = -np.diag(pencil.rates)
    b = -pencil.rates[:, None] * drives
    c = transfer.readings.T
    d = gain[:, :-1] + (c @ drives).real
    start = transfer.drives[-1]
    if np.iscomplexobj(b):
        basis = _real_basis(pencil.right)
        inverse = basis.conj().T
        a = inverse @ a @ basis
        b = inverse @ b
        c = c @ basis
        start = inverse @ start
    return LinearSystem(
        a=a.real,
        b=b.real,
        c=c.real,
        d=d,
        rate=transfer.feedthrough[:-1].T,
        offsets=gain[:, -1],
        start=start.real,
        input_names=names,
        output_names=[output.name for output in outputs.values()],
    )


def _real_basis(modes: Numbers) -> Numbers:
    """A unitary change of the states: to a real and an imaginary part for each complex pair."""
    basis = np.eye(modes.shape[1], dtype=complex)
    for k in np.flatnonzero(modes.imag.any(axis=0))[::2]:  # LAPACK puts conjugates side by side
        basis[k : k + 2, k : k + 2] = np.array([[1, 1j], [1, -1j]]) / 2**0.5
    return basis


def state_space(linear: LinearSystem) -> "StateSpace":
    """SciPy's form of the system. It has no place for `rate`, and a warning says so."""
    from scipy.signal import StateSpace

    for p, o in np.argwhere(linear.rate.T):
        warn_caller(
            f"'{linear.output_names[o]}' also holds {linear.rate[o, p]:.3g} times the rate of "
            f"'{linear.input_names[p]}', for the heat stored at the boundary; "
            "a state space leaves that out"
        )
    system = StateSpace(linear.a, linear.b, linear.c, linear.d)
    system.input_names = linear.input_names
    system.output_names = linear.output_names
    system.offsets = linear.offsets
    return system
