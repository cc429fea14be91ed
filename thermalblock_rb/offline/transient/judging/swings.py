"""The bound of each output, in its own unit, when all inputs step across their ranges at once.

See "A tolerance in the outputs' units" in docs/theory/transient.md.
"""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, relative
from thermalblock_rb.offline.assembled.affine import AffineProblem
from thermalblock_rb.offline.transient.judging.analysis import Analysis, Standing, port_sizes
from thermalblock_rb.online.transient.contour import STEADY
from thermalblock_rb.online.transient.dynamics import Dynamics
from thermalblock_rb.online.transient.envelope import rounding_after_a_jump
from thermalblock_rb.online.transient.frequency import Norms
from thermalblock_rb.online.transient.simulation import UNWEIGHTED, probes_of


class Swings(NamedTuple):
    """The most that the series can do at one parameter, for ports whose largest weight is one."""

    inputs: Array  # the last is the base load
    starts: Array  # [input]: the most of it that the first values can hold
    jumps: Array  # [input]: its largest step
    probes: Array
    to_outputs: Array  # [probe, output]: the largest factor
    offsets: Array  # [output]: the rounding of what does not depend on the solution
    reaches: Array  # [output]: the factor of the solution's bound, in a maximum or a minimum


def swings_at(
    problem: AffineProblem, dynamics: Dynamics, inputs: Array, theta: Array, reaches: Array
) -> Swings:
    """From the `inputs` and the `extremes` of `ShiftedLoads`."""
    leaders = abs(inputs[:-1]).argmax(axis=1)
    signals = theta[:, np.array(dynamics.port_places, dtype=int)[leaders]]
    is_initial = np.append(dynamics.is_rate, np.zeros(dynamics.system.lifted, dtype=bool))[leaders]
    starts = np.append(abs(signals - signals[-1]).max(axis=0), abs(inputs[-1]).max(initial=0.0))
    jumps = np.append(np.ptp(signals, axis=0) * ~is_initial, 0.0)

    count = len(problem.outputs)
    probes, owners, places = probes_of(dynamics, theta, count)
    largest = abs(theta).max(axis=0)
    factors = np.where(places == UNWEIGHTED, 1.0, largest[places]) * port_sizes(probes)
    to_outputs = np.where(owners[:, None] == np.arange(count), factors[:, None], 0.0)
    offsets = np.zeros(count)
    for k, output in enumerate(problem.outputs):
        for place, part in enumerate(output.terms, problem.output_starts[k]):
            offsets[k] += dynamics.rounding * largest[place] * part.offset_magnitude
    return Swings(inputs, starts, jumps, probes, to_outputs, offsets, reaches)


def absolute_standing(analysis: Analysis, swings: Swings) -> Standing:
    """The bounds are those of the outputs, at the shortest time after the worst such step."""
    pencil = analysis.pencil
    primal = analysis.solved(swings.inputs, adjoint=False)
    dual = analysis.solved(swings.probes, adjoint=True)
    amounts = _start_amounts(primal.norms, swings.starts)
    if not pencil.dynamics.has_initial:  # the first values have always held
        amounts[analysis.contour.pieces.groups != STEADY] = 0.0
    amounts += swings.jumps
    errors = analysis.output_errors(primal, dual)
    to_outputs = swings.to_outputs
    if swings.reaches.any():
        errors = np.concatenate([errors, analysis.field_errors(primal)], axis=3)
        to_outputs = np.vstack([to_outputs, swings.reaches])
    whole, floor = analysis.after_a_step(errors * amounts[..., None])
    rounding = rounding_after_a_jump(pencil, primal.modal, dual.modal, analysis.contour.slant)
    of_rounding = (swings.starts + swings.jumps) @ rounding[:, : len(to_outputs)] @ to_outputs
    return Standing(primal, dual, whole, floor, to_outputs, swings.offsets + of_rounding)


def output_sizes(standing: Standing, swings: Swings) -> Array:
    """[output]: about the most that the inputs can change it, in the reduced steady state."""
    gains = abs(standing.primal.modal.b0 @ standing.dual.modal.b0.T) @ swings.to_outputs
    gains += np.outer(standing.primal.energies[STEADY], swings.reaches)
    return np.asarray(np.maximum(swings.starts, swings.jumps) @ gains)


def _start_amounts(norms: Norms, starts: Array) -> Array:
    """[piece, input]: weights with which the inputs' residuals cover that of any first values.

    The triangle inequality holds for each of the two norms, but not for the lesser of them.
    """
    sums = np.fmin(norms.plain @ starts, norms.sharp @ starts)
    excess = relative(sums + norms.allowances @ starts, norms.bounds @ starts)
    return np.asarray(np.outer(np.maximum(excess, 1.0), starts))
