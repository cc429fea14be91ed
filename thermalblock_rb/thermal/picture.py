"""A picture of a model's solution. That of a case has the drawing's units and its materials."""

import math
import warnings
from collections.abc import Mapping
from numbers import Real
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from thermalblock_rb.api.checks.recipe import recipe_of
from thermalblock_rb.api.model import Model
from thermalblock_rb.api.plots import figure_format, save_figure
from thermalblock_rb.arrays import Indices
from thermalblock_rb.errors import InputError, ModelFileError
from thermalblock_rb.fem.drawing.cells import CellField
from thermalblock_rb.fem.drawing.scenes import Captions, Section, field_scene
from thermalblock_rb.fem.real_types import Function, Mesh
from thermalblock_rb.fem.spaces.numbering import cell_keys
from thermalblock_rb.files.atomic import PathLike, checked_path
from thermalblock_rb.offline.linalg.slabs import SortedOrder
from thermalblock_rb.online.result import Result
from thermalblock_rb.parallel.collective import Comm, on_root, together
from thermalblock_rb.pictures.figure import scene_figure
from thermalblock_rb.pictures.scene import Frame, Mark, Scene
from thermalblock_rb.thermal.case.entries.values import AXES
from thermalblock_rb.thermal.case.meshing import CaseMesh
from thermalblock_rb.thermal.case.reader import parse_case
from thermalblock_rb.thermal.case.recipes import stored_mesh

_LENGTHS = {1.0: "m", 0.01: "cm", 1e-3: "mm", 1e-6: "µm", 1e-9: "nm", 0.0254: "in", 0.3048: "ft"}


class _Drawing(NamedTuple):
    scale: float  # the mesh's units for each of its own
    materials: Indices  # of this rank's cells
    frame: Frame = Frame()


def plot(
    model: Model,
    result: Result[float] | Mapping[str, float],
    path: PathLike | None = None,
    *,
    section: Mapping[str, float] | None = None,
) -> Figure | None:
    """Draw a steady solution, with its isotherms and extremes. Collective, and needs DOLFINx.

    Args:
        model: The model.
        result: A result of `solve` at one point, or the parameters for it.
        path: A picture file to write: .png, .pdf, .svg or .jpg.
        section: An axis and a position on it, as drawn, such as `{"z": 4.4}`. The picture then
            shows that cut through a solid, in place of its surface.

    Returns:
        The Matplotlib figure on the first rank, and None on the others.

    Raises:
        InputError: The section misses the body, or the body is no solid. Or the space is mixed,
            the result is a batch, or the file's suffix is no format of pictures.
        ModelFileError: The basis file is missing or damaged.
        WriteError: The file could not be written.

    Example:
        >>> model = rb.reduce(rb.load_case("examples/wall/case.toml"))
        >>> figure = rb.plot(model, {"k_brick": 1.0, "h_out": 25.0, "t_out": -10.0}, "wall.png")
    """
    if path is not None:
        figure_format(checked_path(path))
    plane = None if section is None else _checked_section(section)
    if not isinstance(result, Result | Mapping):
        raise InputError("plot takes a result of solve, or the parameters for one")
    solved = result if isinstance(result, Result) else model.solve(result)
    if np.ndim(solved.norm):
        raise InputError("a picture shows one solution: give one number for each parameter")
    function = model.reconstruct(solved)
    basis = model.basis_on()
    mesh = basis.space.mesh
    drawing = _drawing_of(model, mesh)
    with basis.as_built():
        field = CellField(function, mesh.geometry.x, drawing.scale, drawing.materials)
    units = model.units
    details = [units.describe({name: value}) for name, value in solved.parameters.items()]
    name = f"length of {units.field_name}" if function.ufl_shape else units.field_name
    captions = Captions(name, units.field, details, drawing.frame)
    return _drawn(field_scene(field, captions, _marks(model, solved), plane), path, mesh.comm)


def plot_function(function: Function, name: str, details: str, path: PathLike) -> None:
    """Draw a field that is no model's, on the axes of its mesh. Collective."""
    mesh = function.function_space.mesh
    field = CellField(function, mesh.geometry.x, 1.0, _one_material(mesh))
    _drawn(field_scene(field, Captions(name, "", [details])), path, mesh.comm)


def _drawn(scene: Scene | None, path: PathLike | None, comm: Comm) -> Figure | None:
    with together(comm):
        figure = None if scene is None else scene_figure(scene)
        if figure is not None and path is not None:
            save_figure(figure, checked_path(path), dots_per_inch=figure.dpi)
    return figure


def _checked_section(section: Mapping[str, float]) -> Section:
    if isinstance(section, Mapping) and len(section) == 1:
        ((axis, position),) = section.items()
        if axis in AXES and isinstance(position, Real) and math.isfinite(position):
            return Section(axis, float(position))
    raise InputError(
        f"a section is one of the axes x, y and z with a finite position, not {section!r:.60}"
    )


def _marks(model: Model, result: Result[float]) -> list[Mark]:
    places = result.locations
    signs = {output.name: output.sign for output in model.reduced.extrema}
    units = model.units.outputs
    return [
        Mark(name, result.outputs[name], units.get(name, ""), sign, places[name])
        for name, sign in signs.items()
    ]


def _one_material(mesh: Mesh) -> Indices:
    return np.zeros(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=int)


def _drawing_of(model: Model, mesh: Mesh) -> _Drawing:
    """What the model's case says of this mesh, if it has a case. Collective."""
    if not model.provenance.is_from_case:
        return _Drawing(1.0, _one_material(mesh))
    recipe = recipe_of(model, mesh.comm)
    if recipe is None:
        raise ModelFileError("this copy has no case: save the model and load it, to draw it")
    text = recipe.description.get("text")
    if not isinstance(text, str):
        raise ModelFileError("the model's case is damaged, so it cannot be drawn; build it again")
    with warnings.catch_warnings(action="ignore"):  # the build has given them
        case = on_root(mesh.comm, lambda: parse_case(text, "the model's case"))
        meshed = stored_mesh(case, recipe, mesh.comm)
    keys = cell_keys(meshed.domain.mesh)
    parts = _parts_of_tags(meshed)[meshed.domain.cell_tags.values[: len(keys)]]
    # The two meshes have the same cells, but not on the same ranks.
    slab = SortedOrder(mesh.comm, keys).to_slab(parts)
    materials = SortedOrder(mesh.comm, cell_keys(mesh)).from_slab(slab)
    # A case without a scale may count its lengths in any unit.
    is_named = case.scale != 1 or case.top["mesh"]["scale"].given
    frame = Frame(unit=_LENGTHS.get(case.scale, f"{case.scale:g} m") if is_named else "")
    if model.provenance.is_axisymmetric:
        frame = frame._replace(names=("r", "z"), is_axisymmetric=True)
    return _Drawing(case.scale, materials, frame)


def _parts_of_tags(meshed: CaseMesh) -> Indices:
    """A number for each cell tag. Two differ across a border of materials, and across a contact."""
    layout = meshed.layout
    groups = [*layout.materials, *(joint.first for joint in layout.joints)]
    numbers: dict[tuple[int, ...], int] = {}
    parts = np.zeros(max(meshed.outline.cell_pieces) + 1, dtype=int)
    memberships: dict[int, list[int]] = {tag: [] for tag in meshed.outline.cell_pieces}
    for index, group in enumerate(groups):
        for tag in group.tags:
            memberships[tag].append(index)
    for tag, indices in memberships.items():
        parts[tag] = numbers.setdefault(tuple(indices), len(numbers))
    return parts
