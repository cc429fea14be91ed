"""The model file: a JSON header and float arrays in one .npz (docs/reference/files.md)."""

import json
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import ModelFileError, NotCoerciveError, ParameterError
from thermalblock_rb.files.atomic import PathLike, replacing
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.storage import steady_part
from thermalblock_rb.online.storage.schema.codecs import DamageError, Sink, Source
from thermalblock_rb.online.storage.schema.migrations import (
    Header,
    lower_to,
    newest_version,
    raise_from,
)
from thermalblock_rb.online.storage.schema.records import MODEL

FORMAT = "thermalblock-rb model"
MAX_BYTES = 2**31
_LARGE = 2**16  # bytes of an array; a smaller one is stored as it is
_MOSTLY_FULL = 0.75  # and so is one with more nonzeros than this, since digits do not compress

Members = dict[str, NDArray[np.generic]]


class Encoded(NamedTuple):
    """A model as its file holds it."""

    version: int
    header: Header
    arrays: dict[str, Array]


def beside(path: PathLike, suffix: str) -> Path:
    """The name of a file that belongs to the model at `path`."""
    path = Path(path)
    return path.with_name(path.name.removesuffix(".npz") + suffix)


def encode(model: ReducedModel) -> Encoded:
    """In the oldest version that can hold it in about as few bytes."""
    sink = Sink()
    header = MODEL.write(model, sink)
    steady_part.leave_out(model, header, sink)
    lower_to(sink.version, header)
    return Encoded(sink.version, header, sink.arrays)


def write_model(model: ReducedModel, path: PathLike) -> None:
    version, header, arrays = encode(model)
    text = json.dumps({"format": FORMAT, **header}, allow_nan=False)
    members: Members = {"format_version": np.array(version), "header": np.array(text.encode())}
    with replacing(path) as stream, zipfile.ZipFile(stream, "w", compresslevel=1) as archive:
        for name, array in (members | arrays).items():
            archive.compression = zipfile.ZIP_DEFLATED if _deflates(array) else zipfile.ZIP_STORED
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def _deflates(array: NDArray[np.generic]) -> bool:
    """Whether that is worth its time, as for a residual, which is a triangle."""
    return array.nbytes >= _LARGE and int(np.count_nonzero(array)) <= _MOSTLY_FULL * array.size


def read_model(path: PathLike) -> ReducedModel:
    try:
        stream = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise ModelFileError(f"cannot read the model {path}: {error.strerror}") from None
    try:
        with stream, zipfile.ZipFile(stream) as archive:
            return _decode(path, _members(path, archive))
    except ModelFileError:
        raise
    except DamageError as error:
        raise ModelFileError(f"{path} is damaged: {error}") from None
    except Exception as error:  # damage shows in a dozen ways, from zlib to a wrong shape
        if isinstance(error, zipfile.BadZipFile) and Path(path).suffix == ".toml":
            mend = "make one with `thermalblock-rb build`, or with rb.load_case and rb.reduce"
            raise ModelFileError(f"{path} is a case file, not a {FORMAT}: {mend}") from None
        cause = f"{type(error).__name__}: {error}"
        raise ModelFileError(f"{path} is damaged or is not a {FORMAT} ({cause})") from None


def _members(path: PathLike, archive: zipfile.ZipFile) -> Members:
    if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
        raise ModelFileError(f"{path} unpacks to more than the limit of {MAX_BYTES >> 30} GiB")
    members = {}
    for name in archive.namelist():
        with archive.open(name) as stream:
            array = np.lib.format.read_array(stream, allow_pickle=False)
        members[name.removesuffix(".npy")] = array
    if "format_version" not in members or "header" not in members:
        raise ModelFileError(f"{path} is not a {FORMAT}: it has no header")
    return members


def _decode(path: PathLike, members: Members) -> ReducedModel:
    version = int(members["format_version"])
    if not 1 <= version <= newest_version():
        raise ModelFileError(
            f"{path} has format version {version}, and this release reads versions 1 to "
            f"{newest_version()}; a newer file needs a newer thermalblock-rb"
        )
    header = json.loads(members["header"].item())
    if header.pop("format") != FORMAT:
        raise ModelFileError(f"{path} is not a {FORMAT}")
    raise_from(version, header)
    if version >= steady_part.SINCE:
        steady_part.put_back(header, members)
    model = MODEL.read(header, "", Source(members))
    model.check_consistent(str(path))
    _try_out(model)
    return model


def _try_out(model: ReducedModel) -> None:
    """A query finds numbers that no build can have left."""
    reference = model.provenance.reference
    if reference.keys() != set(model.parameters.names):
        raise DamageError("metadata.reference is no point of the model")
    model.parameters.points(reference)
    if not all(energy.is_finite() for energy in model.steady.systems.energies.values()):
        raise DamageError("a reduced matrix is far larger than its roughness allows")
    with suppress(NotCoerciveError, ParameterError):
        model.try_out()
