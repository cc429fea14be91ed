"""Volumes and areas of a moved body, as expressions of the parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl
from dolfinx import mesh as meshes
from ufl.core.expr import Expr

from thermalblock_rb.fem.assembly.magnitudes import Magnitudes
from thermalblock_rb.fem.forms.derived import resolve
from thermalblock_rb.fem.forms.parameter import Parameter
from thermalblock_rb.fem.forms.split import split_form
from thermalblock_rb.fem.forms.symbols import to_ufl
from thermalblock_rb.fem.motion.motion import Motion
from thermalblock_rb.fem.motion.nodes import node_space
from thermalblock_rb.fem.motion.pullback import pulled_back
from thermalblock_rb.online.parameters.ranges import ParameterSpace


def moved_size(form: ufl.Form, displacement: Expr, parameters: Mapping[str, Parameter]) -> Any:
    """The value of a form such as 1 * dx(3), as a UFL scalar of the Constants. Collective."""
    domain = form.ufl_domain()
    mesh: Any = meshes.Mesh(domain.ufl_cargo(), domain)
    box = ParameterSpace([r for name, p in parameters.items() for r in p.ranges(name)])
    varying = resolve(parameters, {})
    moved = pulled_back(form, Motion(displacement, mesh, varying, box), "a size")
    constants = {
        entry.name: p.constant[index] if index else p.constant
        for name, p in parameters.items()
        for entry, index in zip(p.ranges(name), np.ndindex(p.constant.ufl_shape), strict=True)
    }
    magnitudes = Magnitudes(node_space(mesh))
    terms = split_form(moved, varying.symbols, box, "a size")
    return ufl.as_ufl(sum(to_ufl(theta, constants) * magnitudes.exact_sum(f) for theta, f in terms))
