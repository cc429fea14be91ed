"""The checkpoint of a run: its basis vectors, each appended once as it is found.

Everything else is computed again from them, so a run resumes on any number of ranks and no
stored number can make a bound wrong.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import ModelFileError
from thermalblock_rb.fem.spaces.numbering import Numbering
from thermalblock_rb.fem.storage.fields import basis_records
from thermalblock_rb.fem.storage.fingerprint import (
    Fingerprint,
    as_json,
    differences,
    stored_fingerprint,
)
from thermalblock_rb.fem.storage.vectorfile import (
    Writer,
    opened_on_root,
    read_vector,
    records_of,
    vectors_in,
)
from thermalblock_rb.files.atomic import PathLike, replacing, writing
from thermalblock_rb.online.storage.basisfile import Record, scan
from thermalblock_rb.online.storage.modelfile import beside, read_model
from thermalblock_rb.parallel.collective import Comm, on_root, together

_ACCURACY = "interpolation_accuracy"  # as in a model's metadata


def earlier_accuracy(comm: Comm, model: PathLike) -> float | None:
    """The interpolation accuracy of the run that would be resumed, if it is known. Collective."""

    def find() -> object:
        path = beside(model, ".checkpoint")
        if path.exists():
            header = next(scan(path), None)
            return None if header is None else header.label.get(_ACCURACY)
        return read_model(model).provenance.interpolation_accuracy if Path(model).exists() else None

    accuracy = on_root(comm, find)
    return accuracy if isinstance(accuracy, float) and accuracy > 0 else None


class Checkpoint:
    """The file beside a model that is being built. Every method but `close` is collective.

    Close it to keep the file, if that has any vector, or `finish` it once the model is saved.
    """

    def __init__(
        self,
        model: PathLike,
        numbering: Numbering,
        fingerprint: Fingerprint,
        *,
        accuracy: float,
        resume: bool,
    ) -> None:
        """`accuracy` is that of any interpolation, which a resumed run must repeat."""
        path = beside(model, ".checkpoint")
        self._numbering = numbering
        self._comm = numbering.order.comm
        self._path = path
        self._stream: BinaryIO | None = None
        source = path
        stored: list[Record] = []
        if resume:
            source, stored = self._earlier_run(Path(model), fingerprint)
        with opened_on_root(self._comm, replacing(path)) as stream:
            writer = Writer(numbering, stream, path)
            writer.header({"fingerprint": as_json(fingerprint), _ACCURACY: accuracy})
            for record in stored:
                writer.vector(str(record.label["space"]), read_vector(numbering, source, record))
        self._records = records_of(self._comm, path, check=False)
        self._is_empty = not stored
        self.restored_size = len(vectors_in(self._records, "primal"))
        with together(self._comm), writing(path):
            if self._comm.rank == 0:
                self._stream = path.open("ab")
        self._writer = Writer(numbering, self._stream, path)

    def restored(self, space: str) -> Iterator[Array]:
        """The vectors that the earlier run had found for the reduced space of this name."""
        for record in vectors_in(self._records, space):
            yield read_vector(self._numbering, self._path, record)

    def record(self, space: str, vector: Array) -> None:
        """Append a new vector of the reduced space of this name."""
        self._writer.vector(space, vector)
        self._is_empty = False

    def close(self) -> None:
        if self._stream is not None:
            with suppress(OSError):  # a failed write has been reported already
                self._stream.close()
                if self._is_empty:
                    self._path.unlink(missing_ok=True)

    def finish(self) -> None:
        on_root(self._comm, lambda: self._path.unlink(missing_ok=True))

    def _earlier_run(self, model: Path, fingerprint: Fingerprint) -> tuple[Path, list[Record]]:
        """The checkpoint, or else the saved model's basis file, and its basis vectors' records."""
        if on_root(self._comm, self._path.exists):
            source = self._path
            records = records_of(self._comm, source)
        elif on_root(self._comm, model.exists):
            with together(self._comm):
                earlier = read_model(model)
            source, records = basis_records(self._comm, earlier, model)
        else:
            return self._path, []
        stored = stored_fingerprint(records[0].label.get("fingerprint"))
        if changed := differences(stored, fingerprint):
            raise ModelFileError(
                f"cannot resume from {source}: the problem has changed. What differs: "
                f"{'; '.join(changed)}. Build it anew, without resuming"
            )
        vectors = [record for record in records if "space" in record.label]
        return source, [record for record in vectors if record.label["space"] != "lifting"]
