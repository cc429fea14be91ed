"""Random cases, each with the outputs of its exact solution from spectral elements.

Run by hand, as `python tests/enclosures/random_cases.py FIRST_SEED COUNT`, it counts the checks.
"""

import itertools
import sys
import tempfile
import warnings
from pathlib import Path

from mpi4py import MPI

import numpy as np

import thermalblock_rb as rb

import spectral
from intervals import enclosed_outputs

SIDES = {
    2: ["left", "right", "bottom", "top"],
    3: ["left", "right", "front", "back", "bottom", "top"],
}
# What rounding leaves of the spectral solution, relative to the sizes of an output's terms.
TRUTH_ROUNDING = 1e-12


class RandomCase:
    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.dim = dim = 3 if seed % 4 == 3 else 2
        self.degree = int(rng.integers(1, 3))
        self.counts = [int(n) for n in rng.integers(1, [4, 3] if dim == 2 else [3, 3, 2])]
        self.size = rng.uniform(0.5, 2, dim).round(2)
        self.scale = float(rng.choice([1, 0.1]))
        self.ranges = {}
        self.blocks = list(itertools.product(*map(range, self.counts)))
        self.stretch = {axis: self.layers(axis) for axis in range(dim) if rng.random() < 0.25}
        self.materials = {block: self.material() for block in self.blocks}
        self.contact = None
        if self.counts[0] > 1 and rng.random() < 0.5:
            self.contact = self.positive(3 / self.scale)
        self.conditions = self.boundaries()
        self.probe = self.blocks[rng.integers(len(self.blocks))]
        self.cells = [n * int(rng.integers(1, 5 - dim + 1)) for n in self.counts]

    def parameter(self, low, high, scale="linear"):
        name = f"p{len(self.ranges)}"
        self.ranges[name] = (float(low), float(high), scale)
        return name

    def positive(self, typical):
        value = float(f"{typical * 10 ** self.rng.uniform(-1.5, 1.5):.3g}")
        if self.rng.random() < 0.6 or len(self.ranges) > 5:
            return repr(value)
        name = self.parameter(value / 5, value * 5, "log")
        return str(self.rng.choice([name, f"2 * {name}", f"{name} + {value}"]))

    def number(self):
        value = round(float(self.rng.normal(0, 5)), 2)
        if self.rng.random() < 0.7 or len(self.ranges) > 6:
            return f"({value})"
        return self.parameter(value - 5, value + 5)

    def polynomial(self, most):
        terms = [self.number()]
        for degree in range(1, 1 + (most if self.rng.random() < 0.35 else 0)):
            axes = self.rng.choice(list("xyz"[: self.dim]), degree)
            terms.append(" * ".join([self.number(), *axes]))
        return " - ".join(terms)

    def layers(self, axis):
        targets = [str(self.rng.choice(["0", "0.3"]))]
        for _ in range(self.counts[axis]):
            width = self.size[axis] / self.counts[axis]
            is_fixed = self.rng.random() < 0.3
            thickness = f"{width:.2f}" if is_fixed else self.parameter(width / 2, width * 2)
            targets.append(f"{targets[-1]} + {thickness}")
        return targets

    def material(self):
        axes = self.dim if self.rng.random() < 0.3 else 1
        material = {"conductivity": [self.positive(1) for _ in range(axes)]}
        if self.rng.random() < 0.4:
            material["source"] = self.polynomial(2)
        if self.rng.random() < 0.3:
            material["power"] = self.number()
        return material

    def boundaries(self):
        rng = self.rng
        kinds = rng.choice(["", "temperature", "flux", "convection", "both"], 2 * self.dim).tolist()
        if not {"temperature", "convection", "both"} & set(kinds):
            kinds[0] = "convection"
        # Fixed sides that meet must agree.
        meet = len({k // 2 for k, kind in enumerate(kinds) if kind == "temperature"}) > 1
        shared = self.polynomial(self.degree) if meet else None
        conditions = []
        for kind in kinds:
            own = {}
            if kind == "temperature":
                own[kind] = shared or self.polynomial(self.degree)
            if kind == "flux":
                own[kind] = self.polynomial(2)
            if kind in ("convection", "both"):
                own["convection"] = (self.positive(1 / self.scale), self.polynomial(2))
            if kind == "both":
                own["power"] = self.number()
            conditions.append(own)
        return conditions

    def text(self):
        def name(block):
            return "_".join(["block", *map(str, block)])

        box = f"blocks = {self.counts}, cells = {self.cells}, size = {self.size.tolist()}"
        lines = [f"mesh = {{ box = {{ {box} }}, scale = {self.scale}, degree = {self.degree} }}"]
        for key, (low, high, scale) in self.ranges.items():
            lines.append(f'parameters.{key} = {{ range = [{low}, {high}], scale = "{scale}" }}')
        for axis, targets in self.stretch.items():
            drawn = np.linspace(0, self.size[axis], len(targets)).tolist()
            lines.append(
                f"stretch.{'xyz'[axis]} = {list(map(list, zip(drawn, targets, strict=True)))}"
            )
        for block, material in self.materials.items():
            for key, value in material.items():
                given = value[0] if key == "conductivity" and len(value) == 1 else value
                lines.append(f"materials.{name(block)}.{key} = {given!r}")
        for side, conditions in zip(SIDES[self.dim], self.conditions, strict=True):
            for key, value in conditions.items():
                text = repr(value)
                if key == "convection":
                    text = f"{{ coefficient = {value[0]!r}, ambient = {value[1]!r} }}"
                lines.append(f"boundaries.{side}.{key} = {text}")
            lines.append(f'outputs.into_{side}.heat_flow = "{side}"')
        lines += [
            'outputs.all.mean = "all"',
            f'outputs.probe.mean = "{name(self.probe)}"',
            'outputs.top.mean = "top"',
            'outputs.volume.volume = "all"',
            'outputs.mixed.formula = "(probe - top) * volume"',
        ]
        if self.counts[0] > 1:
            border = self.size[0] / self.counts[0]
            lines.append(f'regions = {{ a.cells = "x < {border}", b.cells = "x > {border}" }}')
            lines.append('outputs.across.heat_flow = { from = "a", to = "b" }')
        if self.contact:
            lines.append(
                f'contacts.pad = {{ between = ["a", "b"], conductance = "{self.contact}" }}'
            )
            lines.append('outputs.face.mean = "pad.a"')
        return "\n".join(lines)

    def exact(self, values):
        """Each output, and the sum of the sizes of its terms."""

        def at(text, **axes):
            return eval(text, {}, values | axes)

        faces = [np.linspace(0, x, n + 1) for x, n in zip(self.size, self.counts, strict=True)]
        for axis, targets in self.stretch.items():
            faces[axis] = np.array([at(target) for target in targets])
        box = spectral.Box([own * self.scale for own in faces], self.contact)
        one = np.ones(box.size)

        def field(text):
            return at(text, **dict(zip("xyz", box.x / self.scale, strict=False))) * one

        def heat(given, density, mass):
            spread = at(given.get("power", "0")) / mass.sum()
            return mass @ (field(given.get(density, "0")) + spread)

        # Those of the first layer are kept apart, since their residual is the flow out of it.
        matrices, loads = [[], []], [[], []]
        for block, material in self.materials.items():
            values_of_k = material["conductivity"] * self.dim
            conduction = sum(at(values_of_k[i]) * box.stiffness(block, i) for i in range(self.dim))
            matrices[block[0] > 0].append(conduction)
            loads[block[0] > 0].append(heat(material, "source", box.mass(block)))
        sides = [box.side(*divmod(k, 2)) for k in range(2 * self.dim)]
        films = [
            at(own.get("convection", "00")[0]) * side
            for own, side in zip(self.conditions, sides, strict=True)
        ]
        supplied = [
            heat(own, "flux", side) + film @ field(own.get("convection", "00")[1])
            for own, side, film in zip(self.conditions, sides, films, strict=True)
        ]
        matrix = sum(matrices[0] + matrices[1] + films)
        if self.contact:
            matrix = matrix + at(self.contact) * box.contact()
        load = sum(loads[0] + loads[1] + supplied)
        is_fixed = np.zeros(box.size, dtype=bool)
        given = np.zeros(box.size)
        for own, side in zip(self.conditions, sides, strict=True):
            if "temperature" in own:
                is_fixed |= side @ one > 0
                given = np.where(side @ one > 0, field(own["temperature"]), given)
        u = spectral.solve(matrix, load, is_fixed, given)

        level = abs(u).max()
        flows = float(abs(load).sum() + level * abs(matrix).sum() / 1e6)

        def mean(mass):
            return one @ mass @ u / mass.sum(), level

        whole = sum(map(box.mass, self.blocks))
        found = {"all": mean(whole), "probe": mean(box.mass(self.probe)), "top": mean(sides[-1])}
        found["volume"] = whole.sum(), whole.sum()
        found["mixed"] = (found["probe"][0] - found["top"][0]) * whole.sum(), level * whole.sum()
        entering = []
        for own, side, film, heat_in in zip(self.conditions, sides, films, supplied, strict=True):
            reaction = (matrix @ u - load) * (side @ one > 0)
            entering.append(reaction if "temperature" in own else heat_in - film @ u)
        for name, own in zip(SIDES[self.dim], entering, strict=True):
            found[f"into_{name}"] = own.sum(), flows
        if self.contact:
            found["face"] = mean(box.first_layers_end())
            found["across"] = at(self.contact) * box.in_first_layer() @ box.contact() @ u, flows
        elif self.counts[0] > 1:
            found["across"] = self.out_of_first_layer(box, u, field, entering[0], loads[0]), flows
        return found

    def out_of_first_layer(self, box, u, field, from_left, sources):
        """By its balance of heat. None if a fixed temperature lies along it."""
        flow = from_left.sum() + np.sum(sources)
        for k, own in list(enumerate(self.conditions))[2:]:
            if "temperature" in own:
                return None
            whole = box.side(*divmod(k, 2))
            part = box.side(*divmod(k, 2), first_layer=True)
            h, ambient = map(field, own.get("convection", "00"))
            density = field(own.get("flux", "0")) + field(own.get("power", "0")) / whole.sum()
            flow += np.sum(part @ (density + h * (ambient - u)))
        return flow


def check(seed, folder, points=4, comm=MPI.COMM_SELF):
    """Asserts that the enclosures hold. Returns how far from its middle each exact value lies."""
    case = RandomCase(seed)
    path = Path(folder) / f"case{seed}-{comm.rank}.toml"
    path.write_text(case.text())
    with warnings.catch_warnings(action="ignore"):
        problem = rb.load_case(path, comm)
    outputs = enclosed_outputs(problem)
    box = problem.parameters
    rng = np.random.default_rng(seed)
    samples = box.random(points if box.names else 1, rng)
    samples[0] = box.from_unit(rng.integers(0, 2, len(box.names)).astype(float))
    ends = outputs.ends(samples)
    assert {"all", "probe", "top", "volume", "mixed"} <= ends.keys()
    shares = []
    for row, point in enumerate(samples):
        exact = case.exact(box.named_point(point))
        for name, (lows, highs) in ends.items():
            value, size = exact[name]
            low, high = lows[row], highs[row]
            slack = TRUTH_ROUNDING * size
            assert low - slack <= value <= high + slack, (seed, name, point, low, value, high)
            shares.append(abs(2 * value - low - high) / (high - low + 2 * slack))
    return shares


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    with tempfile.TemporaryDirectory() as scratch:
        found = [share for seed in range(first, first + count) for share in check(seed, scratch)]
    print(f"{len(found):,} checks of {count} cases hold.")
    print("The exact value's distance from the middle, over the half width:")
    print(f"median {np.median(found):.3f}, largest {max(found):.6f}")
