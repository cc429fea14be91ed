"""What the floor of a transient bound is made of, found by taking its parts away in turn."""

from collections.abc import Callable
from dataclasses import replace

from thermalblock_rb.arrays import Mask
from thermalblock_rb.offline import stopping
from thermalblock_rb.online.transient.dynamics import MAX_NODES, Dynamics
from thermalblock_rb.online.transient.modes import Pencil

_ORDINARY_FLOOR = 1e-7  # up to here rounding needs no further explanation
_MAGNIFIED = 10.0  # by the shortness of the times; a slow body alone makes that over 100


def cause_of_floor(
    pencil: Pencil, interpolation_errors: tuple[Mask, Mask], floor_of: Callable[[Dynamics], float]
) -> str:
    """The stop reason that names the largest part of the floor.

    Args:
        pencil: The reduced problem at the parameter where the bound is worst.
        interpolation_errors: The loads and the terms that stand for an interpolation's error.
        floor_of: Gives the relative allowance there, for the dynamics or a variant of them.
    """
    dynamics = pencil.dynamics
    loads, terms = interpolation_errors
    floor = floor_of(dynamics)

    system = stopping.without_interpolation_error(dynamics.system, loads, terms)
    distortion = dynamics.distortion
    if distortion is not None:
        distortion = replace(distortion, loads=distortion.loads * ~loads)
    exactly_interpolated = replace(dynamics, system=system, distortion=distortion)
    if floor_of(exactly_interpolated) < stopping.DECISIVE * floor:
        return stopping.INTERPOLATION

    slowest = abs(pencil.tau).max(initial=0.0)
    if slowest > stopping.SLUGGISH * dynamics.times[1] and floor > _ORDINARY_FLOOR:
        until_settled = replace(dynamics, times=[dynamics.times[0], float(slowest)])
        if floor_of(until_settled) < floor / _MAGNIFIED:
            return stopping.NEARLY_INSULATED

    # The accuracy of the Riesz solves and of the Gauss rule was chosen to suit the tolerance.
    system = stopping.without_chosen_errors(dynamics.system)
    if floor_of(replace(dynamics, system=system, nodes=MAX_NODES)) < stopping.DECISIVE * floor:
        return stopping.PLATEAU
    return stopping.ROUND_OFF
