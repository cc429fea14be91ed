"""Is the mesh fine enough? The model's outputs beside solves of a higher degree."""

from dataclasses import dataclass

import numpy as np

from thermalblock_rb.api.full_problem import Problem
from thermalblock_rb.api.model import Model
from thermalblock_rb.api.verification import check_samples
from thermalblock_rb.arrays import Array, relative
from thermalblock_rb.errors import InputError
from thermalblock_rb.offline.runtime.progress import Progress
from thermalblock_rb.online.parameters.units import labelled
from thermalblock_rb.online.reduced_model import Result
from thermalblock_rb.wording import aligned


@dataclass(repr=False)
class MeshEstimate:
    result: Result  # at the samples
    changes: dict[str, Array]  # the finer solve less the model

    def __repr__(self) -> str:
        result, model, coarse = self.result, self.result.model, []
        kind = "bound" if result.certified else "estimate"
        rows = [["output", "value", f"model's {kind}", "mesh error (estimate)", "relative"]]
        for name, changes in self.changes.items():
            k = int(np.argmax(abs(changes)))
            value, bound = (np.ravel(x[name])[k] for x in (result.outputs, result.output_bounds))
            share = relative(abs(changes), abs(np.ravel(result.outputs[name])))[k]
            label = labelled(name, model.units.outputs.get(name))
            rows.append(
                [label, f"{value:.7g}", f"{bound:.1e}", f"{changes[k]:+.1e}", f"{share:.1e}"]
            )
            coarse += [name] * bool(abs(changes[k]) > bound)
        lines = [
            aligned(rows),
            "The mesh error is the largest change with elements of one degree more, at "
            f"{len(changes)} point(s). It is an estimate, and no bound.",
        ]
        if coarse:
            lines.append(f"The mesh, not the reduced model, limits: {', '.join(coarse)}.")
        if model.transient is not None:
            lines.append("These are steady states; short times may need a finer mesh.")
        return "\n".join(lines)


def mesh_estimate(
    model: Model, finer: Problem, samples: int, *, seed: int = 0, progress: bool = False
) -> MeshEstimate:
    """At the reference parameters, and then at random ones. Collective."""
    check_samples(samples, seed)
    if not model.output_names:
        raise InputError("the mesh's error is estimated for outputs, and this model has none")
    box = model.parameters
    points = np.vstack([box.points(model.metadata["reference"]), box.random(samples - 1, seed)])
    points, solves = points[: None if box.names else 1], []
    with Progress(visible=progress and finer.comm.rank == 0).bar("finer", len(points)) as show:
        for point in points:
            solves.append(finer.solve(box.named(point)).outputs)
            show(len(solves), "")
    result = model.solve(box.named(points))
    changes = {k: np.array([own[k] for own in solves]) - y for k, y in result.outputs.items()}
    return MeshEstimate(result, changes)
