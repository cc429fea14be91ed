"""Writes module.step: a power module on a cold plate, as a CAD program exports an assembly.

Each part is a product with a name, drawn at its own origin and placed in the assembly once or
several times. Gmsh cannot write names, so this writes the records itself. Lengths are in mm.
"""

import itertools
from pathlib import Path

DIES = [(11 + 15 * column, 9 + 14 * row) for row in range(2) for column in range(3)]
# The name, the edges, the lowest corner of each copy, and names for faces.
PARTS = [
    ("plate", (70, 50, 6), [(-5, -5, -6)], {"-z": "coolant"}),
    ("base", (60, 40, 3), [(0, 0, 0)], {}),
    ("copper", (50, 30, 0.3), [(5, 5, 3), (5, 5, 3.9)], {}),
    ("ceramic", (50, 30, 0.6), [(5, 5, 3.3)], {}),
    ("solder", (8, 8, 0.1), [(x, y, 4.2) for x, y in DIES], {}),
    *((f"die{n}", (8, 8, 0.2), [(x, y, 4.3)], {}) for n, (x, y) in enumerate(DIES, 1)),
]
AXES = [(1, 0, 0), (0, 1, 0), (0, 0, 1)]
MILLIMETRE = "(LENGTH_UNIT()NAMED_UNIT(*)SI_UNIT(.MILLI.,.METRE.))"


