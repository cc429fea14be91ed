"""Codecs for the values that have a compact form of their own in the header."""

import math

from thermalblock_rb.files.json_data import Json
from thermalblock_rb.online.parameters.expression import Expression, from_json
from thermalblock_rb.online.parameters.ranges import Range
from thermalblock_rb.online.provenance import StoredFingerprint
from thermalblock_rb.online.storage.schema.codecs import (
    ANY_JSON,
    NUMBER,
    TEXT,
    DamageError,
    DictOf,
    ListOf,
    Sink,
    Source,
    cannot_be,
    entries,
)


class RangeRow:
    """[name, low, high, scale]."""

    def read(self, data: Json, place: str, source: Source) -> Range:
        name, low, high, scale = entries(data, 4, place)
        return Range(
            TEXT.read(name, place, source),
            NUMBER.read(low, place, source),
            NUMBER.read(high, place, source),
            TEXT.read(scale, place, source),
        )

    def write(self, value: Range, sink: Sink) -> Json:
        return [value.name, value.low, value.high, value.scale]


class _EveryName:
    """The model checks that the names in its coefficients are its parameters."""

    def __contains__(self, name: object) -> bool:
        return True


class Coefficient:
    """A number, a parameter's name, or [operation, operands...]."""

    def read(self, data: Json, place: str, source: Source) -> Expression:
        try:
            return from_json(data, _EveryName())
        except ValueError as error:
            raise DamageError(f"in {place}, {error}") from None

    def write(self, value: Expression, sink: Sink) -> Json:
        return value


class BoundOrNull:
    """JSON has no infinity, so a bound that is not known is null."""

    def read(self, data: Json, place: str, source: Source) -> float:
        return math.inf if data is None else NUMBER.read(data, place, source)

    def write(self, value: float, sink: Sink) -> Json:
        return value if math.isfinite(value) else None


class _Sketch:
    """[projection, scale]."""

    def read(self, data: Json, place: str, source: Source) -> tuple[float, float]:
        projection, scale = entries(data, 2, place)
        return NUMBER.read(projection, place, source), NUMBER.read(scale, place, source)

    def write(self, value: tuple[float, float], sink: Sink) -> Json:
        return list(value)


class Fingerprint:
    """{"exact": {...}, "sketches": {...}}, each by the words for what would differ."""

    _EXACT = DictOf(ANY_JSON)
    _SKETCHES = DictOf(ListOf(_Sketch()))

    def read(self, data: Json, place: str, source: Source) -> StoredFingerprint:
        if not isinstance(data, dict):
            raise cannot_be(place, data)
        return StoredFingerprint(
            exact=self._EXACT.read(data.get("exact"), f"{place}.exact", source),
            sketches=self._SKETCHES.read(data.get("sketches"), f"{place}.sketches", source),
        )

    def write(self, value: StoredFingerprint, sink: Sink) -> Json:
        return {"exact": value["exact"], "sketches": self._SKETCHES.write(value["sketches"], sink)}
