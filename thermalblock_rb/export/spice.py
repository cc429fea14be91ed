"""A transient model at given values as a SPICE subcircuit of linear elements."""

import json
from collections.abc import Iterator

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError, ParameterError
from thermalblock_rb.export.names import distinct, identifier
from thermalblock_rb.export.request import Request
from thermalblock_rb.files.atomic import replacing
from thermalblock_rb.online.kernel.kinds import AllowList, Kind
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.models.solver import SteadySolver
from thermalblock_rb.online.models.transient import TransientModel
from thermalblock_rb.online.outputs.linear import LinearOutput
from thermalblock_rb.online.parameters.expression import names_in
from thermalblock_rb.online.system import ReducedSystem
from thermalblock_rb.online.transient.dynamics import Dynamics
from thermalblock_rb.online.transient.statespace import LinearSystem
from thermalblock_rb.version import __version__

# Farads. SPICE's tolerance for currents, 1 pA, then stands for that for voltages, 1 uV.
_SLOPE_CAPACITANCE = 1e-6

# A subcircuit carries no bound, so the fields that only serve one may hold any kind.
_KNOWN = AllowList(
    "the SPICE export",
    [
        Kind(TransientModel, "steady dynamics", ignored="stop_reason history provenance formulas"),
        Kind(SteadySolver, "outputs", ignored="ranges expressions primal coercivity duals"),
        Kind(
            LinearOutput,
            "name start vectors offsets",
            ignored="magnitudes offset_magnitudes rounding ratio dual dual_start",
        ),
        Kind(
            Dynamics,
            "system adjoints capacities thetas orders owners has_initial leaders "
            "interpolated_names",
            ignored="spectra times nodes rounding distortion",
        ),
        Kind(
            ReducedSystem,
            "symmetric lifted matrices loads",
            ignored="load_magnitudes diagonal_norms lifting_products residual ranks defects "
            "noise bias",
        ),
    ],
)


def require_known(model: ReducedModel) -> None:
    """Raise InputError unless the model is a linear system in time, and no more than that."""
    if model.times is None:
        raise InputError(f"a .cir file needs a transient model, and this one is {model.kind}")
    _KNOWN.require(model)


def write_spice(request: Request) -> None:
    model = request.model
    assert isinstance(model, TransientModel)  # by `require_known`
    linear = model.linear_system(request.given)
    _refuse_inputs_of_the_initial_state(model, linear.input_names)
    inputs = _pins("in", linear.input_names)
    outputs = _pins("out", linear.output_names)
    name = identifier(request.path.stem)
    has_initial = model.dynamics.has_initial
    lines = [
        *_header(request, linear, [*inputs, *outputs], has_initial=has_initial),
        " ".join([".subckt", name, *inputs, *outputs]),
        *_elements(_in_volts(linear), inputs, outputs, has_initial=has_initial),
        f".ends {name}",
    ]
    with replacing(request.path) as stream:
        stream.write("".join(f"{line}\n" for line in lines).encode())


def _pins(prefix: str, names: list[str]) -> list[str]:
    """With a prefix no pin is one of SPICE's words, such as gnd, time or value."""
    return [f"{prefix}_{word}" for word in distinct(names, identifier, key=str.lower)]


def _refuse_inputs_of_the_initial_state(model: TransientModel, inputs: list[str]) -> None:
    dynamics = model.dynamics
    for k in np.flatnonzero(dynamics.is_input & dynamics.is_rate):
        found = names_in(model.steady.expressions[dynamics.thetas[k]]) & set(inputs)
        if found:
            raise ParameterError(
                f"'{min(found)}' sets the initial state, so it has no pin: give it"
            )


