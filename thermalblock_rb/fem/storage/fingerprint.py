"""Telling whether a stored model belongs to a space or a problem, on any partition or machine.

A fingerprint has entries that must be equal, and sketches that must agree up to rounding. The key
of an entry is stored in files, and is also what a refusal names.
"""

import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple, NotRequired, TypedDict

import numpy as np

from thermalblock_rb.fem.compat import cell_nodes
from thermalblock_rb.fem.outputs.kind import output_label, stored_label
from thermalblock_rb.fem.real_types import Space
from thermalblock_rb.fem.spaces.cut import is_cut
from thermalblock_rb.fem.spaces.numbering import Numbering, cell_keys, dof_keys, scrambled
from thermalblock_rb.fem.statement.statement import Statement
from thermalblock_rb.fem.storage.interpolated_sums import (
    Grouping,
    ListedForm,
    grouping,
    is_same_form,
)
from thermalblock_rb.fem.storage.sketches import Sketch, SketchedTerm, Sketcher, agree
from thermalblock_rb.fem.storage.stored_space import describe_element
from thermalblock_rb.files.json_data import Json
from thermalblock_rb.offline.assembled.affine import (
    AffineOutput,
    AffineProblem,
    Capacity,
    OutputTerm,
)
from thermalblock_rb.offline.rounding.images import LOAD_ROUNDING
from thermalblock_rb.online.parameters.expression import Expression, from_json
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.online.provenance import StoredFingerprint
from thermalblock_rb.parallel.collective import anywhere, total

_OPERATOR_THETAS = "the operator's coefficient functions"
_OPERATOR = "the operator (a coefficient or a region)"
_LOAD_THETAS = "the load's coefficient functions"
_LOAD = "the load"
_OUTPUT_THETAS = "the list of outputs"
_OUTPUT = "an output"
_QUADRATIC = "a quadratic output"
_TIME_THETAS = "the coefficient functions in time"
_CAPACITY = "the capacity"
_INITIAL = "the initial state"
_STORED = "an output's stored part"

_CHECKSUMS = 2**48  # few enough for any reader of JSON to hold one exactly
_OFFSET_SCALE = 1e3  # widens the tolerance of an output's constant part
_COARSEST_ACCURACY = 1e-4  # that `reduce` asks of an interpolation


class Interpolations(TypedDict):
    """Which terms of each form come from interpolation. Only the present problem needs to know.

    It is a dict so that a model that holds it can be unpickled without DOLFINx.
    """

    box: ParameterSpace
    groupings: dict[str, Grouping]


class Fingerprint(TypedDict):
    """A `StoredFingerprint` as it is made from a problem."""

    exact: dict[str, Any]  # JSON data
    sketches: dict[str, list[Sketch]]
    interpolations: NotRequired[Interpolations]  # never stored


def as_json(fingerprint: StoredFingerprint) -> Json:
    """What files hold of it."""
    return {"exact": fingerprint["exact"], "sketches": fingerprint["sketches"]}


def stored_fingerprint(data: Json) -> StoredFingerprint:
    """The inverse of `as_json`. A damaged one is empty, and so differs from every problem."""
    with suppress(TypeError, ValueError):
        match data:
            case {"exact": dict(exact), "sketches": dict(lists)}:
                sketches = {
                    what: [(float(value), float(scale)) for value, scale in pairs]
                    for what, pairs in lists.items()
                }
                return StoredFingerprint(exact=exact, sketches=sketches)
    return StoredFingerprint(exact={}, sketches={})


def space_fingerprint(space: Space) -> Fingerprint:
    """Of the mesh and the element. Collective."""
    mesh = space.mesh
    cells = cell_keys(mesh)
    nodes = cell_nodes(mesh)[: len(cells)]
    # One weight for each node of each cell sees both moved nodes and another order of cells.
    mixed = mesh.geometry.x @ np.sqrt([1.0, 2.0, 3.0])
    sums = np.zeros(2)
    for k, column in enumerate(nodes.T):
        terms = scrambled(cells, k) * mixed[column]
        sums += terms.sum(), terms @ terms
    value, square = total(mesh.comm, sums)
    exact = {
        "the finite element": describe_element(space.ufl_element()) or repr(space.ufl_element()),
        "the number of cells": mesh.topology.index_map(mesh.topology.dim).size_global,
        "the number of dofs": space.dofmap.index_map.size_global * space.dofmap.index_map_bs,
    }
    sketch = (float(value), float(square**0.5))
    if is_cut(space):
        exact["the faces across which the field jumps"] = _dofmap_checksum(space)
    return {"exact": exact, "sketches": {"the mesh's node coordinates or cell order": [sketch]}}


