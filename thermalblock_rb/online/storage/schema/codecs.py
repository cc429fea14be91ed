"""Codecs: each checks and converts one kind of value between the JSON header and the program."""

import sys
from collections.abc import Mapping
from typing import Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from thermalblock_rb.arrays import Array
from thermalblock_rb.files.json_data import Json

T = TypeVar("T")
Plain = TypeVar("Plain", bool, int, str)

# An axis of an empty array takes no room in the file, but may take it in memory.
_LONGEST_EMPTY_AXIS = 2**16


class DamageError(Exception):
    """What is wrong with a file, for a caller that knows the file's name."""


def cannot_be(place: str, data: Json) -> DamageError:
    return DamageError(f"{place} cannot be {data!r:.60}")


class Source:
    """The arrays of a file that is being read. The header can use each of them once."""

    def __init__(self, members: Mapping[str, NDArray[np.generic]]) -> None:
        self._unused = dict(members)

    def take(self, name: str, place: str) -> Array:
        array = self._unused.pop(name, None)
        if array is None:
            raise DamageError(f"the array of {place} is missing, or is used twice")
        if array.dtype.kind != "f" or array.itemsize != 8 or not np.isfinite(array).all():
            raise DamageError(f"{place} is not an array of finite doubles")
        if not array.size and max(array.shape) > _LONGEST_EMPTY_AXIS:
            raise DamageError(f"{place} is empty, but has the shape {array.shape}")
        return np.asarray(array, dtype=float)


class Sink:
    """The arrays of a file that is being written, and the oldest version that can hold it."""

    def __init__(self, prefix: str = "array") -> None:
        self._prefix = prefix
        self.arrays: dict[str, Array] = {}
        self.version = 1

    def add(self, array: Array) -> str:
        name = f"{self._prefix}{len(self.arrays)}"
        self.arrays[name] = array
        return name


class Codec(Protocol[T]):
    def read(self, data: Json, place: str, source: Source) -> T:
        """The value, or a DamageError that names `place`."""

    def write(self, value: T, sink: Sink) -> Json: ...


class Exactly(Generic[Plain]):
    """A JSON value of just this type: true is no integer here, and neither is 1.0."""

    def __init__(self, kind: type[Plain]) -> None:
        self._kind: type[Plain] = kind

    def read(self, data: Json, place: str, source: Source) -> Plain:
        if isinstance(data, self._kind) and type(data) is self._kind:
            return data
        raise cannot_be(place, data)

    def write(self, value: Plain, sink: Sink) -> Json:
        return value


class FiniteNumber:
    def read(self, data: Json, place: str, source: Source) -> float:
        # JSON's true is an int to Python, and its integers have any length.
        if isinstance(data, bool) or not isinstance(data, int | float):
            raise cannot_be(place, data)
        if not abs(data) <= sys.float_info.max:
            raise cannot_be(place, data)
        return float(data)

    def write(self, value: float, sink: Sink) -> Json:
        return value


class StoredArray:
    """The header names a member of the archive: {"array": NAME}."""

    def read(self, data: Json, place: str, source: Source) -> Array:
        name = data.get("array") if isinstance(data, dict) else None
        if not isinstance(name, str):
            raise cannot_be(place, data)
        return source.take(name, place)

    def write(self, value: Array, sink: Sink) -> Json:
        return {"array": sink.add(value)}


class Unchecked:
    """Data that are only compared or handed on."""

    def read(self, data: Json, place: str, source: Source) -> Json:
        return data

    def write(self, value: Json, sink: Sink) -> Json:
        return value


class OrNull(Generic[T]):
    def __init__(self, codec: Codec[T]) -> None:
        self._codec = codec

    def read(self, data: Json, place: str, source: Source) -> T | None:
        return None if data is None else self._codec.read(data, place, source)

    def write(self, value: T | None, sink: Sink) -> Json:
        return None if value is None else self._codec.write(value, sink)


class ListOf(Generic[T]):
    def __init__(self, codec: Codec[T]) -> None:
        self._codec = codec

    def read(self, data: Json, place: str, source: Source) -> list[T]:
        if not isinstance(data, list):
            raise cannot_be(place, data)
        return [self._codec.read(item, f"{place}[{k}]", source) for k, item in enumerate(data)]

    def write(self, value: list[T], sink: Sink) -> Json:
        return [self._codec.write(item, sink) for item in value]


class DictOf(Generic[T]):
    def __init__(self, codec: Codec[T]) -> None:
        self._codec = codec

    def read(self, data: Json, place: str, source: Source) -> dict[str, T]:
        if not isinstance(data, dict):
            raise cannot_be(place, data)
        return {key: self._codec.read(item, f"{place}.{key}", source) for key, item in data.items()}

    def write(self, value: dict[str, T], sink: Sink) -> Json:
        return {key: self._codec.write(item, sink) for key, item in value.items()}


def entries(data: Json, count: int, place: str) -> list[Json]:
    """A list of just this length."""
    if not isinstance(data, list):
        raise cannot_be(place, data)
    if len(data) != count:
        raise DamageError(f"{place} has {len(data)} entries, not {count}")
    return data


FLAG = Exactly(bool)
INTEGER = Exactly(int)
TEXT = Exactly(str)
NUMBER = FiniteNumber()
ARRAY = StoredArray()
ANY_JSON = Unchecked()
