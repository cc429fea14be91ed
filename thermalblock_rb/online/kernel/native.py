"""Queries answered by the compiled kernel, where that has been built and is the faster way."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.compiled import kernel_of
from thermalblock_rb.online.kernel.packing import TILE, pack
from thermalblock_rb.online.models.interface import ReducedModel

# Multiplications in a query. Above these, BLAS makes up for NumPy's overhead: alone, in a batch.
_MOST_ALONE, _MOST_IN_BATCH = 15_000_000, 3_000_000
_ROWS = 2048  # for a thread at a time; Ctrl-C is seen between them
_MAX_THREADS = 8


class NativeSolver:
    """Its rows hold the error's bound, the norm, the energy's bound, the outputs and their bounds.

    It gives None for what it leaves to NumPy, which includes every query that is to be refused.
    """

    def __init__(self, model: ReducedModel) -> None:
        packed, module = pack(model, for_speed=True), kernel_of("online")
        fixed = _aligned(packed.data), model.steady.primal.lifting_products.tobytes(), packed.work
        self.one = partial(module.one, *fixed, model.parameters.names, tuple(model.output_names))
        self._many = partial(module.many, *fixed)
        self._length = 3 + 2 * len(model.steady.outputs)
        self._suits_batches = _cost(model) <= _MOST_IN_BATCH

    @staticmethod
    def of(model: ReducedModel) -> "NativeSolver | None":
        if kernel_of("online") is not None and _cost(model) <= _MOST_ALONE:
            return NativeSolver(model)
        return None

    def many(self, points: Array) -> Array | None:
        """[column, ...] for points of the shape (..., parameter)."""
        if not self._suits_batches:
            return None
        count = int(np.prod(points.shape[:-1]))
        flat = np.ascontiguousarray(points).reshape(count, points.shape[-1])
        rows, parts = np.empty((count, self._length)), range(0, count, _ROWS)

        def answer(start: int) -> bool:
            return bool(self._many(flat[start : start + _ROWS], rows[start : start + _ROWS]))

        if (threads := min(len(parts), _cores(), _MAX_THREADS)) > 1:
            with ThreadPoolExecutor(threads) as pool:
                is_done = all(pool.map(answer, parts))
        else:
            is_done = all(map(answer, parts))
        return (
            np.ascontiguousarray(rows.T).reshape(self._length, *points.shape[:-1])
            if is_done
            else None
        )


def _aligned(data: Array) -> Array:
    """A copy whose tiles are lines of the cache."""
    space = np.empty(len(data) + TILE)
    copy = space[-space.ctypes.data // 8 % TILE :][: len(data)]
    copy[:] = data
    return copy


def _cores() -> int:
    if (wanted := os.environ.get("THERMALBLOCK_RB_THREADS", "")).isdigit():
        return int(wanted)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _cost(model: ReducedModel) -> float:
    """At its worst, where the bound is sharpened."""
    cost = 0.0
    for system in (model.steady.primal, *(dual.system for dual in model.steady.duals)):
        n, terms, rank = system.size, len(system.matrices), system.ranks[-1]
        cost += n**3 / 6 + (terms * n * n + system.residual.size) / 2
        if (energy := model.steady.systems.energies.get(system)) is not None and energy.is_usable:
            cost += terms * rank * rank / 2 + rank**3 / 6
    return cost
