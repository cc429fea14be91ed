"""A reduced system with its residual, for `read_system` in system.c."""

from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.online.energy import EnergyNorm
from thermalblock_rb.online.kernel.kinds import Kind
from thermalblock_rb.online.kernel.records.buffer import TILE, Buffer, padded
from thermalblock_rb.online.system import ReducedSystem

_ROWS_AT_ONCE = 4  # `expanded` adds this many rows of the residual in one pass

SYSTEM = Kind(
    ReducedSystem,
    "symmetric lifted matrices loads load_magnitudes diagonal_norms lifting_products "
    "residual ranks defects noise bias",
)


class _Sharpening(NamedTuple):
    """What the bound in the energy norm needs."""

    contrast: float  # above which it is used; 0 for never
    stiffnesses: Array  # empty if the kernel is to form them itself
    arrays: list[Array]


def append_system(
    buffer: Buffer, system: ReducedSystem, energy: EnergyNorm | None, *, for_speed: bool
) -> int:
    """Returns where the record starts."""
    rank = system.ranks[-1]
    residual = np.pad(system.residual, ((0, 0), (0, padded(rank) - rank)))
    lengths = _stored_lengths(residual)
    sharpening = _sharpening(energy, rank, for_speed=for_speed)
    start = buffer.append(
        [system.symmetric, system.lifted, system.size, len(system.matrices)],
        [len(system.loads), rank],
        *(system.matrices, system.loads, system.load_magnitudes, system.diagonal_norms),
        *(system.defects, system.noise, system.bias, system.nonzero),
        np.cumsum([0, *lengths]),
        [sharpening.contrast, sharpening.stiffnesses.size > 0],
    )
    gap = -(buffer.length + 1) % TILE  # so that the rows start at a tile
    rows = residual[np.arange(residual.shape[1]) < lengths[:, None]]
    buffer.append([gap], np.zeros(gap), rows, sharpening.stiffnesses, *sharpening.arrays)
    return start


def _stored_lengths(residual: Array) -> Indices:
    """Rows are cut after their last nonzero tile, to one length for those that go together."""
    ends = np.where(residual != 0, np.arange(1, 1 + residual.shape[1]), 0).max(axis=1, initial=0)
    groups = np.pad(ends, (0, -len(ends) % _ROWS_AT_ONCE)).reshape(-1, _ROWS_AT_ONCE)
    longest = groups.max(axis=1)
    return np.repeat(longest + -longest % TILE, _ROWS_AT_ONCE)[: len(ends)]


def _sharpening(energy: EnergyNorm | None, rank: int, *, for_speed: bool) -> _Sharpening:
    stiffnesses = np.zeros(0)
    if energy is None or not energy.is_usable:
        return _Sharpening(0.0, stiffnesses, [])
    if for_speed:
        stiffnesses = np.pad(energy.stiffnesses, ((0, 0), (0, 0), (0, padded(rank + 1) - rank)))
    arrays = [energy.scales, energy.margins, energy.shifts, energy.roots.mT]
    return _Sharpening(energy.contrast, stiffnesses, arrays)
