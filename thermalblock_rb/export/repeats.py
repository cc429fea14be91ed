"""Packed numbers without repeats: a model's systems share rows, and matrices are symmetric."""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Indices


class Distinct(NamedTuple):
    """Each number once, and a walk through them that gives all numbers back.

    The walk starts at place 0. For each run it moves by `step` and takes a number, `count` times.
    """

    values: Array
    runs: Indices  # [run, (step, count)]


def without_repeats(data: Array) -> Distinct:
    """Numbers are compared by their bits, so 0 and -0 stay apart."""
    _, firsts, kinds = np.unique(data.view(np.uint64), return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    places = np.argsort(order)[kinds]
    steps = np.diff(places, prepend=0)
    starts = np.append(0, 1 + np.flatnonzero(np.diff(steps)))
    counts = np.diff(starts, append=len(steps))
    return Distinct(data[firsts[order]], np.column_stack([steps[starts], counts]))