def _dofmap_checksum(space: Space) -> int:
    """Of which cells share which dofs. Sums of integers wrap around alike in any order."""
    cells = cell_keys(space.mesh)
    own = 0
    for place, keys in enumerate(dof_keys(space).T):
        own += int((scrambled(cells, place) * scrambled(keys, 0)).view(np.uint64).sum())
    return sum(space.mesh.comm.allgather(own)) % _CHECKSUMS


def problem_fingerprint(
    problem: AffineProblem,
    numbering: Numbering,
    statement: Statement | None = None,
    accuracy: float = _COARSEST_ACCURACY,
) -> Fingerprint:
    """Of the space, the parameters and every assembled term. Collective.

    Args:
        problem: The assembled problem, before it is scaled.
        numbering: That of its space.
        statement: What was assembled. It tells which terms of an interpolated form separate.
            Without it they are compared only as closely as the form's first interpolation.
        accuracy: The relative accuracy that the interpolations aimed at.
    """
    sketcher = Sketcher(numbering)
    forms = _SketchedForms(problem, sketcher)
    fixed = ~problem.free
    exact: dict[str, object] = {
        "the parameters or their ranges": problem.parameters.ranges,
        _OPERATOR_THETAS: _thetas(forms.operator),
        _LOAD_THETAS: _thetas(forms.load),
        "the Dirichlet values' coefficient functions": problem.theta_g,
        _OUTPUT_THETAS: [[output.name, _thetas(output.vectors)] for output in forms.outputs],
        "the given coercivity bound": problem.coercivity,
    }
    sketches = {
        _OPERATOR: _sketches(forms.operator),
        _LOAD: _sketches(forms.load),
        "the Dirichlet dofs": [
            (float(total(problem.comm, fixed.sum())), 0.0),
            sketcher.vector(fixed.astype(float)),
        ],
        "the Dirichlet values": [sketcher.vector(values) for values in problem.boundary_values],
        "the inner product": _product_sketches(problem, sketcher),
        _OUTPUT: _output_sketches(forms.outputs),
    }
    if quadratic := _sketches(*(output.matrices for output in forms.outputs)):
        sketches[_QUADRATIC] = quadratic
    if groups := [output.nodes for output in problem.outputs if output.nodes is not None]:
        sketches["the nodes of a maximum or a minimum"] = list(map(sketcher.vector, groups))
    if problem.capacity is not None:
        stored = [term for output in forms.outputs for term in output.stored]
        initial = None if forms.initial is None else _thetas(forms.initial)
        exact[_TIME_THETAS] = [_thetas(forms.capacity), initial, _thetas(stored)]
        sketches[_CAPACITY] = _sketches(forms.capacity)
        sketches[_INITIAL] = _sketches(forms.initial or [])
        sketches[_STORED] = _sketches(stored)

    space = space_fingerprint(numbering.space)
    fingerprint = Fingerprint(
        exact=json.loads(json.dumps(space["exact"] | exact)),  # tuples become lists, as in a file
        sketches=space["sketches"] | sketches,
    )
    if problem.interpolated_names:
        groupings = _groupings(problem, forms, statement, accuracy)
        fingerprint["interpolations"] = {"box": problem.parameters, "groupings": groupings}
    return fingerprint


def differences(stored: StoredFingerprint, present: Fingerprint) -> list[str]:
    """The entries of `present` that are not as stored."""
    found = [what for what, value in present["exact"].items() if stored["exact"].get(what) != value]
    for what, sketches in present["sketches"].items():
        if not agree(stored["sketches"].get(what, []), sketches):
            found.append(what)
    if found and "interpolations" in present:
        same = _same_up_to_interpolation(stored, present, present["interpolations"])
        return [what for what in found if what not in same]
    return found


