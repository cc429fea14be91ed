"""A model's basis on a DOLFINx space: fields from coefficients, and the basis file."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from mpi4py import MPI

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import ModelFileError
from thermalblock_rb.fem.motion.nodes import Shifts, node_space
from thermalblock_rb.fem.real_types import Function, Space
from thermalblock_rb.fem.spaces.dofs import as_function, owned_size
from thermalblock_rb.fem.spaces.numbering import Numbering
from thermalblock_rb.fem.statement.statement import Recipe, Statement
from thermalblock_rb.fem.storage.fingerprint import Fingerprint, differences, space_fingerprint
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
from thermalblock_rb.online.queries import OnlineModel
from thermalblock_rb.online.storage.basisfile import Record, find_basis, read_bytes, saving, scan
from thermalblock_rb.parallel.collective import Comm, on_root, own_share, together


@dataclass(eq=False)
class FieldBasis:
    numbering: Numbering
    liftings: Array
    vectors: Array
    fingerprint: dict[str, Any]
    problem: Statement | None = None
    shifts: Shifts | None = None

    def __post_init__(self) -> None:
        self._nodes = self.space.mesh.geometry.x.copy()

    @contextmanager
    def as_built(self) -> Iterator[None]:
        """Meanwhile the nodes are where they were, since a script may have moved its mesh."""
        x = self.space.mesh.geometry.x
        now, x[:] = x.copy(), self._nodes
        try:
            yield
        finally:
            x[:] = now

    @property
    def space(self) -> Space:
        return self.numbering.space

    def values(self, coefficients: Array) -> Array:
        """The owned entries of the solution. Not collective."""
        j = len(self.liftings)
        return (
            coefficients[:j] @ self.liftings
            + coefficients[j:] @ self.vectors[: len(coefficients) - j]
        )

    def function(self, coefficients: Array, space: Space | None = None) -> Function:
        """On the space as meshed, or on a `moved_space`."""
        own = self.space if space is None else space
        return as_function(own, self.values(coefficients), dofs_of=self.space)

    def moved_space(self, point: Array) -> Space:
        """The space on the body's shape at these parameters."""
        if self.shifts is None:
            return self.space
        with self.as_built():
            return self.shifts.moved(self.space, point)

    def functions(self, coefficients: Array, points: Array) -> list[Function]:
        """One for each row. Those with the same shape share their mesh."""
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
        liftings, vectors = (
            _stacked([target.from_slab(self.numbering.to_slab(row)) for row in rows], space)
            for rows in (self.liftings, self.vectors)
        )
        shifts = self.shifts
        if shifts is not None:
            old, new = (Numbering(node_space(own.mesh)) for own in (self.space, space))
            rows = (new.from_slab(old.to_slab(field.x.array)) for field in shifts.fields)
            shifts = shifts._replace(fields=[as_function(new.space, row) for row in rows])
        return FieldBasis(target, liftings, vectors, self.fingerprint, shifts=shifts)

    def save(self, model: ReducedModel, path: PathLike) -> None:
        comm = self.space.mesh.comm
        recipe = self.problem.recipe if self.problem else None
        with self.as_built(), opened_on_root(comm, saving(model, path)) as stream:
            writer = Writer(self.numbering, stream, Path(path))
            writer.header({"id": model.provenance.identity, "fingerprint": self.fingerprint})
            attachment = recipe.attachment if recipe else b""
            writer.slabs({"kind": "attachment"}, np.frombuffer(attachment, dtype=np.uint8))
            write_space(self.space, writer.slabs)
            if self.shifts is not None:
                nodes = Numbering(node_space(self.space.mesh))
                for theta, field in zip(self.shifts.thetas, self.shifts.fields, strict=True):
                    writer.slabs({"kind": "shift", "theta": theta}, nodes.to_slab(field.x.array))
            for name, rows in (("lifting", self.liftings), ("primal", self.vectors[: model.size])):
                for row in rows:
                    writer.vector(name, row)

    @staticmethod
    def read(
        model: ReducedModel, path: PathLike, space: Space | None, *, comm: Comm = MPI.COMM_WORLD
    ) -> "FieldBasis":
        check_launcher()
        comm = space.mesh.comm if space else comm
        file, records = basis_records(comm, model, path)
        if space is None:
            space = read_space(comm, file, *(_only(file, records, k) for k in ("nodes", "cells")))
        _require_same_space(cast(Fingerprint, model.provenance.fingerprint), space)
        numbering = Numbering(space)
        parts = []
        for name in ("lifting", "primal"):
            stored = vectors_in(records, name)
            parts.append(np.empty((len(stored), owned_size(space))))
            for row, record in zip(parts[-1], stored, strict=True):
                row[:] = read_vector(numbering, file, record)
        shifts = None
        if stored := [record for record in records if record.label.get("kind") == "shift"]:
            nodes, box = Numbering(node_space(space.mesh)), model.parameters
            try:
                thetas = [from_json(record.label.get("theta"), box.names) for record in stored]
            except ValueError as error:
                raise ModelFileError(f"the basis {file} is damaged: {error}") from None
            fields = [as_function(nodes.space, read_vector(nodes, file, r)) for r in stored]
            shifts = Shifts(box, thetas, fields)
        return FieldBasis(
            numbering,
            parts[0],
            parts[1],
            cast(Fingerprint, model.provenance.fingerprint),
            shifts=shifts,
        )


def basis_records(comm: Comm, model: ReducedModel, path: PathLike) -> tuple[Path, list[Record]]:
    file = on_root(comm, lambda: find_basis(path, model.provenance.identity))
    records = records_of(comm, file)
    liftings, vectors = (len(vectors_in(records, name)) for name in ("lifting", "primal"))
    if len(records) < 4 or liftings != model.steady.primal.lifted or vectors < model.size:
        raise ModelFileError(f"the basis {file} is cut short or damaged")
    return file, records


def stored_recipe(comm: Comm, model: OnlineModel, path: PathLike) -> Recipe:
    file = on_root(comm, lambda: find_basis(path, model.provenance.identity))
    # It comes before the vectors, so those are not read.
    record = on_root(comm, lambda: _only(file, scan(file), "attachment"))
    start, stop = own_share(comm, record.length)
    with together(comm):
        attachment = read_bytes(file, record, start, stop - start)
    return Recipe(model.provenance.recipe or {}, attachment)


def _only(file: Path, records: Iterable[Record], kind: str) -> Record:
    if found := next((record for record in records if record.label.get("kind") == kind), None):
        return found
    raise ModelFileError(f"the basis {file} is cut short or damaged")


def _stacked(rows: list[Array], space: Space) -> Array:
    return np.array(rows).reshape(len(rows), owned_size(space))


def _require_same_space(fingerprint: dict[str, Any], space: Space) -> None:
    if changed := differences(fingerprint, space_fingerprint(space)):
        raise ModelFileError(
            f"the basis belongs to another mesh or space; what differs: {'; '.join(changed)}"
        )
