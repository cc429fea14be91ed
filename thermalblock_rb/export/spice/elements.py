"""A linear system as resistors, capacitors and controlled sources."""

from collections.abc import Iterator

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.online.transient.statespace import LinearSystem

# Farads. SPICE's tolerance for currents, 1 pA, then stands for that for voltages, 1 uV.
_SLOPE_CAPACITANCE = 1e-6


def elements(
    linear: LinearSystem, inputs: list[str], outputs: list[str], *, has_initial: bool
) -> Iterator[str]:
    """A mode is a capacitor beside one ohm, and a sum is that of currents into one ohm.

    `inputs` are the nodes that are read, and `outputs` those that are driven.
    """
    linear = _in_volts(linear)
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


def _in_volts(linear: LinearSystem) -> LinearSystem:
    """Each state as large as its share in an output, which suits a simulator's tolerances."""
    sizes = abs(linear.c).max(axis=0, initial=0.0)
    sizes = np.where(linear.a != 0, sizes, 0.0).max(axis=1, initial=0.0)  # one for a complex pair
    sizes[sizes == 0] = 1.0
    return linear._replace(
        b=linear.b * sizes[:, None], c=linear.c / sizes, start=linear.start * sizes
    )
