"""Certified reduced basis models for FEniCSx.

Names load their modules on first use, so that `load` and `solve` never import DOLFINx.
"""

import importlib
from typing import TYPE_CHECKING, Any

from thermalblock_rb.errors import (
    CurvedLoadWarning,
    Error,
    InputError,
    ModelFileError,
    NotAffineError,
    NotCoerciveError,
    ParameterError,
    SolverError,
    ToleranceWarning,
    WriteError,
)
from thermalblock_rb.loading import collector_paused
from thermalblock_rb.version import __version__

if TYPE_CHECKING:
    from thermalblock_rb.api.full_problem import Problem
    from thermalblock_rb.api.model import Model, load
    from thermalblock_rb.api.reducing import reduce
    from thermalblock_rb.api.verification import verify
    from thermalblock_rb.fem.forms.parameter import Parameter
    from thermalblock_rb.fem.statement.output_kinds import Flow, PointValue, Reaction
    from thermalblock_rb.online.fitting import fit
    from thermalblock_rb.online.parameters.training import Grid, Sobol
    from thermalblock_rb.online.reduced_model import Result
    from thermalblock_rb.online.transient.simulation import Run

_LAZY = {
    "api.model": ("Model", "load"),
    "online.reduced_model": ("Result",),
    "fem.statement.output_kinds": ("Flow", "PointValue", "Reaction"),
    "fem.forms.parameter": ("Parameter",),
    "api.full_problem": ("Problem",),
    "api.reducing": ("reduce",),
    "api.verification": ("verify",),
    "online.transient.simulation": ("Run",),
    "online.fitting": ("fit",),
    "online.parameters.training": ("Grid", "Sobol"),
}

__all__ = ["Flow", "Grid", "Model", "Parameter", "PointValue", "Problem", "Reaction", "Result"]
__all__ += ["Run", "Sobol", "__version__", "fit", "load", "reduce", "verify"]
__all__ += ["Error", "InputError", "ModelFileError", "NotAffineError", "NotCoerciveError"]
__all__ += ["CurvedLoadWarning", "ParameterError", "SolverError", "ToleranceWarning", "WriteError"]


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    for module, names in _LAZY.items():
        if name in names:
            with collector_paused():
                if module.startswith("api") and module != "api.model":
                    importlib.import_module(f"{__name__}.fem")  # says what is missing; starts MPI
                return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
