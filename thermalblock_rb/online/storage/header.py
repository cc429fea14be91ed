"""The JSON header of a model file as objects, with each value of the type that its field has."""

import sys
from collections.abc import Mapping
from functools import cache
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints, is_typeddict

import numpy as np

from thermalblock_rb.arrays import Array

# An axis of an empty array takes no room in the file, but may take it in memory.
_LONGEST_EMPTY_AXIS = 2**16

_hints = cache(get_type_hints)


class DamageError(Exception):
    """What is wrong with a file, for a caller that knows the file's name."""


class HeaderReader:
    """Reads values by their annotations, which so are the only description of the format.

    Args:
        classes: The dataclasses that the file may name, by their stored names.
        members: The file's arrays by their names. Each can be used once.
    """

    def __init__(self, classes: Mapping[str, type], members: Mapping[str, np.ndarray]) -> None:
        self._classes = classes
        self._unused = dict(members)

    def field(self, owner: type, name: str, data: object, prefix: str = "") -> Any:
        """`data` as the value of this field of a dataclass or a TypedDict."""
        if name not in _hints(owner):
            raise DamageError(f"{prefix}{name} is no field of the format")
        return self.value(data, _hints(owner)[name], prefix + name)

    def value(self, data: object, kind: Any, place: str) -> Any:
        """`data` as a value of the annotation `kind`. `place` names it in a refusal."""
        options = get_args(kind) if get_origin(kind) in (UnionType, Union) else (kind,)
        for option in options:
            if self._is_written_as(data, option):
                return self._converted(data, option, place)
        raise DamageError(f"{place} cannot be {data!r:.60}")

    def _is_written_as(self, data: object, kind: Any) -> bool:
        if kind is Any:
            return True
        if kind is float:
            return isinstance(data, int | float) and _is_finite_number(data)
        if kind in (bool, int, str, NoneType):
            return type(data) is kind
        if get_origin(kind) in (list, tuple):
            return isinstance(data, list)
        if not isinstance(data, dict):
            return False
        if kind == Array:
            return isinstance(data.get("array"), str)
        if get_origin(kind) is dict or is_typeddict(kind):
            return True
        return self._classes.get(str(data.get("class"))) is kind

    def _converted(self, data: Any, kind: Any, place: str) -> Any:
        origin, parts = get_origin(kind), get_args(kind)
        if kind is float:
            return float(data)
        if kind == Array:
            return self._array(data["array"], place)
        if origin is list:
            return [self.value(item, parts[0], f"{place}[{k}]") for k, item in enumerate(data)]
        if origin is tuple:
            if len(data) != len(parts):
                raise DamageError(f"{place} has {len(data)} entries, not {len(parts)}")
            return tuple(self.value(x, part, place) for x, part in zip(data, parts, strict=True))
        if origin is dict:
            return {k: self.value(item, parts[1], f"{place}.{k}") for k, item in data.items()}
        if is_typeddict(kind):
            return self._record(data, kind, place)
        if kind in self._classes.values():
            return self._instance(data, kind, place)
        return data

    def _record(self, data: dict[str, Any], kind: Any, place: str) -> dict[str, Any]:
        """Keys that this release does not know are kept as they are."""
        if missing := sorted(kind.__required_keys__ - data.keys()):
            raise DamageError(f"{place} has no {missing[0]}")
        known = data.keys() & _hints(kind).keys()
        return data | {key: self.field(kind, key, data[key], f"{place}.") for key in sorted(known)}

    def _instance(self, data: dict[str, Any], kind: type, place: str) -> Any:
        data = {k.replace("roughness", "diagonal_norms"): v for k, v in data.items()}
        names = [name for name in data if name != "class"]
        content = {name: self.field(kind, name, data[name], f"{place}.") for name in names}
        try:
            return kind(**content)
        except (TypeError, ValueError, IndexError) as error:  # each class checks its own shapes
            raise DamageError(f"in {place}, {error}") from None

    def _array(self, name: str, place: str) -> Array:
        if (array := self._unused.pop(name, None)) is None:
            raise DamageError(f"the array of {place} is missing, or is used twice")
        if array.dtype.kind != "f" or array.itemsize != 8 or not np.isfinite(array).all():
            raise DamageError(f"{place} is not an array of finite doubles")
        if not array.size and max(array.shape) > _LONGEST_EMPTY_AXIS:
            raise DamageError(f"{place} is empty, but has the shape {array.shape}")
        return np.asarray(array, dtype=float)


def _is_finite_number(number: float) -> bool:
    """JSON's true is an int to Python, and its integers have any length."""
    return not isinstance(number, bool) and abs(number) <= sys.float_info.max
