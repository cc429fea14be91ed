"""A model's basis on a DOLFINx space: fields from coefficients, and the basis file."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import ModelFileError
from thermalblock_rb.fem.motion.nodes import Shifts, node_space
from thermalblock_rb.fem.real_types import Function, Space
from thermalblock_rb.fem.spaces.dofs import as_function, owned_size
from thermalblock_rb.fem.spaces.numbering import Numbering
from thermalblock_rb.fem.statement.statement import Recipe, Statement
from thermalblock_rb.fem.storage.fingerprint import as_json, differences, space_fingerprint
from thermalblock_rb.fem.storage.stored_space import read_space, write_space
from thermalblock_rb.fem.storage.vectorfile import (
    Writer,
    opened_on_root,
    read_vector,
    records_of,
    vectors_in,
)
from thermalblock_rb.files.atomic import PathLike
from thermalblock_rb.offline.runtime.failure import check_launcher
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.parameters.expression import from_json
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.online.provenance import StoredFingerprint
from thermalblock_rb.online.queries import OnlineModel
from thermalblock_rb.online.storage.basisfile import Record, find_basis, read_bytes, saving, scan
from thermalblock_rb.parallel.collective import Comm, on_root, own_share, together

_LEADING_RECORDS = 4  # every basis file has a header, an attachment, nodes and cells


@dataclass(eq=False)
class FieldBasis:
    """The full-size vectors that turn a model's coefficients into fields.

    Its methods are collective unless they say otherwise.

    Attributes:
        numbering: That of the space on the mesh as given.
        liftings: [lifting, owned dof]: the vectors that carry the Dirichlet values.
        vectors: [vector, owned dof]: the reduced basis.
        fingerprint: That of the problem.
        problem: The problem itself, unless the basis was read from a file or moved.
        shifts: The displacement of the nodes, if the shape has parameters.
    """

    numbering: Numbering
    liftings: Array
    vectors: Array
    fingerprint: StoredFingerprint
    problem: Statement | None = None
    shifts: Shifts | None = None

    def __post_init__(self) -> None:
        self._nodes = self.space.mesh.geometry.x.copy()

    @contextmanager
    def as_built(self) -> Iterator[None]:
        """Meanwhile the nodes are where they were, since a script may have moved its mesh."""
        x = self.space.mesh.geometry.x
        now = x.copy()
        x[:] = self._nodes
        try:
            yield
        finally:
            x[:] = now

    @property
    def space(self) -> Space:
        return self.numbering.space

    def values(self, coefficients: Array) -> Array:
        """The owned entries of the solution. Not collective."""
        of_liftings = coefficients[: len(self.liftings)]
        of_vectors = coefficients[len(self.liftings) :]
        return of_liftings @ self.liftings + of_vectors @ self.vectors[: len(of_vectors)]

    def function(self, coefficients: Array, space: Space | None = None) -> Function:
        """The solution on the space as meshed, or on a `moved_space`."""
        own = self.space if space is None else space
        return as_function(own, self.values(coefficients), dofs_of=self.space)

    def moved_space(self, point: Array) -> Space:
        """The space on the body's shape at these parameters."""
        if self.shifts is None:
            return self.space
        with self.as_built():
            return self.shifts.moved(self.space, point)

    def functions(self, coefficients: Array, points: Array) -> list[Function]:
        """A solution for each row. Those with the same shape share their mesh."""
        if self.shifts is None or not len(points):
            return [self.function(row) for row in coefficients]
        weights = self.shifts.weights(points)
        _, firsts, shapes = np.unique(weights, axis=0, return_index=True, return_inverse=True)
        spaces = [self.moved_space(points[first]) for first in firsts]
        return [
            self.function(c, spaces[k]) for c, k in zip(coefficients, shapes.ravel(), strict=True)
        ]

    def moved_to(self, space: Space) -> "FieldBasis":
        """The same basis on another copy of the space, which has the same ranks."""
        _require_same_space(self.fingerprint, space)
        if MPI.Comm.Compare(space.mesh.comm, self.space.mesh.comm) > MPI.CONGRUENT:
            raise ModelFileError("to use a basis on other ranks, save the model and load it")
        target = Numbering(space)
        liftings = _renumbered(self.liftings, self.numbering, target)
        vectors = _renumbered(self.vectors, self.numbering, target)
        shifts = self.shifts
        if shifts is not None:
            old = Numbering(node_space(self.space.mesh))
            new = Numbering(node_space(space.mesh))
            rows = (new.from_slab(old.to_slab(field.x.array)) for field in shifts.fields)
            shifts = shifts._replace(fields=[as_function(new.space, row) for row in rows])
        return FieldBasis(target, liftings, vectors, self.fingerprint, shifts=shifts)

    def save(self, model: ReducedModel, path: PathLike) -> None:
        """Write the model's file at `path`, and this basis beside it."""
        comm = self.space.mesh.comm
        recipe = self.problem.recipe if self.problem else None
        with self.as_built(), opened_on_root(comm, saving(model, path)) as stream:
            writer = Writer(self.numbering, stream, Path(path))
            fingerprint = as_json(self.fingerprint)
            writer.header({"id": model.provenance.identity, "fingerprint": fingerprint})
            attachment = recipe.attachment if recipe else b""
            writer.slabs({"kind": "attachment"}, np.frombuffer(attachment, dtype=np.uint8))
            write_space(self.space, writer)
            if self.shifts is not None:
                nodes = Numbering(node_space(self.space.mesh))
                for theta, field in zip(self.shifts.thetas, self.shifts.fields, strict=True):
                    writer.slabs({"kind": "shift", "theta": theta}, nodes.to_slab(field.x.array))
            for row in self.liftings:
                writer.vector("lifting", row)
            for row in self.vectors[: model.size]:
                writer.vector("primal", row)

    @staticmethod
    def read(
        model: ReducedModel, path: PathLike, space: Space | None, *, comm: Comm = MPI.COMM_WORLD
    ) -> "FieldBasis":
        """The basis beside the model's file at `path`, on `space` or else on the stored one."""
        check_launcher()
        comm = space.mesh.comm if space else comm
        file, records = basis_records(comm, model, path)
        if space is None:
            nodes = _only(file, records, "nodes")
            dofs = next((record for record in records if record.label.get("kind") == "dofs"), None)
            space = read_space(comm, file, nodes, _only(file, records, "cells"), dofs)
        fingerprint = model.provenance.fingerprint
        _require_same_space(fingerprint, space)
        numbering = Numbering(space)
        liftings = _read_vectors(numbering, file, vectors_in(records, "lifting"))
        vectors = _read_vectors(numbering, file, vectors_in(records, "primal"))
        shifts = _read_shifts(space, model.parameters, file, records)
        return FieldBasis(numbering, liftings, vectors, fingerprint, shifts=shifts)


