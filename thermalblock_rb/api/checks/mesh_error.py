"""Is the mesh fine enough? The model's outputs beside solves of a higher degree."""

from dataclasses import dataclass

import numpy as np

from thermalblock_rb.api.checks.verification import check_samples
from thermalblock_rb.api.full_problem import Problem
from thermalblock_rb.api.model import Model
from thermalblock_rb.arrays import Array, relative
from thermalblock_rb.errors import InputError
from thermalblock_rb.offline.runtime.progress import Progress
from thermalblock_rb.online.parameters.units import labelled
from thermalblock_rb.online.result import Result
from thermalblock_rb.wording import aligned


@dataclass(repr=False)
class MeshEstimate:
    """How far each output moves with elements of one degree more. It prints as a table."""

    result: Result  # at the samples
    changes: dict[str, Array]  # the finer solve less the model

    def __repr__(self) -> str:
        model = self.result.model
        kind = "bound" if self.result.certified else "estimate"
        rows = [["output", "value", f"model's {kind}", "mesh error (estimate)", "relative"]]
        limited_by_mesh = []
        for name, changes in self.changes.items():
            worst = int(np.argmax(np.fmax(abs(changes), -1.0)))  # a formula may be NaN at some
            change = changes[worst]
            values = np.ravel(self.result.outputs[name])
            bound = np.ravel(self.result.output_bounds[name])[worst]
            share = np.nan if np.isnan(change) else relative(abs(changes), abs(values))[worst]
            label = labelled(name, model.units.outputs.get(name))
            rows.append(
                [label, f"{values[worst]:.7g}", f"{bound:.1e}", f"{change:+.1e}", f"{share:.1e}"]
            )
            if abs(change) > bound:
                limited_by_mesh.append(name)
        lines = [
            aligned(rows),
            "The mesh error is the largest change with elements of one degree more, at "
            f"{np.size(self.result.error_bound)} point(s). It is an estimate, and no bound.",
        ]
        if limited_by_mesh:
            lines.append(f"The mesh, not the reduced model, limits: {', '.join(limited_by_mesh)}.")
            lines.append("If that is too much, refine the mesh where they are taken.")
        if model.times is not None:
            lines.append("These are steady states; short times may need a finer mesh.")
        return "\n".join(lines)


def mesh_estimate(
    model: Model, finer: Problem, samples: int, *, seed: int = 0, progress: bool = False
) -> MeshEstimate:
    """Compares the model with full solves of `finer`. Collective.

    The first sample is the reference point, and the others are random.
    """
    check_samples(samples, seed)
    if not model.output_names:
        raise InputError("the mesh's error is estimated for outputs, and this model has none")
    box = model.parameters
    points = np.vstack([box.points(model.provenance.reference), box.random(samples - 1, seed)])
    if not box.names:  # all samples are the same
        points = points[:1]
    solves = []
    with Progress(visible=progress and finer.comm.rank == 0).bar("finer", len(points)) as show:
        for point in points:
            solves.append(finer.solve(box.named(point)).outputs)
            show(len(solves), "")
    result = model.solve(box.named(points))
    changes = {}
    for name, values in result.outputs.items():
        changes[name] = np.array([outputs[name] for outputs in solves]) - values
    return MeshEstimate(result, changes)
