"""Random problems, and every bound of their models against dense solves of the unsplit forms.

Usage for a long run: python tests/random_problems.py FIRST_SEED COUNT
"""

import sys
from collections import Counter

from mpi4py import MPI

import basix.ufl
import numpy as np
import scipy.linalg
import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb
from thermalblock_rb.fem.compat import cell_nodes, evaluated

CELLS = ["interval", "triangle", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]
SPACES = ["scalar", "scalar", "scalar", "vector", "mixed", "nested", "discontinuous", "curl"]


class Drawn:
    """The problem of one seed. Numbers go into Constants, so that seeds share compiled forms."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.parameters = {}
        self.derived = {}
        self.updates = []
        self.outputs = {}
        self.exact = {}
        self.draw_space()
        self.draw_operator()
        self.draw_load()
        self.draw_conditions()
        self.draw_outputs()
        entries = list(self.derived.items())
        self.problem = rb.Problem(
            self.a,
            self.L,
            self.bcs,
            self.parameters,
            self.outputs,
            self.product,
            derived=dict(entries[i] for i in self.random.permutation(len(entries))),
        )

    def pick(self, options):
        return options[self.random.integers(len(options))]

    def chance(self, probability):
        return self.random.random() < probability

    def c(self, value):
        return fem.Constant(self.mesh, np.array(value, dtype=float))

    def parameter(self, low, high, scale="linear"):
        constant = self.c(high)
        self.parameters[f"p{len(self.parameters)}"] = rb.Parameter(constant, low, high, scale)
        return constant

    def function(self, values, element=("DG", 0)):
        """They all have one name."""
        function = fem.Function(fem.functionspace(self.mesh, element), name="f")
        function.interpolate(lambda x: values(self.unit(x)))
        return function

    def unit(self, x):
        return x / self.length - self.offset

    def draw_space(self):
        self.cell = self.pick(CELLS)
        self.kind = self.pick(SPACES)
        shape = mesh.CellType[self.cell]
        self.dim = dim = mesh.cell_dim(shape)
        if dim == 1:
            self.mesh = mesh.create_unit_interval(MPI.COMM_SELF, self.pick([6, 40]))
            self.kind = "scalar" if self.kind == "curl" else self.kind
        elif dim == 2:
            self.mesh = mesh.create_unit_square(MPI.COMM_SELF, 4, self.pick([3, 5]), shape)
        else:
            self.mesh = mesh.create_unit_cube(MPI.COMM_SELF, 2, 2, 1, shape)
        self.length = 10.0 ** self.pick([0, 0, -4, 3])
        self.offset = self.pick([0, 0, 0, 50])
        x = self.mesh.geometry.x
        x[:, 0] += self.pick([0, 0.2]) * x[:, 0] * (1 - x[:, 0]) * (0.5 + x[:, 1])
        x[:, :dim] = (x[:, :dim] + self.offset) * self.length
        self.degree = self.pick([1, 2, 3] if dim < 3 and self.kind == "scalar" else [1, 2])

        def lagrange(degree, **options):
            return basix.ufl.element("Lagrange", self.cell, degree, **options)

        element = {
            "scalar": lambda: lagrange(self.degree),
            "vector": lambda: lagrange(self.degree if dim < 3 else 1, shape=(2,)),
            "mixed": lambda: basix.ufl.mixed_element([lagrange(2), lagrange(1)]),
            "nested": lambda: basix.ufl.mixed_element([lagrange(1), lagrange(1, shape=(2,))]),
            "discontinuous": lambda: lagrange(1, discontinuous=True),
            "curl": lambda: basix.ufl.element("N1curl", self.cell, 1),
        }[self.kind]()
        self.V = fem.functionspace(self.mesh, element)
        self.u = ufl.TrialFunction(self.V)
        self.v = ufl.TestFunction(self.V)
        self.count = int(np.prod(self.v.ufl_shape))
        self.x = ufl.SpatialCoordinate(self.mesh) / self.c(self.length) - self.c(
            [self.offset] * dim
        )
        cells = np.arange(self.mesh.topology.index_map(dim).size_local, dtype=np.int32)
        self.mesh.topology.create_connectivity(dim, dim)
        right = self.unit(mesh.compute_midpoints(self.mesh, dim, cells))[:, 0] > 0.5
        tags = mesh.meshtags(self.mesh, dim, cells, 1 + right.astype(np.int32))
        self.dx = ufl.Measure("dx", self.mesh, subdomain_data=tags)

    def parts(self, w):
        return [w[i] for i in range(self.count)] if w.ufl_shape else [w]

    def draw_operator(self):
        """Each part is weak enough beside the stiffness to leave the form coercive."""
        dx = self.dx
        h = self.c(self.length)
        spread = 0 if self.kind == "curl" else self.pick([0, 5])
        self.sizes = 10.0 ** self.random.uniform(-spread, spread, self.count)
        self.units = [self.c(size) for size in self.sizes]
        us, vs = (
            [unit * part for unit, part in zip(self.units, self.parts(w), strict=True)]
            for w in (self.u, self.v)
        )
        mass = sum(u * v for u, v in zip(us, vs, strict=True))
        stiffness = h * h * ufl.inner(ufl.grad(ufl.as_vector(us)), ufl.grad(ufl.as_vector(vs)))
        if self.kind == "curl":
            stiffness = h * h * ufl.inner(ufl.curl(self.u), ufl.curl(self.v)) + mass
        self.vs = vs
        self.is_fixed = self.kind not in ("curl", "discontinuous") and self.chance(0.7)
        self.symmetric = True
        contrast = 10.0 ** self.pick([1, 1, 3])
        weak = self.pick(["", "", "sign", "names", "wind", "coupling"])
        k = self.parameter(1 if weak else 1 / contrast, contrast, "log")
        first = self.pick([lambda: k, lambda: k * self.function(lambda x: 1 + x[0], ("P", 1))])()
        a = first * stiffness * dx(1) + stiffness * dx(2)
        if self.kind == "discontinuous":
            a += h * ufl.jump(self.u) * ufl.jump(self.v) * self.units[0] ** 2 * ufl.dS
        if not self.is_fixed:
            a += self.parameter(1 if weak else 1e-3, 10, "log") * h * mass * ufl.ds
        if self.chance(0.4):
            low = self.pick([0, 1e-6, 1])
            a -= self.parameter(-20, -low) * mass * self.pick([dx, dx(2)])
        if weak == "sign":
            a += self.parameter(-0.4, 0.4) * ufl.cos(3 * self.x[0]) * stiffness * dx
        elif weak == "names":
            left = self.function(lambda x: x[0] < 0.4)
            right = self.function(lambda x: x[0] > 0.4)
            a += self.parameter(0.01, 0.9) * (left - right) * stiffness * dx
        elif weak == "wind" and self.kind not in ("curl", "discontinuous"):
            a += self.parameter(-0.3, 0.3) * h * us[0].dx(0) * vs[0] * dx
            self.symmetric = False
        elif weak == "coupling" and self.count > 1 and self.kind != "curl":
            a += self.parameter(0, self.pick([0.3, 1e4])) * us[-1] * vs[0] * dx
            self.symmetric = False
        self.product = None
        if self.symmetric and self.chance(0.2):
            self.product = (stiffness + mass) * dx
        self.scale = 10.0 ** self.pick([0, 0, 0, -9, 11, -60])
        self.a = self.c(self.scale) * a
        if self.product is not None:
            self.product = self.c(self.scale) * self.product

    def draw_load(self):
        vs = self.vs
        dx = self.dx
        self.amplitude = self.pick([-1, 1]) * 10.0 ** self.pick([0, 0, 0, -7, 8, -150, 150])
        unit = self.c(self.amplitude * self.scale)
        L = unit * sum(vs) * dx
        if self.chance(0.5):
            L += unit * self.parameter(-1, 2) * (1 + self.x[0]) * vs[-1] * dx(1)
        if self.chance(0.3):
            L += unit * self.c(self.length) * self.function(lambda x: x[0] - 0.3) * vs[0] * ufl.ds
        self.L = L
        self.unit_load = ufl.replace(L, {unit: self.c(1)})

    def draw_conditions(self):
        self.bcs = []
        self.fixed = []
        if not self.is_fixed:
            return
        facets = mesh.locate_entities_boundary(
            self.mesh, self.dim - 1, lambda x: abs(self.unit(x)[0]) < 1e-9
        )
        for i, size in enumerate(self.sizes):
            space = self.leaf(self.V, i)
            dofs = fem.locate_dofs_topological(space, self.dim - 1, facets)
            size = self.amplitude / size
            how = self.pick(["zero", "fixed", "chain", "function"]) if i < 2 else "zero"
            value = self.c(0 if how == "zero" else 300 * size)
            if how == "chain":
                g = self.parameter(-1, 1)
                middle = self.c(7)
                self.derived |= {value: self.c(size) * middle**2, middle: 2 * g + 1}
                self.updates.append(
                    lambda g=g, c=value, size=size: c.value.fill(size * (2 * g.value + 1) ** 2)
                )
            self.fixed.append(dofs)
            if how != "function":
                self.bcs.append(fem.dirichletbc(value, dofs, space))
                continue
            own = space if self.count == 1 else space.collapse()[0]
            g = self.parameter(-2, 1)
            value = fem.Function(own, name="f")
            last = self.dim - 1
            self.derived[value] = self.c(size) * (g + self.x[last]) ** 2
            self.updates.append(
                lambda g=g, f=value, size=size, last=last: f.interpolate(
                    lambda x: size * (g.value + self.unit(x)[last]) ** 2
                )
            )
            if self.count == 1:
                self.bcs.append(fem.dirichletbc(value, dofs))
            else:
                pairs = fem.locate_dofs_topological((space, own), self.dim - 1, facets)
                self.bcs.append(fem.dirichletbc(value, pairs, space))

    def leaf(self, whole, i):
        if self.kind == "nested":
            return whole.sub(1).sub(i - 1) if i else whole.sub(0)
        return whole if self.count == 1 or self.kind == "curl" else whole.sub(i)

    def draw_outputs(self):
        vs = self.vs
        i = self.random.integers(self.count)
        shift = self.c(self.amplitude * 293.15)
        forms = {
            "load": self.unit_load,
            "mean": (vs[i] - shift) * self.dx(2),
            "flux": self.parameters["p0"].constant * vs[i].dx(0) * self.dx(1),
        }
        self.outputs = {name: form for name, form in forms.items() if self.chance(0.6)}
        cell = self.random.integers(self.mesh.topology.index_map(self.dim).size_local)
        nodes = self.mesh.geometry.x[cell_nodes(self.mesh)[cell]]
        weights = self.random.dirichlet(np.ones(len(nodes))) ** self.pick([1, 4]) + 1e-7
        point = weights @ nodes / weights.sum()
        self.outputs["point"] = rb.PointValue(point[: self.dim], i if self.count > 1 else None)

        def at_point(u, _):
            function = fem.Function(self.V)
            function.x.array[:] = u
            value = evaluated(self.leaf(function, i), point, [cell], 1e-11)
            return np.ravel(value)[i if self.kind == "curl" else 0]

        self.exact["point"] = at_point
        if self.bcs:
            self.outputs["reaction"] = rb.Reaction(self.bcs[i], self.pick([None, i]))
            self.exact["reaction"] = lambda _, residual: residual[self.fixed[i]].sum()


class Dense:
    """Plain assembly of the drawn forms, and a dense solve refined in extended precision."""

    def __init__(self, drawn):
        self.drawn = drawn
        self.w = fem.Function(drawn.V)
        self.a = fem.form(drawn.a)
        self.L = fem.form(drawn.L)
        self.forms = {
            name: fem.form(ufl.replace(form, {drawn.v: self.w}))
            for name, form in drawn.outputs.items()
            if isinstance(form, ufl.Form)
        }
        self.free = np.ones(len(self.w.x.array), dtype=bool)
        for dofs in drawn.fixed:
            self.free[dofs] = False

    def matrix(self, point, form=None):
        for parameter, value in zip(self.drawn.parameters.values(), point, strict=True):
            parameter.constant.value = value
        for update in self.drawn.updates:
            update()
        return fem.assemble_matrix(form or self.a).to_dense().astype(np.longdouble)

    def solve(self, point):
        matrix = self.matrix(point)
        load = fem.assemble_vector(self.L).array
        u = np.zeros(len(load))
        for bc in self.drawn.bcs:
            bc.set(u)
        u = u.astype(np.longdouble)
        scale = np.diag(matrix)[self.free] ** -0.5
        factors = scipy.linalg.lu_factor(self.restricted(matrix, scale))
        for _ in range(5):
            rest = (scale * (load - matrix @ u)[self.free]).astype(float)
            u[self.free] += scale * scipy.linalg.lu_solve(factors, rest)
        self.w.x.array[:] = u
        outputs = {name: fem.assemble_scalar(form) for name, form in self.forms.items()}
        outputs |= {name: of(u, matrix @ u - load) for name, of in self.drawn.exact.items()}
        return matrix, u, outputs

    def restricted(self, matrix, scale):
        return (matrix[np.ix_(self.free, self.free)] * scale * scale[:, None]).astype(float)

    def equation_weights(self, model):
        weights = np.ones(len(self.free))
        for i, weight in enumerate(model.info()["equation_weights"] or []):
            weights[self.drawn.leaf(self.drawn.V, i).dofmap.list.ravel()] = weight
        return weights[:, None]


def check(seed, points=6):
    """Returns the number of checks of each kind, and the largest error / bound."""
    drawn = Drawn(seed)
    problem = drawn.problem
    dense = Dense(drawn)
    random = drawn.random
    options = {"tol": drawn.pick([1e-3, 1e-7, 1e-13]), "max_size": 30, "training": rb.Sobol(32)}
    options["solver"] = drawn.pick(["direct", "direct", "direct", "iterative"])
    model = rb.reduce(
        problem, validation=32, method=drawn.pick(["greedy"] * 4 + ["pod"]), **options
    )
    weights = dense.equation_weights(model)
    product = dense.matrix(problem.reference, drawn.product and fem.form(drawn.product)) * weights
    product = (product + product.T) / 2
    scale = np.diag(product)[dense.free] ** -0.5
    box = problem.parameters
    counts = Counter()
    worst = {}

    def holds(kind, error, bound):
        assert error <= bound < np.inf, (seed, kind, small.size, point, float(error), bound)
        counts[kind] += 1
        worst[kind] = max(worst.get(kind, 0.0), float(error / bound) if error else 0.0)

    corners = box.from_unit(1.0 * random.integers(0, 2, (points // 3, len(box.names))))
    sizes = sorted({0, model.size // 3, 2 * model.size // 3, model.size})
    models = [model.truncate(size) for size in sizes]
    for point in np.vstack([box.random(points - len(corners), random), corners]):
        matrix, u, outputs = dense.solve(point)
        part = dense.restricted(matrix * weights, scale)
        least = scipy.linalg.eigvalsh((part + part.T) / 2, dense.restricted(product, scale))[0]
        small = model
        holds("coercivity", model.estimates(box.named(point)).coercivity, least)
        for small in models:
            result = small.solve(box.named(point))
            e = u - small.reconstruct(result).x.array
            holds("solution", abs(e @ product @ e) ** 0.5, result.error_bound)
            assert (result.energy_bound is not None) == drawn.symmetric
            if drawn.symmetric:
                holds("energy", abs(e @ matrix @ e) ** 0.5, result.energy_bound)
            for name, value in outputs.items():
                holds(name, abs(value - result.outputs[name]), result.output_bounds[name])
    report = rb.verify(model, samples=2)
    assert report.ok, (seed, report)
    return counts, worst


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    checks = Counter()
    ratios = {}
    failed = []
    for seed in range(first, first + count):
        try:
            counts, worst = check(seed, points=12)
        except (AssertionError, rb.Error) as error:
            failed.append(seed)
            print(f"seed {seed}: {type(error).__name__}: {error}", flush=True)
            continue
        checks += counts
        ratios = {kind: max(ratios.get(kind, 0), worst.get(kind, 0)) for kind in checks}
    for kind, number in checks.items():
        print(f"{kind:12}{number:8,} checks, largest error / bound {ratios[kind]:.6f}")
    print(f"{checks.total():,} checks on {count - len(failed)} problems; failed seeds: {failed}")
    sys.exit(bool(failed))
