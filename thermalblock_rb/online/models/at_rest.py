"""The steady problems that a transient model holds at the shift s = 0."""

from dataclasses import replace

import numpy as np

from thermalblock_rb.online.outputs.dual import Dual
from thermalblock_rb.online.system import ReducedSystem
from thermalblock_rb.online.transient.dynamics import Dynamics
from thermalblock_rb.online.transient.frequency import MATRIX_ROUNDING


def steady_systems(dynamics: Dynamics) -> tuple[ReducedSystem, list[Dual]]:
    """The primal problem, and one dual problem for all outputs, on the same basis.

    Files of format version 4 leave both out, so what this returns is part of that format.
    """
    operators = np.arange(len(dynamics.adjoints))
    loads = np.flatnonzero(dynamics.is_input & ~dynamics.is_rate)
    primal = _with_distortion(dynamics.system.selection(loads, operators, lifted=True), dynamics)
    outputs = np.flatnonzero(~dynamics.is_input & ~dynamics.is_rate)
    if not len(outputs):
        return primal, []
    adjoint = dynamics.system.selection(outputs, np.array(dynamics.adjoints), lifted=False)
    basis = slice(dynamics.system.lifted, None)
    dual = Dual(
        system=_with_distortion(adjoint, dynamics),
        matrices=primal.matrices[:, basis].transpose(2, 0, 1).copy(),
        loads=primal.loads[:, basis],
        load_magnitudes=primal.load_magnitudes[:, basis],
    )
    return primal, [dual]


def _with_distortion(system: ReducedSystem, dynamics: Dynamics) -> ReducedSystem:
    """With the operator's distortion where a steady model has it."""
    distortion = dynamics.distortion
    if distortion is None:
        return system
    norms = np.append(distortion.liftings[0, : system.lifted], np.ones(system.size))
    squares = np.outer(distortion.operators / MATRIX_ROUNDING, norms**2)
    return replace(system, diagonal_norms=np.sqrt(system.diagonal_norms**2 + squares))
