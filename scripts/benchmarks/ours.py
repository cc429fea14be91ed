"""thermalblock-rb on one of the problems. Usage: ours.py {build|stages|queries} PROBLEM SIZE MODEL

`stages` prints each stage's time beside its floor: the bare solves and BLAS that it needs.
"""

import json
import os
import sys
import time
from collections.abc import Callable
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import thermalblock_rb as rb


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def build(name: str, size: str, path: str) -> None:
    import cases

    problem, training, basis = cases.make(name, size)
    rb.reduce(problem, 0.0, basis, training=training, save_to=path)


def queries(_name: str, _size: str, path: str) -> None:
    model = rb.load(path)
    points = model.parameters.random(100_000, 1)
    singles = [model.parameters.named(point) for point in points[:2000]]
    one = seconds(lambda: [model.solve(point) for point in singles]) / len(singles)
    batch = seconds(partial(model.solve, model.parameters.named(points)), 3) / len(points)
    print(
        json.dumps({"query": one, "batch": batch, "basis": model.size, "bound": model.history[-1]})
    )


def stages(name: str, size: str, path: str) -> None:
    import cases
    from dolfinx import fem

    from thermalblock_rb.api.builder import building
    from thermalblock_rb.offline.runtime.progress import Progress
    from thermalblock_rb.offline.solvers.petsc import RIESZ, KrylovSolver, PetscMatrix

    progress = Progress(visible=False)
    with progress.stage("mesh"):
        problem, training, basis = cases.make(name, size)
    model = rb.reduce(problem, 0.0, basis, training=training, save_to=path, progress=progress)

    with building(problem, Progress(visible=False), iterative=False) as builder:
        affine = builder.affine
        truth = builder.truth
        vectors = model.basis_on().vectors
        t = vectors[0]
        n = model.size
        terms = len(affine.terms)
        solve = seconds(lambda: truth.product.solve(t[None], 1e-10))
        images = seconds(lambda: [term.matrix @ t for term in affine.terms])
        stream = seconds(lambda: vectors @ t) / n  # reading one vector of a basis

        def factorise() -> None:
            matrix = PetscMatrix([truth.product.matrix], affine.free).set([1.0])
            solver = KrylovSolver(
                matrix, "direct", RIESZ, symmetric=True, dimension=affine.dimension
            )
            solver.set_up()
            solver.close()
            matrix.close()

        form = fem.form(problem.a)
        ranks = model.reduced.steady.primal.ranks
        batch = model.parameters.named(model.parameters.random(model.info()["training_size"], 3))
        floors = {
            "assembly": seconds(lambda: fem.assemble_matrix(form), 3),
            "solver set-up": seconds(factorise, 1),
            # Each step's vectors obey two relations. Gram-Schmidt reads the basis twice.
            "residual space": n * max(terms - 2, 1) * solve + 2 * sum(ranks[:-1]) * stream,
            "snapshots": n * solve,
            "reduced basis": n * images + 3 * n * n / 2 * stream,
            "training sweeps": sum(
                seconds(partial(model.truncate(k).solve, batch), 1) for k in range(n + 1)
            ),
        }
    print(f"    {'stage':18}{'seconds':>9}{'floor':>9}")
    for stage, spent in progress.seconds.items():
        print(f"    {stage:18}{spent:9.2f}" + (f"{floors[stage]:9.2f}" if stage in floors else ""))


if __name__ == "__main__":
    {"build": build, "stages": stages, "queries": queries}[sys.argv[1]](*sys.argv[2:])
