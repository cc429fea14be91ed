"""A transient model against time stepping, on random histories."""

import itertools
import warnings
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from thermalblock_rb.api.builder import Builder
from thermalblock_rb.api.checks.formulas import formula_error
from thermalblock_rb.api.checks.report import Timed
from thermalblock_rb.api.model import Model
from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import CurvedLoadWarning
from thermalblock_rb.fem.checks.plain import PlainSolver, restoring
from thermalblock_rb.fem.checks.stepping import Stepper
from thermalblock_rb.offline.assembled.affine import AffineProblem
from thermalblock_rb.online.parameters.expression import evaluate
from thermalblock_rb.online.transient.simulation import Run
from thermalblock_rb.parallel.collective import largest, total

# Steps in each interval: of three runs, and of three more if a bound then seems broken.
_STEPS = (4, 8, 16), (16, 32, 64)
_GAIN = 16  # by which halving the steps lowers the error, for a method of order four
_ROUNDING = 1e-10  # relative, of the time stepping


class History(NamedTuple):
    times: Array
    points: Array  # the parameters at each time, in rows


class _Finding(NamedTuple):
    """One entry of each array of `Timed`."""

    error: float
    bound: float
    accuracy: float


def random_history(model: Model, random: np.random.Generator) -> History:
    """A ramp, a jump, a rest and two more ramps, each as long as a random time of interest."""
    assert model.times is not None
    box = model.parameters
    shortest, longest = model.times
    lengths = shortest * (longest / shortest) ** random.random(4)
    times = np.cumsum([0.0, lengths[0], 0.0, *lengths[1:]])
    points = box.random(len(times), random)
    points[3] = points[2]
    is_series = np.isin(box.names, model.series_names)
    return History(times, np.where(is_series, points, points[0]))


def compare_history(
    model: Model, builder: Builder, plain: PlainSolver, history: History
) -> dict[str, Timed]:
    """The distance to time stepping, of the solution and of each output."""
    for counts in _STEPS:
        # The stepper too takes each load as linear between the rows.
        with warnings.catch_warnings(action="ignore", category=CurvedLoadWarning):
            found = _compared(model, builder, plain, history, counts)
        if all(np.all(errors <= bounds + accuracy) for errors, bounds, accuracy in found.values()):
            break
    return found


def _compared(
    model: Model, builder: Builder, plain: PlainSolver, history: History, counts: tuple[int, ...]
) -> dict[str, Timed]:
    """With one run of the stepper for each of these numbers of steps in an interval."""
    times, points = history
    problem = builder.problem
    run = model.simulate(times, model.parameters.named_columns(points))
    of_solution = []
    of_outputs: dict[str, list[_Finding]] = {name: [] for name in model.output_names}
    with restoring(problem):
        plain.set_parameters(points[0])
        iterative = builder.truth.iterative
        with closing(Stepper(problem, builder.affine, iterative=iterative)) as stepper:
            row = stepper.row()
            states = [stepper.start(row)] * len(counts)
            for k, length in enumerate(np.diff(times, prepend=times[0])):
                plain.set_parameters(points[k])
                previous = row
                row = stepper.row()
                results = [
                    stepper.advance(u, (previous, row), length, count)
                    for u, count in zip(states, counts, strict=True)
                ]
                states = [u for u, _ in results]
                error, accuracy = _solution_error(builder, states, _state_at(model, history, k))
                of_solution.append(_Finding(error, run.error_bound[k], accuracy))

                values = [plain.outputs(u, (rate, stepper.m @ rate)) for u, rate in results]
                sizes = _output_sizes(builder.affine, points[k], *results[-1])
                for name, finding in _output_findings(model, run, k, values, sizes).items():
                    of_outputs[name].append(finding)
    found = {"solution": of_solution} | {f"output {name}": own for name, own in of_outputs.items()}
    return {label: Timed(*np.transpose(findings)) for label, findings in found.items()}


def _output_findings(
    model: Model, run: Run, k: int, values: list[dict[str, list[float]]], sizes: list[float]
) -> dict[str, _Finding]:
    """At row `k`, from the solved outputs' `values` in each run of the stepper."""
    completion = model.reduced.completion
    findings = {}
    nearest = {}
    for name, size in zip(completion.solved, sizes, strict=True):
        stepped = [np.array(own[name]) for own in values]
        errors = abs(stepped[-1] - run.outputs[name][k])
        nearest[name] = stepped[-1][errors.argmin()]
        accuracy = _accuracy(stepped, _length) + _ROUNDING * size
        findings[name] = _Finding(errors.min(), run.output_bounds[name][k], accuracy)

    # A formula carries the stepper's accuracy through, as it does a bound.
    point = {name: column[k] for name, column in run.parameters.items()}
    of_solved = {name: finding.accuracy for name, finding in findings.items()}
    true, accuracies = completion.complete(point, nearest, of_solved, ())
    for name in completion.expressions:
        value = run.outputs[name][k]
        bound = run.output_bounds[name][k]
        if np.isnan(true[name]) and not np.isnan(value):  # the stepper's own error can do that
            findings[name] = _Finding(0.0, bound, np.inf)
        else:
            accuracy = float(np.fmax(accuracies[name], 0.0))
            findings[name] = _Finding(*formula_error(float(true[name]), value, bound), accuracy)
    return findings


def _state_at(model: Model, history: History, k: int) -> Array:
    """The reduced solution at row `k`.

    At a jump the model gives the state after it, so the run is cut off at this row.
    """
    times, points = history
    run = model.simulate(times[: k + 1], model.parameters.named_columns(points[: k + 1]))
    return model.basis_on().values(run.coefficients_at(times[k])[0])


def _solution_error(builder: Builder, states: list[Array], reduced: Array) -> tuple[float, float]:
    """The distance to the finest of the stepper's states, and that state's accuracy."""
    truth = builder.truth
    norm = truth.product_form.norm
    finest = states[-1]
    rounding = _ROUNDING * float(truth.product.diagonal_norm(truth.problem.from_user(finest)))
    return norm(finest - reduced), _accuracy(states, norm) + rounding


def _accuracy(results: Sequence[Array], norm: Callable[[Array], float]) -> float:
    """That of the last of three runs. One gap between runs alone can be small by chance."""
    first, second = (norm(coarse - fine) for coarse, fine in itertools.pairwise(results))
    return max(first / _GAIN, second)


def _length(values: Array) -> float:
    return float(np.linalg.norm(values))


def _output_sizes(affine: AffineProblem, point: Array, u: Array, rate: Array) -> list[float]:
    """What is added up in each output, with each entry of a field as large as its largest."""
    named = affine.parameters.named_point(point)
    of_state, of_rate = largest(affine.comm, [abs(x).max(initial=0.0) for x in (u, rate)])
    sizes = []
    for output in affine.outputs:
        terms = [*output.terms, *output.stored]
        own = [of_state * term.magnitude.sum() for term in output.terms]
        own += [of_rate * term.magnitude.sum() for term in output.stored]
        sums = total(affine.comm, own) + [term.offset_magnitude for term in terms]
        weights = [abs(float(evaluate(term.theta, named))) for term in terms]
        sizes.append(float(weights @ sums if output.nodes is None else of_state))
    return sizes
