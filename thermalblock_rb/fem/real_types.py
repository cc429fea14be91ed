"""DOLFINx's generic classes in real double precision."""

from typing import TYPE_CHECKING, TypeAlias, cast

import basix.ufl
import numpy as np
from dolfinx import fem, mesh
from numpy.typing import ArrayLike

from thermalblock_rb.arrays import Indices

if TYPE_CHECKING:
    Mesh: TypeAlias = mesh.Mesh[np.float64]
    Space: TypeAlias = fem.FunctionSpace[np.float64]
    Function: TypeAlias = fem.Function[np.float64]
    Constant: TypeAlias = fem.Constant[np.float64]
    Condition: TypeAlias = fem.DirichletBC[np.float64]
    CompiledForm: TypeAlias = fem.Form[np.float64]
else:  # they are generic only since DOLFINx 0.11
    Mesh = mesh.Mesh
    Space = fem.FunctionSpace
    Function = fem.Function
    Constant = fem.Constant
    Condition = fem.DirichletBC
    CompiledForm = fem.Form
Element: TypeAlias = basix.ufl._ElementBase  # Basix has no public name for it
Datum: TypeAlias = Constant | Function
# The regions of a measure: MeshTags, or each tag with its integration entities.
SubdomainData: TypeAlias = mesh.MeshTags | list[tuple[int, Indices]]


def new_function(space: Space, name: str = "f") -> Function:
    return cast(Function, fem.Function(space, name=name, dtype=np.float64))


def new_constant(domain: Mesh, value: ArrayLike) -> Constant:
    return cast(Constant, fem.Constant(domain, np.array(value, dtype=np.float64)))
