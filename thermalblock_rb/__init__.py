"""Certified reduced basis models for FEniCSx.

Names load their modules on first use, so that `load` and `solve` never import DOLFINx.
"""

import importlib
from typing import TYPE_CHECKING

from thermalblock_rb.errors import (
    CurvedLoadWarning,
    Error,
    FormulaWarning,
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
    from thermalblock_rb.api.checks.verification import verify
    from thermalblock_rb.api.full_problem import Problem
    from thermalblock_rb.api.model import Model, load
    from thermalblock_rb.api.reducing import reduce
    from thermalblock_rb.fem.forms.parameter import Parameter
    from thermalblock_rb.fem.outputs.extremum import Maximum, Minimum
    from thermalblock_rb.fem.outputs.flow import Flow
    from thermalblock_rb.fem.outputs.point_value import PointValue
    from thermalblock_rb.fem.outputs.reaction import Reaction
    from thermalblock_rb.online.fitting import fit
    from thermalblock_rb.online.formulas.formula import Formula
    from thermalblock_rb.online.parameters.training import Grid, Sobol
    from thermalblock_rb.online.result import Result
    from thermalblock_rb.online.transient.simulation import Run
    from thermalblock_rb.thermal.case.problem import load_case
    from thermalblock_rb.thermal.mesh_error import estimate_mesh_error
    from thermalblock_rb.thermal.picture import plot

# The module of each name that is loaded on first use.
_WITHOUT_DOLFINX = {
    "Formula": "online.formulas.formula",
    "Grid": "online.parameters.training",
    "Model": "api.model",
    "Result": "online.result",
    "Run": "online.transient.simulation",
    "Sobol": "online.parameters.training",
    "fit": "online.fitting",
    "load": "api.model",
}
_WITH_DOLFINX = {
    "Flow": "fem.outputs.flow",
    "Maximum": "fem.outputs.extremum",
    "Minimum": "fem.outputs.extremum",
    "Parameter": "fem.forms.parameter",
    "PointValue": "fem.outputs.point_value",
    "Problem": "api.full_problem",
    "Reaction": "fem.outputs.reaction",
    "estimate_mesh_error": "thermal.mesh_error",
    "load_case": "thermal.case.problem",
    "plot": "thermal.picture",
    "reduce": "api.reducing",
    "verify": "api.checks.verification",
}

__all__ = [
    "CurvedLoadWarning",
    "Error",
    "Flow",
    "Formula",
    "FormulaWarning",
    "Grid",
    "InputError",
    "Maximum",
    "Minimum",
    "Model",
    "ModelFileError",
    "NotAffineError",
    "NotCoerciveError",
    "Parameter",
    "ParameterError",
    "PointValue",
    "Problem",
    "Reaction",
    "Result",
    "Run",
    "Sobol",
    "SolverError",
    "ToleranceWarning",
    "WriteError",
    "__version__",
    "estimate_mesh_error",
    "fit",
    "load",
    "load_case",
    "plot",
    "reduce",
    "verify",
]


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> object:
    module = _WITHOUT_DOLFINX.get(name) or _WITH_DOLFINX.get(name)
    if module is None:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with collector_paused():
        if name in _WITH_DOLFINX:
            importlib.import_module(f"{__name__}.fem")  # says what is missing, and starts MPI
        return getattr(importlib.import_module(f"{__name__}.{module}"), name)
