"""A transient model against time stepping, on random histories."""

import itertools
import warnings
from collections.abc import Callable
from contextlib import closing
from typing import Any

import numpy as np

from thermalblock_rb.api.builder import Builder
from thermalblock_rb.api.model import Model
from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import CurvedLoadWarning
from thermalblock_rb.fem.checks.plain import PlainSolver, restoring
from thermalblock_rb.fem.checks.stepping import Stepper
from thermalblock_rb.offline.assembled.affine import AffineProblem
from thermalblock_rb.online.parameters.expression import evaluate
from thermalblock_rb.parallel.collective import largest, total

# Steps in each interval: of three runs, and of three more if a bound then seems broken.
_STEPS = (4, 8, 16), (16, 32, 64)
_GAIN = 16  # by which halving the steps lowers the error, for a method of order four
_ROUNDING = 1e-10  # relative, of the time stepping


def random_history(model: Model, random: np.random.Generator) -> tuple[Array, Array]:
    """Ramps, a jump and a rest, on time scales from the shortest to the longest."""
    assert model.transient is not None
    box, (shortest, longest) = model.parameters, model.transient.times
    lengths = shortest * (longest / shortest) ** random.random(4)
    times = np.cumsum([0.0, lengths[0], 0.0, *lengths[1:]])
    points = box.random(len(times), random)
    points[3] = points[2]
    is_series = np.isin(box.names, model.series_names)
    return times, np.where(is_series, points, points[0])


def compare_history(
    model: Model, builder: Builder, plain: PlainSolver, times: Array, points: Array
) -> dict[str, Array]:
    """For the solution and each output, [3, time]: errors, bounds, and the stepping's accuracy."""
    for counts in _STEPS:
        # The stepper too takes each load as linear between the rows.
        with warnings.catch_warnings(action="ignore", category=CurvedLoadWarning):
            found = _compared(model, builder, plain, (times, points), counts)
        if all(np.all(errors <= bounds + accuracy) for errors, bounds, accuracy in found.values()):
            break
    return found


def _accuracy(results: list[Any], norm: Callable[[Any], Any]) -> float:
    """Of the last run. One gap alone can be small by chance."""
    first, second = (float(norm(np.subtract(*pair))) for pair in itertools.pairwise(results))
    return max(first / _GAIN, second)


def _compared(
    model: Model,
    builder: Builder,
    plain: PlainSolver,
    history: tuple[Array, Array],
    counts: tuple[int, ...],
) -> dict[str, Array]:
    times, points = history
    problem, truth, basis = builder.problem, builder.truth, model.basis_on()
    run = model.simulate(times, model.parameters.named(points))
    found: list[list[list[float]]] = []
    with restoring(problem):
        plain.set_parameters(points[0])
        with closing(Stepper(problem, builder.affine, iterative=truth.iterative)) as stepper:
            row = stepper.row()
            states = [stepper.start(row)] * len(counts)
            for k, length in enumerate(np.diff(times, prepend=times[0])):
                plain.set_parameters(points[k])
                rows = row, (row := stepper.row())
                results = [
                    stepper.advance(u, rows, length, count)
                    for u, count in zip(states, counts, strict=True)
                ]
                *_, fine = states = [u for u, _ in results]
                # At a jump the model gives the state after it, so the run is cut off here.
                part = model.simulate(times[: k + 1], model.parameters.named(points[: k + 1]))
                reduced = basis.values(part.coefficients_at(times[k])[0])
                size = _ROUNDING * float(truth.product.diagonal_norm(truth.problem.from_user(fine)))
                errors = truth.norm(fine - reduced), _accuracy(states, truth.norm) + size
                found.append([[errors[0], run.error_bound[k], errors[1]]])
                *_, exact = values = [plain.outputs(u, (du, stepper.m @ du)) for u, du in results]
                sizes = _output_sizes(builder.affine, points[k], *results[-1])
                for name, size in zip(exact, sizes, strict=True):
                    misses = abs(np.array(exact[name]) - run.outputs[name][k])
                    gap = (
                        _accuracy([own[name] for own in values], np.linalg.norm) + _ROUNDING * size
                    )
                    found[-1].append([misses.min(), run.output_bounds[name][k], gap])
    labels = ["solution", *(f"output {name}" for name in model.output_names)]
    return dict(zip(labels, np.transpose(found, (1, 2, 0)), strict=True))


def _output_sizes(affine: AffineProblem, point: Array, u: Array, rate: Array) -> list[float]:
    """What is added up in each output, with each entry of a field as large as its largest."""
    named, sizes = affine.parameters.named(point), []
    tops = largest(affine.comm, [abs(x).max(initial=0.0) for x in (u, rate)])
    for output in affine.outputs:
        parts = [
            (t, top)
            for terms, top in zip((output.terms, output.stored), tops, strict=True)
            for t in terms
        ]
        sums = total(affine.comm, [top * t.magnitude.sum() for t, top in parts])
        weights = [abs(float(evaluate(t.theta, named))) for t, _ in parts]
        sizes.append(float(weights @ (sums + [t.offset_magnitude for t, _ in parts])))
    return sizes
