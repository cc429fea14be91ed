"""When a build of a moving shape is repeated in a norm that suits all its shapes."""

from pathlib import Path

import numpy as np

from thermalblock_rb.api.full_problem import Problem
from thermalblock_rb.api.model import Model
from thermalblock_rb.errors import ModelFileError
from thermalblock_rb.offline.stopping import ROUND_OFF
from thermalblock_rb.online.coercivity import SuccessiveConstraints
from thermalblock_rb.online.parameters.training import corners
from thermalblock_rb.online.storage.modelfile import read_model
from thermalblock_rb.parallel.collective import Comm, on_root

_POOR_COERCIVITY = 1e-3  # against the energy of the reference shape


def has_wide_norm(comm: Comm, path: Path) -> bool:
    """Whether a model is saved there in that norm, which a resumed build then keeps. Collective."""

    def find() -> bool:
        try:
            return bool(read_model(path).provenance.has_wide_norm)
        except ModelFileError:  # there is none, or resuming will name the damage
            return False

    return on_root(comm, find)


def needs_wide_norm(problem: Problem, model: Model) -> bool:
    """Whether a tolerance is missed because the default norm suits the other shapes badly.

    In a slender elastic body, what bends one shape is a large shear of another. Rounding is then
    measured against the soft modes of the reference shape, and divided by a tiny constant too.
    """
    if model.provenance.has_wide_norm:
        return False
    is_default = problem.product is None and problem.coercivity is None
    is_exact = model.provenance.moves and not problem.interpolated and model.times is None
    is_stuck = model.reduced.bounds_met is False and model.stop_reason == ROUND_OFF
    if not (is_default and is_exact and is_stuck):
        return False
    steady = model.reduced.steady
    if not isinstance(steady.coercivity, SuccessiveConstraints):  # min-theta has no such modes
        return False
    theta = steady.theta(corners(steady.parameters, seed=0))
    operators, _, _ = steady.primal.coefficient_slices()
    return bool(np.min(steady.coercivity(theta[:, operators])) < _POOR_COERCIVITY)
