"""Small problems that several tests share."""

from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb


def square(n=8, element=("Lagrange", 1), comm=MPI.COMM_WORLD, domain=None, **options):
    """The usual names of a DOLFINx script. dx(1) is the left half and dx(2) the right one."""
    domain = domain or mesh.create_unit_square(comm, n, n, **options)
    space = fem.functionspace(domain, element)
    dim = domain.topology.dim
    cell_map = domain.topology.index_map(dim)
    cells = np.arange(cell_map.size_local + cell_map.num_ghosts, dtype=np.int32)
    domain.topology.create_connectivity(dim, dim)
    halves = 1 + (mesh.compute_midpoints(domain, dim, cells)[:, 0] > 0.5).astype(np.int32)
    u = ufl.TrialFunction(space)
    v = ufl.TestFunction(space)

    def dofs(where, subspace=space):
        facets = mesh.locate_entities_boundary(domain, dim - 1, where)
        return fem.locate_dofs_topological(subspace, dim - 1, facets)

    rim = dofs(lambda x: x[0] > -1)
    return SimpleNamespace(
        mesh=domain,
        V=space,
        u=u,
        v=v,
        x=ufl.SpatialCoordinate(domain),
        dx=ufl.Measure("dx", domain, subdomain_data=mesh.meshtags(domain, dim, cells, halves)),
        K=ufl.inner(ufl.grad(u), ufl.grad(v)),
        c=lambda value=1.0: fem.Constant(domain, np.array(value, dtype=float)),
        dofs=dofs,
        left=dofs(lambda x: np.isclose(x[0], 0)),
        right=dofs(lambda x: np.isclose(x[0], 1)),
        zero=[fem.dirichletbc(fem.Function(space), rim)],
    )


def two_materials(s=None, low=0.1, high=10.0, load=1.0, scale=1.0, **options):
    """Conductivity k on the left half and a reaction r, zero on the boundary."""
    s = s or square()
    k = s.c()
    r = s.c()
    unit = s.c(scale)
    f = s.c(load)
    a = unit * k * s.K * s.dx(1) + unit * s.K * s.dx(2) + unit * r * s.u * s.v * s.dx
    parameters = {"k": rb.Parameter(k, low, high, "log"), "r": rb.Parameter(r, 1.0, 50.0)}
    outputs = {"load": f * s.v * s.dx, "left": s.v * s.dx(1)}
    return rb.Problem(a, f * s.v * s.dx, s.zero, parameters, outputs, **options)


def bar(s=None, L=None, outputs=None, bcs=None, **options):
    """-k u'' = 1 with u(0) = 0, so that u = (x - x^2 / 2) / k. Each part is a function of `s`."""
    s = s or square()
    s.k = s.c()
    s.bcs = bcs(s) if bcs else [fem.dirichletbc(0.0, s.left, s.V)]
    return rb.Problem(
        s.k * s.K * s.dx,
        L(s) if L else s.v * s.dx,
        s.bcs,
        {"k": rb.Parameter(s.k, 0.5, 4)},
        outputs(s) if outputs else {"s": s.v * s.dx},
        **{key: value(s) for key, value in options.items()},
    )


def function(s, values, element=("DG", 0), name="f"):
    result = fem.Function(fem.functionspace(s.mesh, element) if element else s.V, name=name)
    result.interpolate(values)
    return result


def squares(s, held=2.0):
    """Quadratic outputs of all kinds, with a Dirichlet value that varies."""
    k = s.c()
    m = s.c()
    g = s.c()
    a = k * s.K * s.dx(1) + (s.K + m * s.u * s.v) * s.dx(2)
    outputs = {"energy": a, "left": s.u * s.v * s.dx(1), "mean": s.v * s.dx}
    outputs |= {"skew": (m - 2) * s.u.dx(0) * s.v * s.dx + s.u * s.v * ufl.ds}
    ranges = {"k": (k, 0.1, 10, "log"), "m": (m, 1, 3), "g": (g, -held, held)}
    parameters = {name: rb.Parameter(*entry) for name, entry in ranges.items()}
    return rb.Problem(a, s.x[1] * s.v * s.dx, fem.dirichletbc(g, s.left, s.V), parameters, outputs)


def released_problems():
    """Those of the stored files: together they use every class that a model file can hold."""
    s = square(4)
    m = s.c()
    g = s.c()
    bcs = [fem.dirichletbc(g, s.left, s.V)]
    parameters = {"m": rb.Parameter(m, -0.5, 1), "g": rb.Parameter(g, 1, 2)}
    parts = (
        (1 + m * s.x[0]) * s.K * s.dx,
        s.v * s.dx,
        bcs,
        parameters,
        {"in": rb.Reaction(bcs[0])},
    )
    return {
        "min-theta": two_materials(square(4)),
        "constraints": rb.Problem(*parts),
        "given": rb.Problem(*parts, reference={"m": 0}, coercivity="min(1, 1 + m)"),
    }


def heated_plate(s=None, wind=0.0, initial=None, outputs=True):
    """Two materials between a wall and the air, with a heater in one. Times go from 1e-3 to 1."""
    s = s or square(6)
    k, c, h, power, wall, air = (s.c() for _ in range(6))
    s.wall = wall
    side = ufl.conditional(s.x[0] > 0.999, 1.0, 0.0)
    a = k * s.K * s.dx(1) + s.K * s.dx(2) + h * side * s.u * s.v * ufl.ds
    if wind:
        a += s.c(wind) * s.u.dx(0) * s.v * s.dx
    bc = fem.dirichletbc(wall, s.left, s.V)
    ranges = {
        "k": (k, 0.3, 3, "log"),
        "c": (c, 0.5, 2),
        "h": (h, 0.5, 5),
        "power": (power, -10, 10),
    }
    ranges |= {"wall": (wall, -5, 5), "air": (air, -5, 5)}
    results = {"mean": s.v * s.dx, "spot": rb.PointValue([0.5, 0.5]), "wall": rb.Reaction(bc)}
    results |= {"air": rb.Flow(h * side * (air - s.v) * ufl.ds), "work": power * s.v * s.dx(2)}
    return rb.Problem(
        a,
        power * s.x[1] * s.v * s.dx(2) + h * air * side * s.v * ufl.ds,
        [bc],
        {name: rb.Parameter(*entry) for name, entry in ranges.items()},
        results if outputs else {},
        m=c * s.u * s.v * s.dx(1) + s.u * s.v * s.dx(2),
        initial=initial and initial(s),
    )