class Step:
    """The records of a STEP file. A method that adds some returns the reference to the last."""

    def __init__(self):
        self.records = []
        self.shared = {}
        application = self.add("APPLICATION_CONTEXT('automotive design')")
        self.of_products = self.add(f"PRODUCT_CONTEXT('',{application},'mechanical')")
        self.of_designs = self.add(f"PRODUCT_DEFINITION_CONTEXT('',{application},'design')")

    def add(self, record):
        self.records.append(record)
        return f"#{len(self.records)}"

    def share(self, record):
        """Add geometry, unless the file has it already."""
        if record not in self.shared:
            self.shared[record] = self.add(record)
        return self.shared[record]

    def vector(self, kind, values):
        return self.share(f"{kind}('',({','.join(str(float(value)) for value in values)}))")

    def frame(self, origin=(0, 0, 0), z=AXES[2], x=AXES[0]):
        point = self.vector("CARTESIAN_POINT", origin)
        axes = f"{self.vector('DIRECTION', z)},{self.vector('DIRECTION', x)}"
        return self.share(f"AXIS2_PLACEMENT_3D('',{point},{axes})")

    def box(self, size, face_names, name=""):
        """A solid from the origin to `size`."""
        corners = list(itertools.product(*((0, length) for length in size)))
        points = {corner: self.vector("CARTESIAN_POINT", corner) for corner in corners}
        vertices = {corner: self.add(f"VERTEX_POINT('',{points[corner]})") for corner in corners}
        edges = {}
        for start, end in itertools.combinations(corners, 2):
            along = tuple(int(a != b) for a, b in zip(start, end, strict=True))
            if along in AXES:
                step = self.share(f"VECTOR('',{self.vector('DIRECTION', along)},1.)")
                line = self.share(f"LINE('',{points[start]},{step})")
                edge = self.add(f"EDGE_CURVE('',{vertices[start]},{vertices[end]},{line},.T.)")
                edges[start, end] = self.add(f"ORIENTED_EDGE('',*,*,{edge},.T.)")
                edges[end, start] = self.add(f"ORIENTED_EDGE('',*,*,{edge},.F.)")
        faces = []
        for axis, sign in itertools.product(range(3), (-1, 1)):
            ring = _ring(size, axis, sign)
            sides = ",".join(edges[pair] for pair in itertools.pairwise([*ring, ring[0]]))
            loop = self.add(f"EDGE_LOOP('',({sides}))")
            bound = self.add(f"FACE_OUTER_BOUND('',{loop},.T.)")
            frame = self.frame(ring[0], [sign * unit for unit in AXES[axis]], AXES[axis - 1])
            plane = self.share(f"PLANE('',{frame})")
            face_name = face_names.get(f"{'+' if sign > 0 else '-'}{'xyz'[axis]}", "")
            faces.append(self.add(f"ADVANCED_FACE('{face_name}',({bound}),{plane},.T.)"))
        shell = self.add(f"CLOSED_SHELL('',({','.join(faces)}))")
        return self.add(f"MANIFOLD_SOLID_BREP('{name}',{shell})")

    def product(self, name, items, unit=MILLIMETRE):
        """The definition and the shape of a product, which has solids or the frames of others."""
        angle = self.share("(NAMED_UNIT(*)PLANE_ANGLE_UNIT()SI_UNIT($,.RADIAN.))")
        context = self.add(
            "(GEOMETRIC_REPRESENTATION_CONTEXT(3)"
            f"GLOBAL_UNIT_ASSIGNED_CONTEXT(({self.share(unit)},{angle}))"
            "REPRESENTATION_CONTEXT('',''))"
        )
        listed = ",".join(dict.fromkeys([self.frame(), *items]))
        shape = self.add(f"SHAPE_REPRESENTATION('',({listed}),{context})")
        product = self.add(f"PRODUCT('{name}','{name}','',({self.of_products}))")
        version = self.add(f"PRODUCT_DEFINITION_FORMATION('','',{product})")
        definition = self.add(f"PRODUCT_DEFINITION('design','',{version},{self.of_designs})")
        owner = self.add(f"PRODUCT_DEFINITION_SHAPE('','',{definition})")
        self.add(f"SHAPE_DEFINITION_REPRESENTATION({owner},{shape})")
        return definition, shape

    def assembly(self, name, placed, unit=MILLIMETRE):
        """A product that is made of others, each of which is given with its frame."""
        definition, shape = self.product(name, [frame for _, frame in placed], unit)
        for number, ((child, child_shape), frame) in enumerate(placed, 1):
            use = self.add(
                f"NEXT_ASSEMBLY_USAGE_OCCURRENCE('{number}','','',{definition},{child},$)"
            )
            owner = self.add(f"PRODUCT_DEFINITION_SHAPE('','',{use})")
            motion = self.add(f"ITEM_DEFINED_TRANSFORMATION('','',{self.frame()},{frame})")
            relation = self.add(
                f"(REPRESENTATION_RELATIONSHIP('','',{child_shape},{shape})"
                f"REPRESENTATION_RELATIONSHIP_WITH_TRANSFORMATION({motion})"
                "SHAPE_REPRESENTATION_RELATIONSHIP())"
            )
            self.add(f"CONTEXT_DEPENDENT_SHAPE_REPRESENTATION({relation},{owner})")
        return definition, shape

    def text(self):
        header = [
            "FILE_DESCRIPTION((''),'2;1')",
            "FILE_NAME('','',(''),(''),'','','')",
            "FILE_SCHEMA(('AUTOMOTIVE_DESIGN'))",
        ]
        data = [f"#{number}={record}" for number, record in enumerate(self.records, 1)]
        lines = ["ISO-10303-21", "HEADER", *header, "ENDSEC", "DATA", *data, "ENDSEC"]
        return "".join(f"{line};\n" for line in [*lines, "END-ISO-10303-21"])


def _ring(size, axis, sign):
    """The corners of a box's face, anticlockwise as seen from outside."""
    ring = []
    for first, second in [(0, 0), (1, 0), (1, 1), (0, 1)][::sign]:
        is_far = {axis: sign > 0, (axis + 1) % 3: first, (axis + 2) % 3: second}
        ring.append(tuple(length if is_far[at] else 0 for at, length in enumerate(size)))
    return ring


def module():
    step = Step()
    placed = []
    for name, size, corners, face_names in PARTS:
        part = step.product(name, [step.box(size, face_names)])
        placed += [(part, step.frame(corner)) for corner in corners]
    step.assembly("module", placed)
    return step.text()


if __name__ == "__main__":
    Path(__file__).with_name("module.step").write_text(module())