def basis_records(comm: Comm, model: ReducedModel, path: PathLike) -> tuple[Path, list[Record]]:
    """The model's basis file and its records, which are checked to be complete. Collective."""
    file = on_root(comm, lambda: find_basis(path, model.provenance.identity))
    records = records_of(comm, file)
    if (
        len(records) < _LEADING_RECORDS
        or len(vectors_in(records, "lifting")) != model.steady.primal.lifted
        or len(vectors_in(records, "primal")) < model.size
    ):
        raise ModelFileError(f"the basis {file} is cut short or damaged")
    return file, records


def stored_recipe(comm: Comm, model: OnlineModel, path: PathLike) -> Recipe:
    """What the command line needs to state the model's problem again. Collective."""
    file = on_root(comm, lambda: find_basis(path, model.provenance.identity))
    # It comes before the vectors, so those are not read.
    record = on_root(comm, lambda: _only(file, scan(file), "attachment"))
    start, stop = own_share(comm, record.length)
    with together(comm):
        attachment = read_bytes(file, record, start, stop - start)
    return Recipe(model.provenance.recipe or {}, attachment)


def _only(file: Path, records: Iterable[Record], kind: str) -> Record:
    """The record of a kind that a basis file has once."""
    for record in records:
        if record.label.get("kind") == kind:
            return record
    raise ModelFileError(f"the basis {file} is cut short or damaged")


def _read_vectors(numbering: Numbering, file: Path, records: list[Record]) -> Array:
    rows = np.empty((len(records), owned_size(numbering.space)))
    for row, record in zip(rows, records, strict=True):
        row[:] = read_vector(numbering, file, record)
    return rows


def _read_shifts(
    space: Space, box: ParameterSpace, file: Path, records: list[Record]
) -> Shifts | None:
    stored = [record for record in records if record.label.get("kind") == "shift"]
    if not stored:
        return None
    nodes = Numbering(node_space(space.mesh))
    try:
        thetas = [from_json(record.label.get("theta"), box.names) for record in stored]
    except ValueError as error:
        raise ModelFileError(f"the basis {file} is damaged: {error}") from None
    fields = [as_function(nodes.space, read_vector(nodes, file, record)) for record in stored]
    return Shifts(box, thetas, fields)


def _renumbered(rows: Array, old: Numbering, new: Numbering) -> Array:
    """The same vectors on another copy of their space."""
    moved = [new.from_slab(old.to_slab(row)) for row in rows]
    return np.array(moved).reshape(len(rows), owned_size(new.space))


def _require_same_space(fingerprint: StoredFingerprint, space: Space) -> None:
    if changed := differences(fingerprint, space_fingerprint(space)):
        raise ModelFileError(
            f"the basis belongs to another mesh or space; what differs: {'; '.join(changed)}"
        )
