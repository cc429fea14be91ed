"""Integrals such as the volume of a moved body, as expressions of the parameters."""

from collections.abc import Mapping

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
from thermalblock_rb.fem.real_types import Constant, Mesh
from thermalblock_rb.fem.statement.checking import parameter_space


class ParametricIntegral:
    """A form without arguments, on a mesh that may move. It must separate. Collective."""

    def __init__(
        self, form: ufl.Form, displacement: Expr | None, parameters: Mapping[str, Parameter]
    ) -> None:
        domain = form.ufl_domain()
        mesh: Mesh = meshes.Mesh(domain.ufl_cargo(), domain)
        box = parameter_space(parameters)
        varying = resolve(parameters, {})
        if displacement is not None:
            form = pulled_back(form, Motion(displacement, mesh, varying, box), "a size")
        self._constants = _components_by_name(parameters)
        self._magnitudes = Magnitudes(node_space(mesh))
        self._terms = split_form(form, varying.symbols, box, "a size")

    def value(self) -> Expr:
        """A UFL scalar of the Constants, for the present values of the form's Functions."""
        parts = [
            to_ufl(theta, self._constants) * self._magnitudes.exact_sum(term)
            for theta, term in self._terms
        ]
        value: Expr = ufl.as_ufl(sum(parts))
        return value


def _components_by_name(parameters: Mapping[str, Parameter]) -> dict[str, Constant]:
    """The scalar that stands for each name in a form: a Constant, or one of its components."""
    components = {}
    for name, parameter in parameters.items():
        constant = parameter.constant
        for entry, index in zip(
            parameter.ranges(name), np.ndindex(constant.ufl_shape), strict=True
        ):
            components[entry.name] = constant[index] if index else constant
    return components
