"""The unit of a STEP file, and the names and places of its parts.

Gmsh gives only the names of products, matched by their bounding boxes. So it has none for faces
or for the bodies of one product, and it confuses solids that fill the same box.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.formats.cad.step_records import Fields, Records
from thermalblock_rb.meshes.formats.cad.units import MILLIMETRE

MAX_PLACEMENTS = 100_000  # of products: a few nested assemblies can stand for very many

_OF_DIMENSION = {
    0: {"VERTEX_POINT", "POLY_LOOP"},
    1: {"EDGE_CURVE"},
    2: {"ADVANCED_FACE", "FACE_SURFACE"},
    3: {"MANIFOLD_SOLID_BREP", "BREP_WITH_VOIDS", "FACETED_BREP"},
}
_TOPOLOGY = {
    *("SHELL_BASED_SURFACE_MODEL", "CLOSED_SHELL", "OPEN_SHELL", "ORIENTED_CLOSED_SHELL"),
    *("ORIENTED_FACE", "FACE_BOUND", "FACE_OUTER_BOUND", "EDGE_LOOP", "VERTEX_LOOP"),
    "ORIENTED_EDGE",
}.union(*_OF_DIMENSION.values())
_PREFIXES = {"$": 1.0, ".KILO.": 1e3, ".DECI.": 0.1, ".CENTI.": 1e-2, ".MILLI.": 1e-3}
_PREFIXES |= {".MICRO.": 1e-6, ".NANO.": 1e-9}
# What programs write for a thing that was given no name.
_NO_NAME = re.compile(
    r"|NONE|SOLID|COMPOUND|SHELL|FACE|(NAUO|#)\d+|=>.*|Open CASCADE STEP transl.*"
)
_STEP_FILE = re.compile(r".*\.(stp|step)", re.IGNORECASE)


class Named(NamedTuple):
    """A part or a side, at its place in the whole assembly."""

    names: list[str]  # the one that describes it best comes first
    vertices: Array  # in millimetres, as [vertex, axis]
    sides: list["Named"]  # empty if none of them has a name


class _Shape(NamedTuple):
    """An item of a representation, with the map from its coordinates to millimetres."""

    record: int
    matrix: Array


class Assembly:
    """The tree of a STEP file's products."""

    def __init__(self, text: str) -> None:
        records = Records(text)
        self._records = records
        self._placements = 0
        _refuse_other_files(records)

        self._uses = records.of_type("NEXT_ASSEMBLY_USAGE_OCCURRENCE")
        self._children: dict[int, list[int]] = defaultdict(list)  # the uses in each product
        for number, use in self._uses.items():
            self._children[use.reference(3)].append(number)

        self._representations: dict[int, list[int]] = defaultdict(list)  # of a product or a use
        for link in records.of_type("SHAPE_DEFINITION_REPRESENTATION").values():
            owner = records.fields(link.reference(0)).reference(2)
            self._representations[owner].append(link.reference(1))

        self._related: dict[int, list[int]] = defaultdict(list)  # parts of one product's shape
        for link in records.of_type("SHAPE_REPRESENTATION_RELATIONSHIP").values():
            if link.values:  # or else it is part of a complex record that places a product
                self._related[link.reference(2)].append(link.reference(3))
                self._related[link.reference(3)].append(link.reference(2))

        self._relation_of_use = {
            records.fields(link.reference(1)).reference(2): link.reference(0)
            for link in records.of_type("CONTEXT_DEPENDENT_SHAPE_REPRESENTATION").values()
        }
        used = {use.reference(4) for use in self._uses.values()}
        self._roots = [
            owner
            for owner in sorted(self._representations.keys() | self._children.keys())
            if owner not in used and self._is_product(owner)
        ]

    def unit(self) -> float | None:
        """That of the whole assembly, in metres. Its products may each have their own."""
        of_roots = [shape for root in self._roots for shape in self._representations[root]]
        of_others = [shape for shapes in self._representations.values() for shape in shapes]
        return next(filter(None, map(self._unit_of, of_roots + of_others)), None)

    def parts(self, dim: int) -> list[Named]:
        """The solids or the faces, once for each time that they are placed."""
        return [part for root in self._roots for part in self._parts_of(root, np.eye(4), [], dim)]

    def _is_product(self, record: int) -> bool:
        kinds = {"PRODUCT_DEFINITION", "PRODUCT_DEFINITION_WITH_ASSOCIATED_DOCUMENTS"}
        return not kinds.isdisjoint(self._records[record])

    def _parts_of(self, product: int, matrix: Array, above: list[str], dim: int) -> Iterator[Named]:
        """`above` has the names of this use of the product, and of the assemblies that it is in."""
        self._count_placement()
        fields = self._records.fields
        described = fields(fields(fields(product).reference(2)).reference(2))
        names = [described.text(1) or described.text(0), *above]
        for use in self._children[product]:
            child = self._uses[use].reference(4)
            label = self._uses[use].text(1)
            of_use = names if label.isdecimal() else [label, *names]
            yield from self._parts_of(child, matrix @ self._placement(use, child), of_use, dim)

        shapes = [
            _Shape(record, shape.matrix)
            for representation in self._all_representations(product)
            for shape in self._shapes_in(representation, matrix)
            for record in self._below(shape.record, dim)
        ]
        for shape in shapes:
            own = fields(shape.record).text(0)
            # The only body of a product is mostly named after the step that made it: "Extrude1".
            ranked = [own, *names] if len(shapes) > 1 else [names[0], own, *above]
            yield Named(_real_names(ranked), self._vertices(shape), self._sides(shape, dim - 1))

    def _count_placement(self) -> None:
        self._placements += 1
        if self._placements > MAX_PLACEMENTS:
            raise InputError(f"it places more than {MAX_PLACEMENTS:,} parts; export fewer")

    def _all_representations(self, product: int) -> list[int]:
        found = list(dict.fromkeys(self._representations[product]))
        for representation in found:  # which grows
            found += [other for other in self._related[representation] if other not in found]
        return found

    def _shapes_in(self, representation: int, matrix: Array) -> Iterator[_Shape]:
        fields = self._records.fields
        millimetres = self._millimetres(representation)
        for item in fields(representation).inner(1).references():
            if "MAPPED_ITEM" in self._records[item]:
                self._count_placement()
                source = fields(fields(item).reference(1))
                origin = self._frame(source.reference(0), source.reference(1))
                target = self._frame(fields(item).reference(2), representation)
                moved = matrix @ target @ np.linalg.inv(origin)
                yield from self._shapes_in(source.reference(1), moved)
            elif not _TOPOLOGY.isdisjoint(self._records[item]):
                yield _Shape(item, matrix @ np.diag([millimetres] * 3 + [1.0]))

    def _below(self, record: int, dim: int) -> list[int]:
        """The records of this dimension that make up a shape, each once and in their order."""
        kinds = self._records[record]
        if not _OF_DIMENSION[dim].isdisjoint(kinds):
            return [record]
        if _TOPOLOGY.isdisjoint(kinds):
            return []
        inner = [number for fields in kinds.values() for number in fields.references()]
        return list(dict.fromkeys(found for number in inner for found in self._below(number, dim)))

    def _sides(self, part: _Shape, dim: int) -> list[Named]:
        records = self._below(part.record, dim)
        names = [_real_names([self._records.fields(record).text(0)]) for record in records]
        if not any(names):
            return []
        return [
            Named(own, self._vertices(_Shape(record, part.matrix)), [])
            for record, own in zip(records, names, strict=True)
        ]

    def _vertices(self, shape: _Shape) -> Array:
        fields = self._records.fields
        points = [
            point
            for vertex in self._below(shape.record, 0)
            for point in fields(vertex).references()
        ]
        drawn = np.reshape([self._vector(point) for point in dict.fromkeys(points)], (-1, 3))
        return np.asarray(drawn @ shape.matrix[:3, :3].T + shape.matrix[:3, 3])

    def _vector(self, record: int) -> Array:
        """Of a point or a direction."""
        return np.array([*self._records.fields(record).inner(1).numbers(), 0.0][:3])

    def _placement(self, use: int, child: int) -> Array:
        """The map from a product to the assembly that uses it.

        An unknown kind counts as no motion. Its parts are then not found, which is reported.
        """
        relation = self._records[self._relation_of_use[use]] if use in self._relation_of_use else {}
        motion = relation.get("REPRESENTATION_RELATIONSHIP_WITH_TRANSFORMATION")
        if motion is None:
            return np.eye(4)
        frames = self._records[motion.reference(-1)].get("ITEM_DEFINED_TRANSFORMATION")
        if frames is None:
            return np.eye(4)
        shapes = relation.get("REPRESENTATION_RELATIONSHIP", motion)
        origin, target = (self._frame(frames.reference(at), shapes.reference(at)) for at in (2, 3))
        if shapes.reference(3) in self._all_representations(child):  # some programs swap the two
            origin, target = target, origin
        return np.asarray(target @ np.linalg.inv(origin))

    def _frame(self, record: int, representation: int) -> Array:
        """The map from a frame's own axes to those of its representation, in millimetres."""
        matrix = np.eye(4)
        frame = self._records[record].get("AXIS2_PLACEMENT_3D")
        if frame is None:
            return matrix
        z = matrix[2, :3] if frame.word(2) == "$" else self._vector(frame.reference(2))
        z = z / np.linalg.norm(z)
        default_x = matrix[0, :3] if z[1:].any() else matrix[1, :3]
        x = default_x if frame.word(3) == "$" else self._vector(frame.reference(3))
        x = x - (x @ z) * z
        x = x / np.linalg.norm(x)
        origin = self._vector(frame.reference(1)) * self._millimetres(representation)
        matrix[:3] = np.column_stack([x, np.cross(z, x), z, origin])
        return matrix

    def _millimetres(self, representation: int) -> float:
        return (self._unit_of(representation) or MILLIMETRE) / MILLIMETRE

    def _unit_of(self, representation: int) -> float | None:
        context = self._records[self._records.fields(representation).reference(2)]
        units = context.get("GLOBAL_UNIT_ASSIGNED_CONTEXT", Fields([])).references()
        lengths = (self._metres(unit) for unit in units if "LENGTH_UNIT" in self._records[unit])
        return next(lengths, None)

    def _metres(self, unit: int) -> float:
        kinds = self._records[unit]
        if "SI_UNIT" in kinds:
            return _PREFIXES[kinds["SI_UNIT"].word(0).upper()]
        factor = self._records.fields(kinds["CONVERSION_BASED_UNIT"].reference(1))
        # It is written as LENGTH_MEASURE(25.4), or as the bare number.
        number = factor.inner(1) if isinstance(factor.values[1], list) else factor
        return float(number.word(0)) * self._metres(factor.reference(-1))


def _real_names(names: Sequence[str]) -> list[str]:
    return [name for name in dict.fromkeys(names) if not _NO_NAME.fullmatch(name)]


def _refuse_other_files(records: Records) -> None:
    for document in records.of_type("DOCUMENT_FILE").values():
        if _STEP_FILE.fullmatch(document.text(0)):
            raise InputError(
                f"it has parts in other files, such as {document.text(0)}; export the assembly "
                "as one file, without external references"
            )
