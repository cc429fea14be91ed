"""Lower bounds of the coercivity constant, for `read_coercivity` in coercivity.c."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from thermalblock_rb.arrays import Array
from thermalblock_rb.online.coercivity import (
    AnchoredMinTheta,
    Coercivity,
    GivenBound,
    MinTheta,
    SuccessiveConstraints,
)
from thermalblock_rb.online.kernel.kinds import Packers
from thermalblock_rb.online.kernel.records.buffer import Buffer


class _Anchors(NamedTuple):
    points: Array  # [j, q]
    values: Array  # [j]
    slack: Array  # [q]


class _Parts(NamedTuple):
    """The kernel takes the user's bound if there is one, and else the better of the other two."""

    given: int | None = None  # its place in theta
    anchors: _Anchors | None = None  # for min-theta
    constraints: SuccessiveConstraints | None = None


BOUNDS: Packers[[], _Parts] = Packers()


@BOUNDS.register(GivenBound, "index")
def _given(bound: GivenBound) -> _Parts:
    return _Parts(given=bound.index)


@BOUNDS.register(MinTheta, "reference constant slack")
def _min_theta(bound: MinTheta) -> _Parts:
    return _Parts(anchors=_Anchors(bound.reference[None], np.array([bound.constant]), bound.slack))


@BOUNDS.register(AnchoredMinTheta, "anchors values slack indefiniteness scales constraints")
def _anchored(bound: AnchoredMinTheta) -> _Parts:
    anchors = _Anchors(bound.anchors, bound.values, bound.slack)
    return _Parts(anchors=anchors, constraints=bound.constraints)


@BOUNDS.register(SuccessiveConstraints, "anchors values lower upper cones")
def _successive_constraints(bound: SuccessiveConstraints) -> _Parts:
    return _Parts(constraints=bound)


def append_bound(buffer: Buffer, bound: Coercivity, terms: int) -> int:
    """For an operator with this many terms. Returns where the record starts."""
    parts = BOUNDS.pack(bound)
    anchors = parts.anchors or _Anchors(np.zeros((0, terms)), np.zeros(0), np.zeros(terms))
    given = 0 if parts.given is None else 1 + parts.given
    counts = [terms, given, len(anchors.values)]
    own = parts.constraints
    if own is None:
        no_spectra = np.zeros((3, terms))
        return buffer.append(counts, [0, 0], *anchors, no_spectra)
    cones = [[], *own.cones]
    return buffer.append(
        counts,
        [len(own.values), len(cones)],
        *anchors,
        *(own.anchors, own.values),
        *(own.lower, own.upper, own.widths),
        *(_cone_record(own, cone) for cone in cones),
    )


def _cone_record(bound: SuccessiveConstraints, cone: list[int]) -> ArrayLike:
    """The number of its anchors, then each with the row that gives its weight."""
    members, weights = bound.weight_map(cone)
    return np.append(len(members), np.column_stack([members, weights.T]))
