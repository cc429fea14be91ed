"""What enclosures cost, and how wide they are. Usage: enclosures.py CASE [POINTS]

It builds the case without and with them, in one process and after a first build that has compiled
the forms. The widths are compared with those of full solves at corners and at random points.
"""

import os
import sys
import time
import timeit
import warnings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import thermalblock_rb as rb
from thermalblock_rb.online.parameters.training import corners
from thermalblock_rb.parallel.collective import total
from thermalblock_rb.thermal.case.enclosing.statement.stated import Stated

# A width of less than this share of the output is rounding, and not the mesh's.
ROUNDING = 1e-7


def timed_build(case, **options):
    start = time.process_time()
    problem = rb.load_case(case)
    model = rb.reduce(problem, **options)
    return problem, model, time.process_time() - start


def microseconds(call):
    return min(timeit.repeat(call, number=500, repeat=7)) / 500 * 1e6


def full_half_widths(problem, points):
    """[point, solved output]."""
    case, mesh, _ = vars(problem.encloser).values()
    stated = Stated(case, mesh, problem.space.ufl_element().degree, problem.completion.solved)
    rows = []
    with stated.solvers("direct") as full:
        data = full.data(points)
        for terms, drops, loads in zip(data.terms, data.drops, data.loads, strict=True):
            full.solver.set_up(terms)
            squares = []
            for pair in map(full.solver.solve, drops, loads):
                parts = zip(pair.flux.parts, pair.drops.parts, terms, strict=True)
                squares.append(sum(np.sum((p - theta * d) ** 2) / theta for p, d, theta in parts))
            gaps = np.sqrt(total(problem.comm, squares))
            rows.append(gaps[0] * gaps[1:] / 2)
    return np.array(rows)


def main(case, count="16"):
    with warnings.catch_warnings(action="ignore"):
        rb.reduce(rb.load_case(case), tol=0, max_size=1)
    _, plain, plain_seconds = timed_build(case)
    problem, model, seconds = timed_build(case, enclose=True)
    circle = model.reduced.hypercircle
    print(f"{model.provenance.dofs:,} dofs, {plain.size} vectors", end="; ")
    print(f"{circle.potentials.size} potentials and {circle.fluxes.size} fluxes")
    print(f"build: {plain_seconds:.2f} s, {seconds:.2f} s with enclosures", end=", ")
    print(f"ratio {seconds / plain_seconds:.1f}")

    values = model.provenance.reference
    query = microseconds(lambda: plain.solve(values))
    enclosed = microseconds(lambda: model.solve(values).enclosures)
    print(f"query: {query:.1f} us, {enclosed:.1f} us with enclosures, ratio {enclosed / query:.1f}")

    box = model.parameters
    ends = np.random.default_rng(1).permutation(corners(box, 1))[: int(count) // 2]
    points = np.vstack([ends, box.random(int(count) - len(ends), 1)])
    middles, halves = circle.intervals(points)
    full = full_half_widths(problem, points)
    ratios = (halves / full)[full > ROUNDING * abs(middles)]
    print(
        f"width over that of full solves: median {np.median(ratios):.3f}, up to {ratios.max():.3f}"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
