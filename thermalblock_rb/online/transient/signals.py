"""A history as the inputs of the reduced system: fixed ports, each times a signal."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.online.histories.history import History
from thermalblock_rb.online.transient.dynamics import Dynamics


class Chunk(NamedTuple):
    """Some rows of the signals, each with the step that ends at it. A jump has no slope."""

    rows: slice
    lengths: Array  # [time]
    signals: Array  # [time, input]
    changes: Array
    slopes: Array


class Signals(NamedTuple):
    """Input 0 is all the first values together; the others are changes from those.

    So an initial state that balances the loads cancels before any norm is taken.
    """

    times: Array
    ports: Array  # [input, load or lifting], each at most one in size
    values: Array  # [time, input]; differences are taken of these, so that no slope loses digits
    origins: Array  # [input]: a signal is its values less this
    before: Array  # [input]: the values before the first time

    def chunks(self, size: int) -> Iterator[Chunk]:
        """All rows in order, `size` at a time."""
        for start in range(0, len(self.times), size):
            rows = slice(start, start + size)
            lengths = np.diff(self.times[rows], prepend=self.times[max(start - 1, 0)])
            last = self.values[start - 1] if start else self.before
            changes = np.diff(self.values[rows], axis=0, prepend=last[None])
            slopes = changes / np.where(lengths > 0, lengths, np.inf)[:, None]
            yield Chunk(rows, lengths, self.values[rows] - self.origins, changes, slopes)


def signals_of(history: History, dynamics: Dynamics) -> Signals:
    """The first values as one input, and a further one for each bundle that changes."""
    theta = history.theta
    first = dynamics.input_ports(theta[:1])[0]
    size = abs(first).max(initial=0.0) or 1.0
    ports = [first / size]
    columns = [np.full(len(history.times), size)]
    places = dynamics.port_places
    for leader, members in dynamics.bundles().items():
        signal = theta[:, places[leader]]
        if np.any(signal != signal[0]):
            port, factor = dynamics.bundle_port(members, theta)
            ports.append(port)
            columns.append(signal * factor)
    values = np.column_stack(columns)
    origins = np.append(0.0, values[0, 1:])
    before = values[0].copy()
    if dynamics.has_initial:  # the run starts with a step; else its first values have always held
        before[0] = 0.0
    return Signals(history.times, np.array(ports), values, origins, before)
