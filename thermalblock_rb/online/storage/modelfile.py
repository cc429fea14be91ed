"""The model file: a JSON header and float arrays in one .npz (docs/reference/files.md)."""

import json
import math
import zipfile
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from thermalblock_rb.errors import ModelFileError, NotCoerciveError, ParameterError
from thermalblock_rb.files.atomic import PathLike, replacing
from thermalblock_rb.online.coercivity import (
    AnchoredMinTheta,
    GivenBound,
    MinTheta,
    SuccessiveConstraints,
)
from thermalblock_rb.online.kernel.consistency import check_consistent
from thermalblock_rb.online.outputs import Dual, ReducedOutput
from thermalblock_rb.online.parameters.expression import from_json
from thermalblock_rb.online.parameters.ranges import Range
from thermalblock_rb.online.quadratic import QuadraticOutput
from thermalblock_rb.online.reduced_model import ReducedModel
from thermalblock_rb.online.storage.header import DamageError, HeaderReader
from thermalblock_rb.online.storage.metadata import StoredMetadata
from thermalblock_rb.online.system import ReducedSystem
from thermalblock_rb.online.transient.distortion import Distortion
from thermalblock_rb.online.transient.dynamics import Dynamics, Spectra

FORMAT = "thermalblock-rb model"
FORMAT_VERSION = 3
MAX_BYTES = 2**31

# The only classes that a file can name: the stored name, the class, and the version that brought
# it. A class may move or be renamed; the names of its fields are part of the format.
_STORED: list[tuple[str, type, int]] = [
    ("ReducedSystem", ReducedSystem, 1),
    ("ReducedOutput", ReducedOutput, 1),
    ("Dual", Dual, 1),
    ("MinTheta", MinTheta, 1),
    ("SuccessiveConstraints", SuccessiveConstraints, 1),
    ("GivenBound", GivenBound, 1),
    ("AnchoredMinTheta", AnchoredMinTheta, 2),
    ("QuadraticOutput", QuadraticOutput, 2),
    ("Dynamics", Dynamics, 2),
    ("Spectra", Spectra, 2),
    ("Distortion", Distortion, 3),
]
_CLASSES = {name: cls for name, cls, _ in _STORED}
_NAMES = {cls: name for name, cls, _ in _STORED}
# The fields of `ReducedModel` that the header holds just as they are annotated.
_AS_ANNOTATED = ("primal", "coercivity", "reduced_outputs", "duals", "stop_reason", "transient")


def beside(path: PathLike, suffix: str) -> Path:
    """The name of a file that belongs to the model at `path`."""
    path = Path(path)
    return path.with_name(path.name.removesuffix(".npz") + suffix)


def format_version(model: ReducedModel) -> int:
    """The oldest version that can hold the model, so that older releases read all they can."""
    used = {type(model.coercivity), type(model.transient), *map(type, model.reduced_outputs)}
    if model.transient is not None:
        used.add(type(model.transient.distortion))
    return max(version for _, cls, version in _STORED if cls in used)


def write_model(model: ReducedModel, path: PathLike) -> None:
    arrays: dict[str, Any] = {}

    def pack(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            arrays[name := f"array{len(arrays)}"] = item
            return {"array": name}
        if isinstance(item, list):
            return [pack(entry) for entry in item]
        if type(item) in _NAMES:
            return {"class": _NAMES[type(item)], **content(item, type(item))}
        return item

    def content(item: Any, kind: type) -> dict[str, Any]:
        """An optional part that is absent is left out, as the versions before it need."""
        own = [
            f for f in fields(kind) if f.default is not None or getattr(item, f.name) is not None
        ]
        return {
            f.name.replace("diagonal_norms", "roughness"): pack(getattr(item, f.name)) for f in own
        }

    header = content(model, ReducedModel)
    header["history"] = [value if math.isfinite(value) else None for value in model.history]
    text = json.dumps({"format": FORMAT, **header}, allow_nan=False)
    with replacing(path) as stream:
        np.savez(
            stream, format_version=format_version(model), header=np.bytes_(text.encode()), **arrays
        )


def read_model(path: PathLike) -> ReducedModel:
    try:
        stream = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise ModelFileError(f"cannot read the model {path}: {error.strerror}") from None
    try:
        with stream, zipfile.ZipFile(stream) as archive:
            return _unpack(path, _members(path, archive))
    except ModelFileError:
        raise
    except DamageError as error:
        raise ModelFileError(f"{path} is damaged: {error}") from None
    except Exception as error:  # damage shows in a dozen ways, from zlib to a wrong shape
        cause = f"{type(error).__name__}: {error}"
        raise ModelFileError(f"{path} is damaged or is not a {FORMAT} ({cause})") from None


def _members(path: PathLike, archive: zipfile.ZipFile) -> dict[str, Any]:
    if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
        raise ModelFileError(f"{path} unpacks to more than the limit of {MAX_BYTES >> 30} GiB")
    members = {}
    for name in archive.namelist():
        with archive.open(name) as stream:
            array = np.lib.format.read_array(stream, allow_pickle=False)
        members[name.removesuffix(".npy")] = array
    if "format_version" not in members or "header" not in members:
        raise ModelFileError(f"{path} is not a {FORMAT}: it has no header")
    if not 1 <= (version := int(members["format_version"])) <= FORMAT_VERSION:
        raise ModelFileError(
            f"{path} has format version {version}, and this release reads versions 1 to "
            f"{FORMAT_VERSION}; a newer file needs a newer thermalblock-rb"
        )
    return members


def _unpack(path: PathLike, members: dict[str, Any]) -> ReducedModel:
    header = json.loads(members["header"].item())
    if header["format"] != FORMAT:
        raise ModelFileError(f"{path} is not a {FORMAT}")
    reader = HeaderReader(_CLASSES, members)
    rows = reader.value(header["ranges"], list[tuple[str, float, float, str]], "ranges")
    ranges = [Range(*row) for row in rows]
    names = {entry.name for entry in ranges}
    expressions = reader.value(header["expressions"], list[Any], "expressions")
    history = reader.value(header["history"], list[float | None], "history")
    model = ReducedModel(
        ranges,
        [from_json(entry, names) for entry in expressions],
        history=[math.inf if value is None else value for value in history],
        metadata=reader.value(header["metadata"], StoredMetadata, "metadata"),
        **{key: reader.field(ReducedModel, key, header.get(key)) for key in _AS_ANNOTATED},
    )
    check_consistent(model, str(path))
    _try_out(model)
    return model


def _try_out(model: ReducedModel) -> None:
    """A query finds numbers that no build can have left."""
    reference = model.metadata["reference"]
    if reference.keys() != set(model.parameters.names):
        raise DamageError("metadata.reference is no point of the model")
    model.parameters.points(reference)
    if not all(energy.is_finite() for energy in model.energies.values()):
        raise DamageError("a reduced matrix is far larger than its roughness allows")
    with suppress(NotCoerciveError, ParameterError):
        model.solve(reference)
        if model.transient is not None:
            model.simulate([0.0], reference)