def is_identical(stored: StoredFingerprint, present: Fingerprint) -> bool:
    """Whether even the single terms of interpolations are as stored."""
    return not differences(
        stored, Fingerprint(exact=present["exact"], sketches=present["sketches"])
    )


class _SketchedOutput(NamedTuple):
    name: str
    vectors: list[SketchedTerm]
    offsets: list[SketchedTerm]
    matrices: list[SketchedTerm]  # if it is quadratic; its vectors and offsets are then zero
    stored: list[SketchedTerm]


class _SketchedForms:
    """The terms of each form of a problem. Collective."""

    def __init__(self, problem: AffineProblem, sketcher: Sketcher) -> None:
        self._sketcher = sketcher
        self._zero = np.zeros(len(problem.free))
        self.operator = [
            sketcher.bilinear(theta, term, list_zeros=False)
            for theta, term in zip(problem.theta_a, problem.terms, strict=True)
        ]
        self.load = [sketcher.linear(term, list_zeros=False) for term in _load_terms(problem)]
        self.outputs = [self._output(output) for output in problem.outputs]
        self.capacity: list[SketchedTerm] = []
        self.initial: list[SketchedTerm] | None = None
        if problem.capacity is not None:
            self.capacity = list(
                map(sketcher.bilinear, problem.capacity.theta, problem.capacity.terms)
            )
            self.initial = self._initial(problem.capacity)

    def _output(self, output: AffineOutput) -> _SketchedOutput:
        sketcher = self._sketcher
        terms = output.terms
        if all(term.is_zero for term in terms):  # an output lists at least one term
            terms = [OutputTerm(1.0, self._zero, self._zero), *terms]
        thetas = [term.theta for term in output.terms]
        return _SketchedOutput(
            output.name,
            vectors=[sketcher.linear(term, list_zeros=False) for term in terms],
            offsets=[_offset(term) for term in terms],
            matrices=list(map(sketcher.bilinear, thetas, output.forms)),
            stored=[sketcher.linear(term) for term in output.stored],
        )

    def _initial(self, capacity: Capacity) -> list[SketchedTerm] | None:
        """A state is not assembled, so its own entries give the scale of its sketch."""
        if capacity.initial is None:
            return None
        return [
            self._sketcher.linear(term)._replace(sketch=self._sketcher.vector(term.vector))
            for term in capacity.initial
        ]


def _load_terms(problem: AffineProblem) -> Iterator[OutputTerm]:
    for k, load in enumerate(problem.loads):
        yield OutputTerm(
            problem.theta_f[k],
            load,
            problem.load_magnitudes[k],
            is_zero=not anywhere(problem.comm, load),
            leader=problem.leaders[k],
        )


def _offset(term: OutputTerm) -> SketchedTerm:
    magnitude = float(term.offset_magnitude)
    error = LOAD_ROUNDING * magnitude if term.is_zero else None
    return SketchedTerm(term.theta, (float(term.offset), magnitude), not term.is_zero, error)


def _thetas(terms: Iterable[SketchedTerm]) -> list[Expression]:
    return [term.theta for term in terms if term.is_listed]


def _sketches(*forms: Iterable[SketchedTerm]) -> list[Sketch]:
    return [term.sketch for terms in forms for term in terms if term.is_listed]


def _output_sketches(outputs: Sequence[_SketchedOutput]) -> list[Sketch]:
    """The vectors of all outputs, and then their offsets."""
    vectors = _sketches(*(output.vectors for output in outputs))
    offsets = _sketches(*(output.offsets for output in outputs))
    return vectors + [(value, _OFFSET_SCALE * scale) for value, scale in offsets]


def _product_sketches(problem: AffineProblem, sketcher: Sketcher) -> list[Sketch]:
    """The given inner product, or else the parameters at which the energy is taken."""
    if problem.product is not None:
        return [sketcher.matrix(problem.product)]
    return [(value, abs(value)) for value in problem.reference.tolist()]


