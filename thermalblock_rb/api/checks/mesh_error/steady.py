"""The mesh's error in steady states: enclosed where the model can, and else estimated."""

from collections.abc import Callable

import numpy as np

from thermalblock_rb.api.checks.mesh_error.report import MeshChange, MeshEnclosure, largest_at
from thermalblock_rb.api.full_problem import Problem
from thermalblock_rb.api.model import Model
from thermalblock_rb.arrays import Array
from thermalblock_rb.offline.runtime.progress import Progress


def steady_figures(
    model: Model, finer: Callable[[], Problem], points: Array, progress: Progress
) -> tuple[dict[str, MeshEnclosure], dict[str, MeshChange]]:
    """Each output's widest enclosure at these points, or else its largest change. Collective."""
    results = [model.solve(model.parameters.named_point(point)) for point in points]
    if not results:
        return {}, {}
    enclosures = {}
    for name in model.output_names:
        if all(name in result.enclosures for result in results):
            lows, highs = np.transpose([result.enclosures[name] for result in results])
            k = largest_at(highs - lows)
            own = results[k]
            enclosures[name] = MeshEnclosure(
                own.parameters, own.outputs[name], float(lows[k]), float(highs[k])
            )
    others = [name for name in model.output_names if name not in enclosures]
    if not others:
        return enclosures, {}

    problem = finer()
    solves = []
    with progress.stage("full solves"), progress.bar("finer", len(points)) as show:
        for result in results:
            solves.append(problem.solve(result.parameters).outputs)
            show(len(solves), "")
    estimates = {}
    for name in others:
        changes = [s[name] - own.outputs[name] for s, own in zip(solves, results, strict=True)]
        k = largest_at(np.array(changes))
        own = results[k]
        estimates[name] = MeshChange(
            own.parameters, own.outputs[name], own.output_bounds[name], changes[k]
        )
    return enclosures, estimates
