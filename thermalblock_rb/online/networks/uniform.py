"""The temperature 1 everywhere, in the trial vectors. A load applied to it is its total heat.

See "The watts of a source" in docs/theory/networks.md.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.online.networks.inputs import Inputs
from thermalblock_rb.online.outputs.extremum import ExtremumOutput
from thermalblock_rb.online.outputs.linear import LinearOutput

_SAME_HEAT = 1e-6  # relative: two totals of heat that differ by less count as equal

# Both are relative to the sizes of what an equation adds up, and far above its rounding.
_MISFIT = 1e-10  # that the uniform state may leave
_INDEPENDENT = 1e-8  # the least singular value that counts


class _Equations(NamedTuple):
    """rows e = values + loads^T x, for the uniform state e and some factors x."""

    rows: Array  # [equation, trial vector]
    sizes: Array  # of what is added up in each entry of `rows`
    values: Array
    loads: Array  # [load, equation]


def is_one_watt(watts: float | None) -> bool:
    return watts is not None and abs(watts - 1) <= _SAME_HEAT


def watts_of(inputs: Inputs, uniform: Array | None) -> dict[str, float]:
    """The heat of one unit of each source. What cannot be measured is taken as it is labelled."""
    is_heat = np.isin(inputs.names, list(inputs.labels.heats))
    sources = np.flatnonzero(is_heat & ~inputs.is_temperature)
    names = [inputs.names[k] for k in sources]
    if uniform is None:
        return {name: inputs.labels.watts[name] for name in names if name in inputs.labels.watts}
    totals = inputs.loads(inputs.slopes[sources]) @ uniform
    return dict(zip(names, totals.tolist(), strict=True))


def uniform_state(inputs: Inputs) -> Array | None:
    """Its coefficients, or None if the reduced data do not confirm any.

    A build puts it into the span of the liftings and the first basis vector, where it can.
    """
    primal = inputs.model.steady.primal
    if not primal.width:
        return None
    known = inputs.liftings(inputs.slopes[inputs.is_temperature]).sum(axis=0)
    is_open = (np.arange(primal.width) <= primal.lifted) & (known == 0)
    readings = _readings(inputs)
    can_be_uniform = inputs.labels.can_be_uniform
    if can_be_uniform is None:
        # A boundary may be held at zero. A given temperature can show that, with a reading of it.
        is_read = known.any() or len(readings.rows) > 0
        can_be_uniform = bool(inputs.is_temperature.any() and is_read)
    if not can_be_uniform:
        return None
    for balance in _balances(inputs):
        found = _solved(readings, balance, known, np.flatnonzero(is_open))
        if found is not None:
            return found
    return None


def _readings(inputs: Inputs) -> _Equations:
    """Each output that is a temperature reads 1."""
    steady = inputs.model.steady
    rows = [np.zeros((0, steady.primal.width))]
    sizes = rows.copy()
    for output in steady.outputs:
        if output.name not in inputs.labels.temperature_outputs:
            continue
        if isinstance(output, ExtremumOutput):
            nodal = output.nodal[:: len(output.nodal) // steady.primal.width + 1]
            rows.append(nodal)
            sizes.append(np.broadcast_to(abs(nodal).max(axis=0), nodal.shape))
        elif isinstance(output, LinearOutput):
            theta = inputs.theta[None, output.terms]
            rows.append(theta @ output.vectors)
            sizes.append(abs(theta) @ output.magnitudes)
    count = sum(map(len, rows))
    return _Equations(np.vstack(rows), np.vstack(sizes), np.ones(count), np.zeros((0, count)))


def _balances(inputs: Inputs) -> Iterator[_Equations]:
    """Equations that may hold for a uniform state, each tested with all trial vectors."""
    primal = inputs.model.steady.primal
    _, loads, _ = primal.coefficient_slices()
    norms = primal.diagonal_norms
    nothing = np.zeros(primal.width)
    no_loads = np.zeros((0, primal.width))
    # The body is at rest among ambients of 1. Those that are held may have any values.
    yield _Equations(
        np.tensordot(inputs.theta_a, primal.matrices, 1),
        norms.T * abs(inputs.theta_a) @ norms,
        inputs.loads(inputs.slopes[inputs.is_temperature]).sum(axis=0),
        primal.loads[~inputs.slopes[:, loads].any(axis=0)],
    )
    # A term of conduction alone carries no heat. That is less proof, since it may be of one part.
    if inputs.labels.can_be_uniform:
        for matrix, own in zip(primal.matrices, norms, strict=True):
            yield _Equations(matrix, np.outer(own, own), nothing, no_loads)


def _solved(
    readings: _Equations, balance: _Equations, known: Array, unknown: Indices
) -> Array | None:
    """The only solution, if there is one and the equations could have ruled it out."""
    rows = np.vstack([readings.rows, balance.rows])
    sizes = np.vstack([readings.sizes, balance.sizes])
    values = np.append(readings.values, balance.values)
    loads = np.pad(balance.loads, ((0, 0), (len(readings.rows), 0)))

    # Each equation and each trial vector is brought to size one, and the loads are projected out.
    column_sizes = _nonzero(np.linalg.norm(sizes / _largest(sizes), axis=0))
    row_sizes = _largest((sizes / column_sizes)[:, np.append(np.flatnonzero(known), unknown)])
    loads = loads.T / row_sizes
    spanned = scipy.linalg.orth(loads / _largest(loads.T).T, _INDEPENDENT)
    system = np.column_stack([rows / column_sizes, values]) / row_sizes
    system -= spanned @ (spanned.T @ system)
    matrix = system[:, :-1]
    wanted = system[:, -1]

    scaled = known * column_sizes
    own = matrix[:, unknown]
    if _rank(own) < len(unknown) or _rank(matrix) <= len(unknown):
        return None
    scaled[unknown] = np.linalg.lstsq(own, wanted - matrix @ scaled)[0]
    misfit = abs(matrix @ scaled - wanted).max()
    return scaled / column_sizes if misfit < _MISFIT * abs(scaled).sum() else None


def _rank(matrix: Array) -> int:
    return int(np.sum(np.linalg.svdvals(matrix) > _INDEPENDENT))


def _largest(rows: Array) -> Array:
    """[row, 1]: what to divide each row by."""
    return _nonzero(abs(rows).max(axis=1, initial=0.0, keepdims=True))


def _nonzero(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, 1.0)
