"""Lists of the kinds of model parts that a second implementation, such as the C kernel, knows.

A subclass or a further field may change a result or its bound. Code that does not call the part's
own methods would pass over that in silence, so it must decline whatever is not on its list.
"""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Concatenate, Generic, NamedTuple, ParamSpec, TypeVar

import numpy as np

from thermalblock_rb.errors import InputError

_Part = TypeVar("_Part")
_Context = ParamSpec("_Context")
_Packed = TypeVar("_Packed")

_PLAIN_DATA = (str, int, float, np.generic, np.ndarray, type(None))


class UnknownKindError(InputError):
    """A model has a part that only NumPy can evaluate. The message names it."""


class Kind(NamedTuple):
    """A dataclass or a named tuple, with all of its fields. A subclass is another kind."""

    cls: type
    fields: str  # their names, with spaces between
    ignored: str = ""  # further fields, whose contents need not be on the list


class AllowList:
    """The kinds that `reader` knows."""

    def __init__(self, reader: str, kinds: Iterable[Kind]) -> None:
        self._reader = reader
        self._kinds = {kind.cls: kind for kind in kinds}

    def require(self, part: object, place: str = "model") -> None:
        """Raise UnknownKindError unless `part` and all that it holds are on the list."""
        if isinstance(part, _PLAIN_DATA):
            return
        if type(part) is list or type(part) is tuple:
            for k, item in enumerate(part):
                self.require(item, f"{place}[{k}]")
            return
        name = type(part).__name__
        kind = self._kinds.get(type(part))
        if kind is None:
            raise UnknownKindError(f"{self._reader} does not know the kind {name}, of {place}")
        further = _field_names(part).difference(kind.fields.split(), kind.ignored.split())
        if further:
            raise UnknownKindError(
                f"{self._reader} does not know the field {min(further)} of {name}, in {place}"
            )
        for field in kind.fields.split():
            self.require(getattr(part, field), f"{place}.{field}")


class Packers(Generic[_Context, _Packed]):
    """One function for each kind of a family, such as the outputs."""

    def __init__(self) -> None:
        self.kinds: list[Kind] = []
        self._functions: dict[type, Callable[..., _Packed]] = {}

    def register(
        self, cls: type[_Part], fields: str, ignored: str = ""
    ) -> Callable[
        [Callable[Concatenate[_Part, _Context], _Packed]],
        Callable[Concatenate[_Part, _Context], _Packed],
    ]:
        """A decorator for the function that packs this `Kind`."""

        def add(
            function: Callable[Concatenate[_Part, _Context], _Packed],
        ) -> Callable[Concatenate[_Part, _Context], _Packed]:
            self.kinds.append(Kind(cls, fields, ignored))
            self._functions[cls] = function
            return function

        return add

    def pack(self, part: object, /, *args: _Context.args, **kwargs: _Context.kwargs) -> _Packed:
        """`part` has passed an `AllowList` of these kinds."""
        return self._functions[type(part)](part, *args, **kwargs)


def _field_names(part: object) -> set[str]:
    if dataclasses.is_dataclass(part):
        return {field.name for field in dataclasses.fields(part)}
    return set(vars(type(part))["_fields"])
