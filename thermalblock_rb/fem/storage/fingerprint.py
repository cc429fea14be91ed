"""Telling whether a stored model belongs to a space or a problem, on any partition.

Assembly rounds differently on each partition, so arrays are compared through random
projections with a tolerance, not through a hash.
"""

import json
from typing import Any

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.fem.compat import cell_nodes
from thermalblock_rb.fem.real_types import Space
from thermalblock_rb.fem.spaces.numbering import Numbering, cell_keys, scrambled
from thermalblock_rb.fem.storage.stored_space import describe_element
from thermalblock_rb.offline.assembled.affine import AffineProblem, OutputTerm, Term
from thermalblock_rb.parallel.collective import Comm, anywhere, largest, total

# "exact" holds JSON data and "sketches" holds (value, scale) pairs, each under what it describes.
Fingerprint = dict[str, dict[str, Any]]
_TOLERANCE = 2e-13


def space_fingerprint(space: Space) -> Fingerprint:
    mesh, dofs = space.mesh, space.dofmap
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
        "the number of dofs": dofs.index_map.size_global * dofs.index_map_bs,
    }
    sketch = [float(value), float(square**0.5)]
    return {"exact": exact, "sketches": {"the mesh's node coordinates or cell order": [sketch]}}


def problem_fingerprint(problem: AffineProblem, numbering: Numbering) -> Fingerprint:
    comm, left, right = problem.comm, numbering.probe(1), numbering.probe(2)

    def of_term(term: Term) -> list[float]:
        return _sketch(comm, left * (term.matrix @ right), left * term.magnitude)

    def of_vector(vector: Array, size: Array | None = None) -> list[float]:
        return _sketch(comm, left * vector, vector if size is None else size)

    # Terms that assemble to zero are kept for their rounding alone, and tell nothing apart.
    terms = [q for q, term in enumerate(problem.terms) if anywhere(comm, term.matrix.local.nnz)]
    loads = [k for k, load in enumerate(problem.loads) if anywhere(comm, load)]
    zero = [OutputTerm(1.0, *np.zeros((2, len(left))))]
    outputs = {o.name: [t for t in o.terms if not t.is_zero] or zero for o in problem.outputs}
    exact: dict[str, Any] = {
        "the parameters or their ranges": problem.parameters.ranges,
        "the operator's coefficient functions": [problem.theta_a[q] for q in terms],
        "the load's coefficient functions": [problem.theta_f[k] for k in loads],
        "the Dirichlet values' coefficient functions": problem.theta_g,
        "the list of outputs": [[name, [t.theta for t in own]] for name, own in outputs.items()],
        "the given coercivity bound": problem.coercivity,
    }
    parts = [term for own in outputs.values() for term in own]
    sketches = {
        "the operator (a coefficient or a region)": [of_term(problem.terms[q]) for q in terms],
        "the load": [of_vector(problem.loads[k], problem.load_magnitudes[k]) for k in loads],
        "the Dirichlet dofs": [
            [float(total(comm, (~problem.free).sum())), 0.0],
            of_vector((~problem.free).astype(float)),
        ],
        "the Dirichlet values": [of_vector(values) for values in problem.boundary_values],
        "the inner product": [of_term(problem.product)]
        if problem.product
        else [[value, abs(value)] for value in problem.reference.tolist()],
        "an output": [of_vector(t.vector, t.magnitude) for t in parts]
        + [[float(t.offset), 1e3 * float(t.offset_magnitude)] for t in parts],
    }
    if squares := [form for output in problem.outputs for form in output.forms]:
        sketches["a quadratic output"] = [of_term(form) for form in squares]
    if (capacity := problem.capacity) is not None:
        rates = [term for output in problem.outputs for term in output.stored]
        initial = None if capacity.initial is None else [term.theta for term in capacity.initial]
        exact["the coefficient functions in time"] = [
            capacity.theta,
            initial,
            [t.theta for t in rates],
        ]
        sketches["the capacity"] = [of_term(term) for term in capacity.terms]
        sketches["the initial state"] = [of_vector(t.vector) for t in capacity.initial or []]
        sketches["an output's stored part"] = [of_vector(t.vector, t.magnitude) for t in rates]
    space = space_fingerprint(numbering.space)
    return {
        "exact": json.loads(json.dumps(space["exact"] | exact)),
        "sketches": space["sketches"] | sketches,
    }


def differences(stored: Fingerprint, present: Fingerprint) -> list[str]:
    """What in `present` is not as stored."""
    found = [what for what, value in present["exact"].items() if stored["exact"].get(what) != value]
    for what, new in present["sketches"].items():
        old = stored["sketches"].get(what, [])
        if len(old) != len(new) or any(
            abs(a - b) > _TOLERANCE * max(s, t) for (a, s), (b, t) in zip(old, new, strict=True)
        ):
            found.append(what)
    return found


def _sketch(comm: Comm, terms: Array, sizes: Array) -> list[float]:
    unit = float(largest(comm, abs(sizes).max(initial=0.0))) or 1.0  # keeps the squares in range
    value, square = total(comm, [terms.sum(), np.sum((sizes / unit) ** 2)])
    return [float(value), float(square**0.5 * unit)]
