"""Queries answered by the compiled kernel, where that is built, knows the model and is faster."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from thermalblock_rb.arrays import Array, PerQuery
from thermalblock_rb.compiled import kernel_of
from thermalblock_rb.online.kernel.kinds import UnknownKindError
from thermalblock_rb.online.kernel.packing import PackedEnclosures, pack, pack_enclosures
from thermalblock_rb.online.kernel.records.buffer import TILE
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.models.solver import FIRST_OUTPUT, SteadySolver
from thermalblock_rb.online.parameters.values import Values

# Multiplications in a query. Above these, BLAS makes up for NumPy's overhead.
_MOST_ALONE = 15_000_000
_MOST_IN_BATCH = 3_000_000
_ROWS = 2048  # for a thread at a time; Ctrl-C is seen between them
_MAX_THREADS = 8  # for one batch, however many cores there are

_ByName = dict[str, float]
# The parameters, the error's bound, the norm, the outputs, their bounds and the energy's bound.
Answer = tuple[_ByName, float, float, _ByName, _ByName, float]


class NativeSolver:
    """Answers steady queries as `SteadySolver` does, in C.

    It gives None for what it leaves to NumPy, which includes every query that is to be refused.

    Attributes:
        one: Answers a dict with just a float or an int for each parameter, with all outputs.
    """

    one: Callable[[Values], Answer | None]
    _fill_rows: Callable[[Array, Array], bool]

    def __init__(self, model: ReducedModel) -> None:
        packed = pack(model, for_speed=True)
        kernel = kernel_of("online")
        assert kernel is not None, "`of` has asked for it"
        self.one, self._fill_rows = kernel.bind(
            _aligned(packed.data),
            model.steady.primal.lifting_products.tobytes(),
            packed.work,
            tuple(model.parameters.names),
            tuple(model.output_names),
        )
        names = model.output_names
        self._row_length = FIRST_OUTPUT + 2 * len(names)
        solved = [FIRST_OUTPUT + names.index(name) for name in model.completion.solved]
        self._solver_columns = [*range(FIRST_OUTPUT), *solved, *(k + len(names) for k in solved)]
        self._suits_batches = _cost(model.steady) <= _MOST_IN_BATCH

    @staticmethod
    def of(model: ReducedModel) -> "NativeSolver | None":
        """None if NumPy is to answer all queries of this model."""
        if kernel_of("online") is None or _cost(model.steady) > _MOST_ALONE:
            return None
        try:
            return NativeSolver(model)
        except UnknownKindError:
            return None

    def threads(self, count: int) -> int:
        """How many would share a batch of this many rows; 0 if it is left to NumPy."""
        return _threads(count) if self._suits_batches else 0

    def many(self, points: Array) -> Array | None:
        """[column, ...] for points of the shape (..., parameter): the solver's, with no formula."""
        if not self._suits_batches:
            return None
        rows = _rows_at(points, self._fill_rows, self._row_length)
        if rows is None:
            return None
        columns = np.ascontiguousarray(rows.T[self._solver_columns])
        return columns.reshape(len(columns), *points.shape[:-1])


class NativeEnclosures:
    """Gives enclosures as `EnclosedOutputs` does, in C, and None for what it leaves to NumPy.

    It takes any size, since it skips the zeros of the coordinates, and BLAS does not.

    Attributes:
        one: The two ends by name, for a dict with just a float or an int for each parameter.
    """

    one: Callable[[Values], dict[str, tuple[PerQuery, PerQuery]] | None]
    _fill_rows: Callable[[Array, Array], bool]

    def __init__(self, packed: PackedEnclosures, parameters: list[str]) -> None:
        kernel = kernel_of("online")
        assert kernel is not None, "`of` has asked for it"
        self.one, self._fill_rows = kernel.bind_enclosures(
            _aligned(packed.data), packed.work, tuple(parameters), tuple(packed.names)
        )
        self._names = packed.names

    @staticmethod
    def of(model: ReducedModel) -> "NativeEnclosures | None":
        """None if the model has no enclosures, or NumPy is to give them all."""
        if kernel_of("online") is None:
            return None
        try:
            packed = pack_enclosures(model)
        except UnknownKindError:
            return None
        return None if packed is None else NativeEnclosures(packed, list(model.parameters.names))

    def many(self, points: Array) -> dict[str, tuple[Array, Array]] | None:
        """The low and the high ends at rows of points."""
        rows = _rows_at(points, self._fill_rows, 2 * len(self._names))
        if rows is None:
            return None
        lows, highs = np.split(np.ascontiguousarray(rows.T), 2)
        return dict(zip(self._names, zip(lows, highs, strict=True), strict=True))


def _rows_at(points: Array, fill_rows: Callable[[Array, Array], bool], length: int) -> Array | None:
    """[point, column] for points of the shape (..., parameter). None if one was not answered."""
    count = math.prod(points.shape[:-1])
    flat = np.ascontiguousarray(points).reshape(count, points.shape[-1])
    rows = np.empty((count, length))

    def answer(start: int) -> bool:
        return fill_rows(flat[start : start + _ROWS], rows[start : start + _ROWS])

    return rows if _all_in_threads(answer, range(0, count, _ROWS), _threads(count)) else None


def _threads(count: int) -> int:
    return 1 if count <= _ROWS else min(math.ceil(count / _ROWS), _cores(), _MAX_THREADS)


def _all_in_threads(answer: Callable[[int], bool], starts: range, threads: int) -> bool:
    if threads <= 1:
        return all(map(answer, starts))
    with ThreadPoolExecutor(threads) as pool:
        return all(pool.map(answer, starts))


def _aligned(data: Array) -> Array:
    """A copy whose tiles are lines of the cache."""
    space = np.empty(len(data) + TILE)
    start = -space.ctypes.data // space.itemsize % TILE
    copy = space[start : start + len(data)]
    copy[:] = data
    return copy


def _cores() -> int:
    wanted = os.environ.get("THERMALBLOCK_RB_THREADS", "")
    if wanted.isdigit():
        return int(wanted)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _cost(steady: SteadySolver) -> float:
    """The multiplications of a query at its worst, where the bound is sharpened."""
    cost = 0.0
    for system in (steady.primal, *(dual.system for dual in steady.duals)):
        terms = len(system.matrices)
        rank = system.ranks[-1]
        cost += system.multiplications
        energy = steady.systems.energies.get(system)
        if energy is not None and energy.is_usable:
            cost += terms * rank * rank / 2 + rank**3 / 6
    return cost