def _header(
    request: Request, linear: LinearSystem, pins: list[str], *, has_initial: bool
) -> Iterator[str]:
    model = request.model
    units = model.units

    def labelled(name: str, own: dict[str, str]) -> str:
        return " in ".join(_quoted(text) for text in (name, own.get(name)) if text)

    ranges = {r.name: f", from {r.low!r} to {r.high!r}" for r in model.steady.ranges}
    meanings = [labelled(k, units.parameters) + ranges[k] for k in linear.input_names]
    meanings += [labelled(k, units.outputs) for k in linear.output_names]
    yield f"* A reduced model, exported by thermalblock-rb {__version__}."
    yield "* It carries no bound: the simulator's time steps add an error that is not known here."
    yield f"* It starts from {'its initial state' if has_initial else 'the operating point'}."
    yield "* Each pin's voltage against node 0 is its value. Inputs draw no current."
    yield from (f"*   {pin}: {meaning}" for pin, meaning in zip(pins, meanings, strict=True))
    for name, value in request.given.items():
        yield f"*   fixed at {value!r}: {labelled(name, units.parameters)}"


def _quoted(text: str) -> str:
    """Readable, as in "°C", with escapes for all that could end a comment's line."""
    letters = json.dumps(text, ensure_ascii=False)
    return "".join(c if c.isprintable() else json.dumps(c).strip('"') for c in letters)


def _in_volts(linear: LinearSystem) -> LinearSystem:
    """Each state as large as its share in an output, which suits a simulator's tolerances."""
    sizes = abs(linear.c).max(axis=0, initial=0.0)
    sizes = np.where(linear.a != 0, sizes, 0.0).max(axis=1, initial=0.0)  # one for a complex pair
    sizes[sizes == 0] = 1.0
    return linear._replace(
        b=linear.b * sizes[:, None], c=linear.c / sizes, start=linear.start * sizes
    )


def _elements(
    linear: LinearSystem, inputs: list[str], outputs: list[str], *, has_initial: bool
) -> Iterator[str]:
    """A mode is a capacitor beside one ohm, and a sum is that of currents into one ohm."""
    states = [f"x{k + 1}" for k in range(len(linear.a))]
    slopes = [f"d{p + 1}" for p in range(len(inputs))]
    for k, node in enumerate(states):
        tau = -1 / float(linear.a[k, k])
        others = np.where(np.arange(len(states)) == k, 0.0, linear.a[k])
        yield from _sum(node, [*inputs, *states], tau * np.append(linear.b[k], others))
        capacitor = f"C{node} {node} 0 {tau!r}"
        if has_initial:
            start = float(linear.start[k])
            yield f"{capacitor} ic={start!r}"
            yield f".ic v({node})={start!r}"
        else:
            yield capacitor
    for p in np.flatnonzero(linear.rate.any(axis=0)):
        yield from _slope(slopes[p], inputs[p])
    for o, pin in enumerate(outputs):
        node = f"y{o + 1}"
        gains = np.concatenate([linear.c[o], linear.d[o], linear.rate[o]])
        yield from _sum(node, [*states, *inputs, *slopes], gains)
        yield f"I{node} 0 {node} {float(linear.offsets[o])!r}"
        yield f"E{node} {pin} 0 {node} 0 1"


def _slope(node: str, pin: str) -> Iterator[str]:
    """The rate of the pin's voltage, from the current through a capacitor that follows it.

    An inductor would be shorter, but LTspice puts a milliohm in series with each.
    """
    yield f"E{node} {node}a 0 {pin} 0 1"
    yield f"C{node} {node}a {node}b {_SLOPE_CAPACITANCE!r}"
    yield f"V{node} {node}b 0 0"
    yield f"H{node} {node} 0 V{node} {1 / _SLOPE_CAPACITANCE!r}"


def _sum(node: str, sources: list[str], gains: Array) -> Iterator[str]:
    """Makes the voltage of `node` the sum of the sources' voltages times their gains."""
    yield f"R{node} {node} 0 1"
    for k in np.flatnonzero(gains):
        yield f"G{node}_{k + 1} 0 {node} {sources[k]} 0 {float(gains[k])!r}"
