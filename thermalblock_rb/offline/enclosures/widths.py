"""Where in the box the enclosures are widest, and which cells make them so."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.offline.enclosures.full import FullPairs
from thermalblock_rb.online.enclosures.outputs import EnclosedOutputs
from thermalblock_rb.online.parameters.training import corners
from thermalblock_rb.parallel.collective import Comm, largest, total

_RANDOM_POINTS = 2048
_STEPS_ALONG_AN_AXIS = 9  # with which the worst point of each output is moved, one axis at a time
_MOST_POINTS = 3  # that guide a refinement; each costs a factorisation on every mesh
_MOST_EXCESS = 1e3  # that is believed of a formula, whose width may be infinite on a coarse mesh
_SLOPE_STEP = 1e-6
_BISECTIONS = 60


class Widest(NamedTuple):
    point: Array
    half_width: float


def widest(outputs: EnclosedOutputs, seed: int) -> dict[str, Widest]:
    """The largest half width of each output, from samples and a search around the worst."""
    box = outputs.circle.theta.space
    points = np.vstack([corners(box, seed), box.random(_RANDOM_POINTS if box.names else 0, seed)])
    found = {name: _worst(points, halves) for name, halves in _halves(outputs, points).items()}
    steps = np.linspace(0, 1, _STEPS_ALONG_AN_AXIS)
    for axis, entry in enumerate(box.ranges):
        lines = np.unique([own.point for own in found.values()], axis=0).repeat(len(steps), axis=0)
        lines[:, axis] = np.resize(entry.from_unit(steps).clip(entry.low, entry.high), len(lines))
        for name, halves in _halves(outputs, lines).items():
            found[name] = max(found[name], _worst(lines, halves), key=lambda own: own.half_width)
    return found


def _halves(outputs: EnclosedOutputs, points: Array) -> dict[str, Array]:
    return {name: (high - low) / 2 for name, (low, high) in outputs.ends(points).items()}


def _worst(points: Array, halves: Array) -> Widest:
    halves = np.where(np.isnan(halves), np.inf, halves)
    return Widest(points[np.argmax(halves)], float(halves.max()))


class Demand(NamedTuple):
    """At a point, each row of `weights` times the solved outputs' half widths should be below 1."""

    point: Array
    names: list[str]  # of the outputs with a tolerance
    weights: Array  # [tolerance, solved output]
    excess: float  # the largest such sum that the reduced model had


def demands(
    outputs: EnclosedOutputs, found: Mapping[str, Widest], tolerances: Mapping[str, float]
) -> list[Demand]:
    """At the points where the tolerances are missed most."""
    ratios = {name: found[name].half_width / tol for name, tol in tolerances.items()}
    missed = sorted((name for name in ratios if ratios[name] > 1), key=lambda name: -ratios[name])
    points = list(dict.fromkeys(tuple(found[name].point) for name in missed))
    return [_demand(outputs, np.array(point), tolerances) for point in points[:_MOST_POINTS]]


def _demand(outputs: EnclosedOutputs, point: Array, tolerances: Mapping[str, float]) -> Demand:
    middles, halves = outputs.circle.intervals(point[None])
    count = halves.shape[1]
    steps = _SLOPE_STEP * (abs(middles[0]) + halves[0])
    # The first row has the intervals as they are, and each other one a single narrow interval.
    ends = outputs.completed(
        np.tile(point, (count + 1, 1)),
        np.tile(middles, (count + 1, 1)),
        np.vstack([halves, np.diag(steps)]),
    )
    weights = []
    for name, tolerance in tolerances.items():
        low, high = ends[name]
        ratio, *changes = np.nan_to_num((high - low) / 2 / tolerance, nan=np.inf, posinf=np.inf)
        slopes = np.divide(changes, steps, out=np.zeros(count), where=steps > 0)
        slopes[~np.isfinite(slopes) | ~np.isin(outputs.circle.names, outputs.sources(name))] = 0.0
        linear = slopes @ halves[0]
        if linear > 0:
            slopes *= min(ratio, max(linear, _MOST_EXCESS)) / linear
        weights.append(slopes)
    excess = float((np.array(weights) @ halves[0]).max())
    return Demand(point, list(tolerances), np.array(weights), excess)


class Verdict(NamedTuple):
    excess: float  # the largest half width of full solves over its tolerance
    name: str  # of that output
    blame: Array  # each of this rank's cells' share of the widths that are too large
    factor_entries: float | None


def judge(
    full: FullPairs, wanted: list[Demand], aim: float, interrupted: Callable[[], bool]
) -> Verdict | None:
    """By full solves, or None if it is interrupted. Collective.

    Widths of more than `aim` times their tolerance are too large.
    """
    solver = full.solver
    excess = 0.0
    name = ""
    blame = np.zeros(0)
    for demand in wanted:
        data = full.data(demand.point[None])
        terms = data.terms[0]
        used = np.flatnonzero(demand.weights.any(axis=0))
        of_cells = []
        for problem in [0, *(used + 1)]:
            if interrupted():
                return None
            solver.set_up(terms)
            pair = solver.solve(data.drops[0, problem], data.loads[0, problem])
            parts = zip(pair.flux.parts, pair.drops.parts, terms, strict=True)
            of_cells.append(
                solver.per_cell([(p - theta * d) ** 2 / theta for p, d, theta in parts])
            )
        squares = total(solver.comm, np.sum(of_cells, axis=1))
        shares = np.array(of_cells) / np.where(squares > 0, squares, 1.0)[:, None]
        parts = demand.weights[:, used] * np.sqrt(squares[0] * squares[1:]) / 2
        ratios = parts.sum(axis=1)
        excess, name = max((excess, name), *zip(ratios.tolist(), demand.names, strict=True))
        # A product of two gaps changes by the mean of their squares' relative changes.
        urgency = parts[ratios >= min(aim, excess)].sum(axis=0)
        own = urgency @ (shares[0] + shares[1:]) / 2
        blame = own + blame if len(blame) else own
    return Verdict(excess, name, blame, solver.factor_entries())


def bulk(comm: Comm, blame: Array, share: float) -> Mask:
    """The fewest cells that have this share of the blame, after Dörfler. Collective."""
    wanted = share * float(total(comm, blame.sum()))
    low = 0.0
    high = float(largest(comm, blame.max(initial=0.0)))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if total(comm, blame[blame >= middle].sum()) >= wanted:
            low = middle
        else:
            high = middle
    return blame >= low
