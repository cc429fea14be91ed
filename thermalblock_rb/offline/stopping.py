"""Why a search ends. The texts are stored in models, and shown to users."""

from dataclasses import replace

import numpy as np

from thermalblock_rb.arrays import Mask
from thermalblock_rb.online.models import interface
from thermalblock_rb.online.system import ReducedSystem

TOLERANCE = interface.TOLERANCE
MAX_SIZE = "max_size"
EXHAUSTED = "training set exhausted"
INTERRUPTED = "interrupted"
MEMORY_LIMIT = "memory limit"
CUT_SHORT = (INTERRUPTED, MEMORY_LIMIT)  # no further search of the same build can go on
SINGULAR = "singular point"  # refining there gains next to nothing
FAILED = "failure on a finer mesh"
INFINITE_FLOW = "infinite flow"  # the exact solution has one, and so no enclosures

# More vectors would not help, because of:
ROUND_OFF = "stagnation at round-off"
INTERPOLATION = "interpolation error"
NEARLY_INSULATED = "nearly insulated"
PLATEAU = "plateau"  # no floor of the bound, but a search that finds nothing new
STALLS = (ROUND_OFF, INTERPOLATION, NEARLY_INSULATED, PLATEAU)

# A cause is named if the bound's floor falls to less than this share without it.
DECISIVE = 0.5
# A body that takes this many times the longest time to settle is far from its steady state in any
# run, and yet the bound holds that state's rounding.
SLUGGISH = 100
_LIKE_NOISE = 1e3  # a defect within this many times the noise may be rounding too


def without_interpolation_error(system: ReducedSystem, loads: Mask, terms: Mask) -> ReducedSystem:
    """With no allowance for these loads and terms, which stand for an interpolation's error.

    Its bounds do not hold. They only show how much of the floor is that error.
    """
    width = system.diagonal_norms.shape[1]
    is_kept = ~np.append(loads, np.tile(terms, width))
    return replace(
        system,
        load_magnitudes=system.load_magnitudes * ~loads[:, None],
        diagonal_norms=system.diagonal_norms * ~terms[:, None],
        defects=system.defects * is_kept,
        noise=system.noise * is_kept,
        bias=system.bias * ~terms,
    )


def without_chosen_errors(system: ReducedSystem) -> ReducedSystem:
    """As if all Riesz solves had gone to round-off. Its bounds do not hold either."""
    first = len(system.defects) - len(system.matrices) * system.size
    defects = system.defects.copy()
    defects[first:] = np.minimum(defects, _LIKE_NOISE * system.noise)[first:]
    return replace(system, defects=defects)
