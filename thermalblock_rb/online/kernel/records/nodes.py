"""The nodes of a maximum or a minimum in blocks of neighbours, for `read_nodes` in extrema.c."""

import math

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.online.kernel.records.buffer import Buffer, padded
from thermalblock_rb.online.outputs.extremum import ExtremumOutput

AXES = 3  # RB_AXES
BLOCK = 32  # nodes: the ceilings then cost a sixteenth of a search through all nodes
# A ceiling is a sum of twice as many terms as a nodal value. With this many times the rounding of
# one value in its radii, it is above each value that the kernel would compute in its block.
_CEILING_ROUNDINGS = 8


def block_count(output: ExtremumOutput) -> int:
    return math.ceil(len(output.nodal) / BLOCK)


def append_nodes(buffer: Buffer, outputs: list[ExtremumOutput]) -> dict[str, int]:
    """Where each output's record starts. The maximum and the minimum of a group share one."""
    starts: dict[str, int] = {}
    for output in outputs:
        first = next(other for other in outputs if _share_nodes(other, output))
        starts[output.name] = _append(buffer, output) if first is output else starts[first.name]
    return starts


def _share_nodes(one: ExtremumOutput, other: ExtremumOutput) -> bool:
    return np.array_equal(one.points, other.points) and np.array_equal(one.nodal, other.nodal)


def _append(buffer: Buffer, output: ExtremumOutput) -> int:
    count, axes = output.points.shape
    length = min(BLOCK, padded(count))
    order = _by_neighbourhood(output.points, np.arange(count))
    blocks = np.pad(order, (0, -count % length), mode="edge").reshape(-1, length)
    values = output.nodal[blocks]  # [block, node, i]
    highest = values.max(axis=1)
    lowest = values.min(axis=1)
    middles = (highest + lowest) / 2
    radii = (highest - lowest) / 2 + _CEILING_ROUNDINGS * output.roundings
    points = np.pad(output.points, [(0, 0), (0, AXES - axes)])[blocks]
    return buffer.append(blocks.shape, output.roundings, middles.T, radii.T, values.mT, points)


def _by_neighbourhood(points: Array, nodes: Indices) -> Indices:
    """The nodes, halved along their longest extent again and again, between whole blocks."""
    if len(nodes) <= BLOCK:
        return nodes
    own = points[nodes]
    nodes = nodes[np.argsort(own[:, np.ptp(own, axis=0).argmax()], kind="stable")]
    halves = np.split(nodes, [BLOCK * math.ceil(len(nodes) / (2 * BLOCK))])
    return np.concatenate([_by_neighbourhood(points, half) for half in halves])
