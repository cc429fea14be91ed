"""Codecs for JSON objects. They tie the file's keys to a class's attributes, so each may change."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Generic, Protocol, TypeVar

from thermalblock_rb.files.json_data import Json
from thermalblock_rb.online.storage.schema.codecs import (
    Codec,
    DamageError,
    Sink,
    Source,
    cannot_be,
)

T = TypeVar("T")
Kind = TypeVar("Kind", covariant=True)
JsonObject = Mapping[str, Json]


class Part(Protocol):
    """One attribute of a class, and the keys of a JSON object that hold it."""

    attribute: str
    keys: tuple[str, ...]

    def read(self, data: JsonObject, place: str, source: Source) -> object:
        """The attribute's value, from the whole object at `place`."""

    def write(self, owner: object, sink: Sink) -> JsonObject:
        """The entries for this attribute of `owner`."""


class Field(Generic[T]):
    """The entry `key`. Give `attribute` if the class calls it something else."""

    def __init__(self, key: str, codec: Codec[T], attribute: str | None = None) -> None:
        self.attribute = attribute or key
        self.keys: tuple[str, ...] = (key,)
        self._key = key
        self._codec = codec

    def read(self, data: JsonObject, place: str, source: Source) -> object:
        if self._key not in data:
            raise DamageError(f"{place or 'the header'} has no {self._key}")
        return self._codec.read(data[self._key], _below(place, self._key), source)

    def write(self, owner: object, sink: Sink) -> JsonObject:
        return {self._key: self._codec.write(getattr(owner, self.attribute), sink)}


class OptionalField(Field[T]):
    """An entry that is left out where the attribute is None."""

    def read(self, data: JsonObject, place: str, source: Source) -> object:
        return None if data.get(self._key) is None else super().read(data, place, source)

    def write(self, owner: object, sink: Sink) -> JsonObject:
        return {} if getattr(owner, self.attribute) is None else super().write(owner, sink)


class OptionalList(Field[list[T]]):
    """A list that is left out where it is empty."""

    def read(self, data: JsonObject, place: str, source: Source) -> object:
        return super().read(data, place, source) if self._key in data else []

    def write(self, owner: object, sink: Sink) -> JsonObject:
        return super().write(owner, sink) if getattr(owner, self.attribute) else {}


class Inline(Generic[T]):
    """An attribute whose own entries stand among its owner's."""

    def __init__(self, attribute: str, record: "Record[T]") -> None:
        self.attribute = attribute
        self.keys = tuple(record.keys)
        self._record = record

    def read(self, data: JsonObject, place: str, source: Source) -> object:
        own = {key: data[key] for key in self.keys if key in data}
        return self._record.read(own, place, source)

    def write(self, owner: object, sink: Sink) -> JsonObject:
        return self._record.write(getattr(owner, self.attribute), sink)


class Record(Generic[Kind]):
    """An instance of `cls` as a JSON object.

    Args:
        cls: The class. It checks the shapes of its own arrays when it is made.
        parts: One for each argument of its constructor, so that none is lost in a file.
        name: Stored under the key "class", if given.
        since: The version of the format that brought this record.
        rest: An attribute that keeps unknown entries. Without one, those are refused.
    """

    def __init__(
        self,
        cls: type[Kind],
        parts: Sequence[Part],
        *,
        name: str | None = None,
        since: int = 1,
        rest: str | None = None,
    ) -> None:
        self.cls: type[Kind] = cls
        self.name = name
        self.keys = [key for part in parts for key in part.keys]
        self._parts = parts
        self._since = since
        self._rest = rest
        stored = {part.attribute for part in parts} | ({rest} if rest else set())
        if unmatched := stored ^ inspect.signature(cls).parameters.keys():
            raise TypeError(f"the schema and {cls.__name__} disagree on {sorted(unmatched)}")

    def describes(self, data: JsonObject) -> bool:
        """Whether an object names this "class" or, if the record has no name, has its keys."""
        if self.name is not None:
            return data.get("class") == self.name
        kinds = (OptionalField, OptionalList)
        optional = [part.keys for part in self._parts if isinstance(part, kinds)]
        return data.keys() >= set(self.keys).difference(*optional)

    def read(self, data: Json, place: str, source: Source) -> Kind:
        if not isinstance(data, dict) or (self.name is not None and not self.describes(data)):
            raise cannot_be(place, data)
        content = {part.attribute: part.read(data, place, source) for part in self._parts}
        known = self.keys if self.name is None else ["class", *self.keys]
        unknown = {key: value for key, value in data.items() if key not in known}
        if self._rest is not None:
            content[self._rest] = unknown
        elif unknown:
            raise DamageError(f"{_below(place, min(unknown))} is no field of the format")
        try:
            return self.cls(**content)
        except (TypeError, ValueError, IndexError) as error:
            raise DamageError(f"in {place or 'the header'}, {error}") from None

    def write(self, value: object, sink: Sink) -> dict[str, Json]:
        if type(value) is not self.cls:  # a subclass would come back as its parent
            raise _no_place_for(value)
        sink.version = max(sink.version, self._since)
        data: dict[str, Json] = {} if self.name is None else {"class": self.name}
        for part in self._parts:
            data.update(part.write(value, sink))
        if self._rest is not None:
            data.update(getattr(value, self._rest))
        return data


class OneOf(Generic[Kind]):
    """A value of any of several kinds. Where several describe it, the one with most keys does."""

    def __init__(self, *records: Record[Kind]) -> None:
        self.records = list(records)

    def read(self, data: Json, place: str, source: Source) -> Kind:
        if not isinstance(data, dict):
            raise cannot_be(place, data)
        matching = [record for record in self.records if record.describes(data)]
        if not matching:
            raise cannot_be(place or "the header", data)
        return max(matching, key=lambda record: len(record.keys)).read(data, place, source)

    def write(self, value: object, sink: Sink) -> dict[str, Json]:
        for record in self.records:
            if type(value) is record.cls:
                return record.write(value, sink)
        raise _no_place_for(value)


def _below(place: str, key: str) -> str:
    return f"{place}.{key}" if place else key


def _no_place_for(value: object) -> TypeError:
    return TypeError(f"the model file's schema has no record for {type(value).__name__}")
