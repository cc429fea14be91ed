"""Recognising an interpolated form, whose single terms are not reproducible.

Empirical interpolation magnifies rounding by about 1 / accuracy, and rounding can break a tie
between two pivots. So another processor gets other terms, and perhaps more or fewer. What it
reproduces, up to the interpolation's accuracy, is their sum with the weights theta_k(mu). Each
interpolated part of a form is therefore compared by that sum, and every other term by itself.

So a change of an interpolated part passes if it is below some ten times that accuracy, of the whole
part. Where the part spans a high contrast, that can be a large change of its weak region. No bound
rests on this comparison. A resumed build takes only basis vectors from the file, and computes
every bound again from the present problem. `verify` measures the model's errors against solves of
the present problem, so a difference that breaks a bound still shows there, with a remark.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypedDict

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.fem.storage.sketches import ROUNDING, Sketch, SketchedTerm, agree
from thermalblock_rb.online.parameters.expression import Expression, evaluate
from thermalblock_rb.online.parameters.ranges import ParameterSpace

# Either interpolation may be off by the whole accuracy, and a random projection of that
# difference may come out at twice its scale.
_MARGIN = 4.0
_SAMPLES = 64  # parameters at which sums are compared; a part has three or so that matter


class InterpolatedSum(TypedDict):
    """Consecutive terms of a fingerprint that come from one interpolation."""

    terms: int  # how many
    factor: Expression  # the coefficient that multiplies all of them
    tolerance: float  # of their sum's sketch, in units of |factor|


# How the listed terms of a form are compared, in turn. None stands for one term by itself.
Grouping = list[InterpolatedSum | None]


class ListedForm(NamedTuple):
    """The terms of a form as a fingerprint lists them."""

    thetas: list[Expression]
    sketches: list[Sketch]


def grouping(
    terms: Sequence[SketchedTerm],
    separable: Sequence[Expression],
    box: ParameterSpace,
    accuracy: float,
) -> Grouping:
    """Find the interpolations in a form, each of which ends with the term for its error.

    Args:
        terms: Those of the form. The ones that separate come first.
        separable: Their coefficients. Terms that it lacks count towards the next interpolation.
        box: The parameters.
        accuracy: The relative accuracy that the interpolations aimed at.
    """
    count = _leading(terms, separable)
    groups: Grouping = [None for term in terms[:count] if term.is_listed]
    members: list[SketchedTerm] = []
    for term in terms[count:]:
        if term.is_listed:
            members.append(term)
        if term.error is not None:
            # A sampled interpolation may miss the accuracy, and a lucky one may far exceed it.
            error = term.error + accuracy * _largest_size(members, term.theta, box)
            tolerance = _MARGIN * error
            groups.append({"terms": len(members), "factor": term.theta, "tolerance": tolerance})
            members = []
    return groups + [None] * len(members)


def is_same_form(
    stored: ListedForm, present: ListedForm, groups: Grouping, box: ParameterSpace
) -> bool:
    """Whether the stored terms can be cut into groups that match the present ones in turn.

    A stored fingerprint need not say where its interpolations end, so every end is tried.
    """
    old = _WeightedTerms(stored, box)
    new = _WeightedTerms(present, box)
    start = 0
    ends = {0}  # in the stored terms, of the groups so far
    for group in groups:
        if group is None:
            ends = {k + 1 for k in ends if _is_same_term(stored, k, present, start)}
            start += 1
            continue
        own = slice(start, start + group["terms"])
        value = new.values[own].sum(axis=0)
        tolerance = group["tolerance"] * abs(_sampled([group["factor"]], box)[0])
        tolerance += ROUNDING * new.scales[own].sum(axis=0)
        ends = {end for k in ends for end in old.ends_of_sums(k, value, tolerance)}
        start = own.stop
    return len(stored.thetas) in ends


class _WeightedTerms:
    """Each term's sketch times its coefficient: [term, sample of the parameters]."""

    def __init__(self, form: ListedForm, box: ParameterSpace) -> None:
        theta = _sampled(form.thetas, box)
        values, scales = np.reshape(form.sketches, (-1, 2)).T
        scales = np.where(values == 0, 0.0, scales)  # the scale of an error term is no size
        with np.errstate(all="ignore"):  # a damaged file may hold any numbers
            self.values = theta * values[:, None]
            self.scales = abs(theta) * scales[:, None]

    def ends_of_sums(self, start: int, value: Array, tolerance: Array) -> Iterator[int]:
        """Each end for which the terms from `start` sum to `value`."""
        with np.errstate(all="ignore"):
            sums = np.cumsum([np.zeros(_SAMPLES), *self.values[start:]], axis=0)
            is_close = np.all(abs(sums - value) <= tolerance, axis=1)
        return (start + int(count) for count in np.flatnonzero(is_close))


def _is_same_term(first: ListedForm, i: int, second: ListedForm, j: int) -> bool:
    if i >= len(first.thetas) or first.thetas[i] != second.thetas[j]:
        return False
    return agree([first.sketches[i]], [second.sketches[j]])


def _leading(terms: Sequence[SketchedTerm], separable: Sequence[Expression]) -> int:
    """How many of the first terms separate."""
    left = list(separable)
    for count, term in enumerate(terms):
        if term.theta not in left:
            return count
        left.remove(term.theta)
    return len(terms)


def _largest_size(terms: Sequence[SketchedTerm], factor: Expression, box: ParameterSpace) -> float:
    """The scale of the terms' sum without their common factor, where that is largest."""
    form = ListedForm([term.theta for term in terms], [term.sketch for term in terms])
    sizes = _WeightedTerms(form, box).scales.sum(axis=0)
    factors = abs(_sampled([factor], box)[0])
    is_active = factors > 0
    return float(np.max(sizes[is_active] / factors[is_active], initial=0.0))


def _sampled(thetas: Sequence[Expression], box: ParameterSpace) -> Array:
    """[coefficient, sample], with zero where a coefficient is not defined."""
    points = box.named(box.random(_SAMPLES, 0))
    values = np.zeros((len(thetas), _SAMPLES))
    for row, theta in zip(values, thetas, strict=True):
        row[:] = evaluate(theta, points)
    return np.where(np.isfinite(values), values, 0.0)
