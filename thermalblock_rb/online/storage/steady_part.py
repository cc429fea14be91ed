"""A large transient model's file leaves out its steady problems, which repeat its `Dynamics`."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.arrays import Array
from thermalblock_rb.files.json_data import Json
from thermalblock_rb.online.models.at_rest import steady_systems
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.models.transient import TransientModel
from thermalblock_rb.online.storage.schema.codecs import DamageError, ListOf, Sink, Source
from thermalblock_rb.online.storage.schema.migrations import Header
from thermalblock_rb.online.storage.schema.records import DUAL, DYNAMICS, SYSTEM
from thermalblock_rb.online.transient.dynamics import Dynamics

SINCE = 4  # the version of the format that allows it
_WORTHWHILE = 2**21  # bytes; a model that would save less stays readable by older releases
_KEYS = ("primal", "duals")


def leave_out(model: ReducedModel, header: Header, sink: Sink) -> None:
    """From a header that `sink` has just taken, if reading will give back just the same."""
    if not isinstance(model, TransientModel):
        return
    stored: Json = [header[key] for key in _KEYS]
    names = _array_names(stored)
    if sum(sink.arrays[name].nbytes for name in names) < _WORTHWHILE:
        return
    derived = Sink()
    entries: Json = list(_entries(model.dynamics, derived).values())
    if _are_equal(stored, sink.arrays, entries, derived.arrays):  # not so after `truncate`
        for key in _KEYS:
            del header[key]
        for name in names:
            del sink.arrays[name]
        sink.version = max(sink.version, SINCE)


def put_back(header: Header, members: dict[str, NDArray[np.generic]]) -> None:
    """Into the header and the arrays of a file that has left them out."""
    if "transient" not in header or any(key in header for key in _KEYS):
        return
    dynamics = DYNAMICS.read(header["transient"], "transient", Source(members))
    terms = len(dynamics.system.matrices)
    if len(dynamics.adjoints) > terms or not all(0 <= q < terms for q in dynamics.adjoints):
        raise DamageError("transient.adjoints names terms that the system lacks")
    derived = Sink(prefix="derived")
    header.update(_entries(dynamics, derived))
    members.update(derived.arrays)


def _entries(dynamics: Dynamics, sink: Sink) -> dict[str, Json]:
    primal, duals = steady_systems(dynamics)
    return dict(
        zip(_KEYS, [SYSTEM.write(primal, sink), ListOf(DUAL).write(duals, sink)], strict=True)
    )


def _array_names(data: Json) -> list[str]:
    if isinstance(data, dict) and isinstance(name := data.get("array"), str):
        return [name]
    if isinstance(data, dict):
        data = list(data.values())
    return [name for part in data for name in _array_names(part)] if isinstance(data, list) else []


def _are_equal(
    first: Json, first_arrays: Mapping[str, Array], second: Json, second_arrays: Mapping[str, Array]
) -> bool:
    """Whether two parts of headers hold the same, whatever their arrays are called."""

    def same(a: Json, b: Json) -> bool:
        if isinstance(a, dict) and isinstance(b, dict) and a.keys() == b.keys():
            if "array" in a:
                return np.array_equal(first_arrays[str(a["array"])], second_arrays[str(b["array"])])
            return all(same(a[key], b[key]) for key in a)
        if isinstance(a, list) and isinstance(b, list):
            return len(a) == len(b) and all(map(same, a, b))
        return a == b

    return same(first, second)
