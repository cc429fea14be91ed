"""Whether answering rows together pays. No bound rests on these rough times, in nanoseconds.

They were measured on one core, with models of 3 to 200 vectors and of up to 60 outputs.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from thermalblock_rb.online.outputs.interface import ReducedOutput, Systems
from thermalblock_rb.online.outputs.linear import LinearOutput

# A separate row, in the C kernel:
_SYSTEM = 250
_MULTIPLICATION = 0.12
# A row among others, in NumPy:
_ROW = 300  # and again for each output that is evaluated by itself
_BLOCKED_MULTIPLICATION = 0.07
# Preparing an operator:
_OPERATOR = 250_000  # and again for each output that is evaluated by itself
_FUNCTIONAL = 70_000
_COLD_ROWS = 4  # its arithmetic takes as long as this many separate rows

_MARGIN = 2  # a group must save this many times what it costs


class Payoff(NamedTuple):
    least: float  # rows in a group; infinite if none pays
    gain: float  # for a large group, the ratio of the two times


def payoff(systems: Systems, outputs: Sequence[ReducedOutput], functionals: int) -> Payoff:
    """For a model with these outputs, of which this many are `Functional`s."""
    primal = systems.primal
    others = len(outputs) - functionals
    # A separate row solves a dual problem once for each output that has it.
    duals = [output.dual for output in outputs if isinstance(output, LinearOutput)]
    every = [primal, *(systems.duals[dual].system for dual in duals if dual is not None)]
    separate = sum(_SYSTEM + _MULTIPLICATION * system.multiplications for system in every)
    columns = primal.ranks[-1] + primal.size + 2 * functionals
    blocked = (len(primal.loads) + primal.width) * columns
    together = _ROW * (1 + others) + _BLOCKED_MULTIPLICATION * blocked
    preparation = _OPERATOR * (1 + others) + _FUNCTIONAL * functionals + _COLD_ROWS * separate
    saving = separate - together
    least = _MARGIN * preparation / saving if saving > 0 else math.inf
    return Payoff(least, separate / together)
