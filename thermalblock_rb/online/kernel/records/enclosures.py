"""A model's enclosures as an array of their own, for `read_hypercircle` in enclosures.c."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from thermalblock_rb.arrays import Array
from thermalblock_rb.online.enclosures.fields import ReducedFields
from thermalblock_rb.online.enclosures.hypercircle import Drive, Hypercircle
from thermalblock_rb.online.enclosures.outputs import EnclosedOutputs
from thermalblock_rb.online.kernel.kinds import Kind
from thermalblock_rb.online.kernel.records.buffer import TILE, Buffer, padded
from thermalblock_rb.online.kernel.records.steps import Steps

ENCLOSURE_KINDS = [
    Kind(Hypercircle, "ranges names drives potentials fluxes load_sizes", ignored="expressions"),
    Kind(Drive, "drops loads offsets start"),
    Kind(ReducedFields, "ends coordinates rounding forces lifted"),
]
BAND = 4  # RB_BAND
_HEAD_LENGTH = 21  # ENCLOSURE_HEAD_LENGTH


def enclosure_array(enclosed: EnclosedOutputs, steps: Steps, formulas: Steps) -> Array:
    """The head and all records. `steps` give the coefficients of the hypercircle."""
    circle = enclosed.circle
    buffer = Buffer([])
    buffer.append(np.zeros(_HEAD_LENGTH))
    head = [
        len(circle.ranges),
        len(enclosed.names),
        len(circle.expressions),
        len(circle.potentials.ends),
        len(circle.drives),
        buffer.append(np.transpose([entry.limits for entry in circle.ranges])),
        buffer.append(steps.record),
        buffer.append(formulas.record),
        buffer.append(*map(_drive, circle.drives)),
        buffer.append(circle.potentials.forces, circle.load_sizes),
        buffer.append(*_bands(circle)),
        buffer.append([enclosed.names.index(name) for name in circle.names]),
        *_append_fields(buffer, circle.potentials),
        *_append_fields(buffer, circle.fluxes),
    ]
    buffer.append(np.zeros(TILE))  # the last tile of a row may reach past its end
    data = buffer.array()
    data[:_HEAD_LENGTH] = [len(data), *head]
    return data


def _drive(drive: Drive) -> list[int]:
    return [len(drive.drops), *drive.drops, len(drive.loads), *drive.loads, drive.offsets]


def _append_fields(buffer: Buffer, fields: ReducedFields) -> list[int]:
    """Returns what `read_fields` takes."""
    equations = buffer.append(*_equations(fields))
    return [fields.lifted, fields.lifted + fields.size, equations, buffer.append(fields.rounding)]


def _equations(fields: ReducedFields) -> Iterator[Array]:
    """For each free vector: its row from the diagonal's tile on, and then its right-hand side."""
    lifted, n = fields.lifted, fields.size
    squares = np.pad(fields.grams[:, lifted:], [(0, 0), (0, 0), (0, padded(n) - n)])
    for i in range(n):
        yield squares[:, i, i // TILE * TILE :]
        yield -fields.grams[:, :lifted, i]
        yield fields.forces[:, lifted + i]


def _bands(circle: Hypercircle) -> Iterator[ArrayLike]:
    """For each term the number of its bands, then each for the potentials and the fluxes."""
    both = circle.potentials.coordinates, circle.fluxes.coordinates
    is_used = both[0].any(axis=1) | both[1].any(axis=1)
    for start, end in pairwise([0, *circle.potentials.ends]):
        rows = start + np.flatnonzero(is_used[start:end])
        firsts = range(0, len(rows), BAND)
        yield len(firsts)
        for first in firsts:
            for coordinates in both:
                yield from _band(coordinates[rows[first : first + BAND]])


def _band(rows: Array) -> Iterator[ArrayLike]:
    """By vectors, without those at either end that are zero here: a term's rows are triangular."""
    used = np.flatnonzero(rows.any(axis=0))
    first, stop = (used[0], used[-1] + 1) if len(used) else (0, 0)
    columns = np.zeros((stop - first, BAND))
    columns[:, : len(rows)] = rows[:, first:stop].T
    yield [first, len(columns)]
    yield columns