def _groupings(
    problem: AffineProblem, forms: _SketchedForms, statement: Statement | None, accuracy: float
) -> dict[str, Grouping]:
    """For each form, under the name that `_listed_forms` gives it."""
    split = {} if statement is None else statement.separated().terms

    def grouped(terms: Sequence[SketchedTerm], label: str) -> Grouping:
        separable = [theta for theta, _ in split.get(label, [])]
        return grouping(terms, separable, problem.parameters, accuracy)

    found = {
        "a": grouped(forms.operator, "a"),
        "L": grouped(forms.load, "L"),
        "m": grouped(forms.capacity, "m"),
        "initial": grouped(forms.initial or [], "initial"),
        "stored": [],
    }
    for k, output in enumerate(forms.outputs):
        label = output_label(output.name)
        found["stored"] += grouped(output.stored, stored_label(output.name))
        if output.matrices:
            found[f"matrices {k} {output.name}"] = grouped(output.matrices, label)
        else:
            found[f"vectors {k} {output.name}"] = grouped(output.vectors, label)
            found[f"offsets {k} {output.name}"] = grouped(output.offsets, label)
    return found


class _FoundForm(NamedTuple):
    """A form that is read back from a fingerprint."""

    terms: ListedForm
    entries: set[str]  # those that describe it


def _same_up_to_interpolation(
    stored: StoredFingerprint, present: StoredFingerprint, interpolations: Interpolations
) -> set[str]:
    """The entries whose forms are all the same, if interpolations are compared by their sums."""
    box = interpolations["box"]
    groupings = interpolations["groupings"]
    new = _listed_forms(present, groupings.keys(), box)
    try:
        old = _listed_forms(stored, groupings.keys(), box)
    except (LookupError, TypeError, ValueError):  # it has other parameters, or is damaged
        return set()

    same = set().union(*(form.entries for form in new.values()))
    for name in old.keys() ^ new.keys():
        same -= (old | new)[name].entries
    for name in old.keys() & new.keys():
        if not is_same_form(old[name].terms, new[name].terms, groupings[name], box):
            same -= new[name].entries
    return same


def _listed_forms(
    fingerprint: StoredFingerprint, names: Collection[str], box: ParameterSpace
) -> dict[str, _FoundForm]:
    """The forms of a fingerprint. `names` are the present ones, and tell the quadratic outputs."""
    exact = fingerprint["exact"]
    sketches = fingerprint["sketches"]

    def form(thetas: Json, own: Iterable[Sketch], *entries: str) -> _FoundForm:
        terms = ListedForm([from_json(theta, box.names) for theta in _items(thetas)], list(own))
        if len(terms.thetas) != len(terms.sketches):
            raise ValueError("each coefficient needs one sketch")
        return _FoundForm(terms, set(entries))

    forms = {
        "a": form(exact[_OPERATOR_THETAS], sketches[_OPERATOR], _OPERATOR_THETAS, _OPERATOR),
        "L": form(exact[_LOAD_THETAS], sketches[_LOAD], _LOAD_THETAS, _LOAD),
    }
    if _TIME_THETAS in exact:
        capacity, initial, stored = _items(exact[_TIME_THETAS])
        forms["m"] = form(capacity, sketches[_CAPACITY], _TIME_THETAS, _CAPACITY)
        forms["stored"] = form(stored, sketches[_STORED], _TIME_THETAS, _STORED)
        if initial is not None:
            forms["initial"] = form(initial, sketches[_INITIAL], _TIME_THETAS, _INITIAL)

    half = len(sketches[_OUTPUT]) // 2
    vectors = iter(sketches[_OUTPUT][:half])
    offsets = iter(sketches[_OUTPUT][half:])
    matrices = iter(sketches.get(_QUADRATIC, []))
    entries = (_OUTPUT_THETAS, _OUTPUT)
    for k, output in enumerate(_items(exact[_OUTPUT_THETAS])):
        name, thetas = _items(output)
        count = len(_items(thetas))
        vector_form = form(thetas, islice(vectors, count), *entries)
        offset_form = form(thetas, islice(offsets, count), *entries)
        if f"matrices {k} {name}" in names:
            own = islice(matrices, count)
            forms[f"matrices {k} {name}"] = form(thetas, own, *entries, _QUADRATIC)
        else:
            forms[f"vectors {k} {name}"] = vector_form
            forms[f"offsets {k} {name}"] = offset_form
    return forms


def _items(data: Json) -> list[Json]:
    if not isinstance(data, list):
        raise TypeError("not a list")
    return data
