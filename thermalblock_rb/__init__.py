"""Certified reduced basis models for FEniCSx.

Names load their modules on first use, so that `load` and `solve` never import DOLFINx.
"""

import importlib
from typing import TYPE_CHECKING, Any

from thermalblock_rb.errors import (
    Error,
    InputError,
    ModelFileError,
    NotAffineError,
    NotCoerciveError,
    ParameterError,
    SolverError,
    WriteError,
)
from thermalblock_rb.version import __version__

if TYPE_CHECKING:
    from thermalblock_rb.fem.outputs import Flow, PointValue, Reaction
    from thermalblock_rb.fem.parameter import Parameter
    from thermalblock_rb.fem.problem import Problem
    from thermalblock_rb.fem.reduction import reduce
    from thermalblock_rb.fem.verification import verify
    from thermalblock_rb.model import Model, load
    from thermalblock_rb.online.fitting import fit
    from thermalblock_rb.online.model import Result
    from thermalblock_rb.online.training import Grid, Sobol

_LAZY = {
    "Model": "model",
    "load": "model",
    "Result": "online.model",
    "Flow": "fem.outputs",
    "PointValue": "fem.outputs",
    "Reaction": "fem.outputs",
    "Parameter": "fem.parameter",
    "Problem": "fem.problem",
    "reduce": "fem.reduction",
    "verify": "fem.verification",
    "fit": "online.fitting",
    "Grid": "online.training",
    "Sobol": "online.training",
}

__all__ = [
    "Error", "Flow", "Grid", "InputError", "Model", "ModelFileError", "NotAffineError",
    "NotCoerciveError", "Parameter", "ParameterError", "PointValue", "Problem", "Reaction",
    "Result", "Sobol", "SolverError", "WriteError", "__version__", "fit", "load", "reduce",
    "verify",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)
