"""The problems of the stored files in tests/data/format-2. They must stay as they are."""

import ufl
from dolfinx import fem

import thermalblock_rb as rb

from problems import heated_plate, square, squares


def interpolated():
    s = square(4)
    k, m = s.c(), s.c()
    parameters = {"k": rb.Parameter(k, 0.5, 2), "m": rb.Parameter(m, 0, 1)}
    a = k * ufl.exp(m * s.x[1] / 4) * s.K * s.dx
    load = ufl.exp(m * s.x[0]) * s.v * s.dx
    return rb.Problem(a, load, s.zero, parameters, {"mean": s.v * s.dx})


def anchored():
    s = square(4)
    k, r = s.c(), s.c()
    parameters = {"k": rb.Parameter(k, 0.01, 100, "log"), "r": rb.Parameter(r, 1e-4, 1, "log")}
    a = k * s.K * s.dx(1) + s.K * s.dx(2) + r * s.u * s.v * s.dx
    bc = fem.dirichletbc(0.0, s.left, s.V)
    return rb.Problem(a, s.v * s.dx, [bc], parameters, {"left": s.v * s.dx(1)})


FORMAT_2_FORMS = {
    "transient": lambda: heated_plate(square(4), wind=0.3, initial=lambda s: s.wall * s.x[0]),
    "interpolated": interpolated,
    "anchored": anchored,
    "quadratic": lambda: squares(square(4)),
}
