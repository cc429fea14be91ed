"""The response of a transient model to a history."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.online.columns import as_table
from thermalblock_rb.online.outputs.linear import LinearOutput
from thermalblock_rb.online.transient.envelope import Envelope
from thermalblock_rb.online.transient.history import Chunk, History, checked_times, chunks
from thermalblock_rb.online.transient.lags import Steps, lagged
from thermalblock_rb.online.transient.modes import Numbers, Pencil

_CHUNK = 2048  # steps at a time, so that the work stays in cache


@dataclass(slots=True, eq=False)
class Run:
    """The answer to a history. Each array has one entry for each time."""

    times: Array
    parameters: dict[str, Array]
    outputs: dict[str, Array]
    output_bounds: dict[str, Array]
    error_bound: Array  # of the solution, in the model's norm
    model_id: str = field(repr=False)
    response: "Response" = field(repr=False)
    certified: bool = True  # else the figures that are named bounds are only estimates

    def table(self) -> dict[str, Array]:
        """Columns for `pandas.DataFrame`: the time, the parameters, each output and its bound."""
        first = [("time", self.times), *self.parameters.items()]
        return as_table(first, self.outputs, self.output_bounds, certified=self.certified)

    def coefficients_at(self, times: ArrayLike) -> Array:
        """The solution in the basis at any times of the run; at a jump, the one after it."""
        return self.response.coefficients_at(checked_times(times, "times"))


class Response:
    def __init__(self, pencil: Pencil, history: History) -> None:
        self._pencil, self._history = pencil, history
        self._inputs = pencil.modal(history.ports, adjoint=False)
        self._drives = pencil.rates * self._inputs.b1 - self._inputs.b0

    def outputs(self, outputs: list[LinearOutput]) -> tuple[Array, Array]:
        """[output, time]: the values, and the bounds with that of the solution as a last row."""
        pencil, history = self._pencil, self._history
        ports, owners, places = self._probes(len(outputs))
        if np.any(ports * ~(nonzero := pencil.dynamics.nonzero)):
            ports = np.vstack([ports * nonzero, ports * ~nonzero])
            used = ports.any(axis=1)
            ports, owners, places = ports[used], np.tile(owners, 2)[used], np.tile(places, 2)[used]
        units = abs(ports).max(axis=1, initial=0.0)
        probes = pencil.modal(ports / units[:, None], adjoint=True)
        transfer = pencil.transfer(self._inputs, probes)
        envelope = Envelope(pencil, self._inputs, probes, history.before - history.origins)
        members = units[:, None] * (owners[:, None] == np.arange(len(outputs)))

        values, bounds = (np.zeros((len(outputs) + k, len(history.times))) for k in (0, 1))
        for chunk, xi in self._lags(history):
            theta, errors = history.theta[chunk.rows], envelope(chunk)
            factors = np.where(places < 0, 1.0, theta[:, places])
            y = chunk.signals @ transfer.gain + chunk.slopes @ transfer.feedthrough
            values[:, chunk.rows] = ((y + (xi @ transfer.readings).real) * factors @ members).T
            bounds[:-1, chunk.rows] = (errors[:, :-1] * abs(factors) @ members).T
            bounds[-1, chunk.rows] = errors[:, -1]
            for k, output in enumerate(outputs):
                own = theta[:, output.terms]
                values[k, chunk.rows] += own @ output.offsets
                bounds[k, chunk.rows] += output.rounding * (abs(own) @ output.offset_magnitudes)
        return values, bounds

    def coefficients_at(self, wanted: Array) -> Array:
        history, times = self._history, self._history.times
        if np.any(outside := (wanted < times[0]) | (wanted > times[-1])):
            raise InputError(
                f"the time {wanted[outside][0]} is outside the run, from {times[0]} to {times[-1]}"
            )
        # Each is one more step from the last row that is not later.
        rows = np.searchsorted(times, wanted, side="right") - 1
        following, lengths = np.minimum(rows + 1, len(times) - 1), wanted - times[rows]
        shares = lengths / np.where(lengths > 0, times[following] - times[rows], 1.0)
        changes = shares[:, None] * (history.values[following] - history.values[rows])
        lags = np.zeros((len(rows), len(self._pencil.rates)), dtype=self._drives.dtype)
        for chunk, xi in self._lags(history):
            here = (chunk.rows.start <= rows) & (rows < chunk.rows.stop)
            lags[here] = xi[rows[here] - chunk.rows.start]
        steps = Steps(lengths, self._pencil.rates)
        lags = steps.decays * lags + steps.shares * (changes @ self._drives)
        return self._pencil.coefficients(
            self._inputs, history.values[rows] - history.origins + changes, lags
        )

    def _lags(self, history: History) -> Iterator[tuple[Chunk, Numbers]]:
        xi = np.zeros((1, len(self._pencil.rates)), dtype=self._drives.dtype)
        for chunk in chunks(history, _CHUNK):
            steps = Steps(chunk.lengths, self._pencil.rates)
            xi = lagged(xi[-1], steps.decays, steps.shares * (chunk.changes @ self._drives))
            yield chunk, xi

    def _probes(self, count: int) -> tuple[Array, Indices, Indices]:
        """Each output's constant terms together, and each term that a series weights by itself.

        Returns their ports, their outputs, and the places of those weights or -1.
        """
        dynamics, theta = self._pencil.dynamics, self._history.theta
        varies = np.array([np.any(theta[:, k] != theta[0, k]) for k in dynamics.thetas], dtype=bool)
        ports = dynamics.output_ports(theta[0], count)
        ports[:, : len(varies)] *= ~varies
        own = np.flatnonzero(varies & ~dynamics.is_input)
        ports = np.vstack([ports, np.eye(ports.shape[1])[own]])
        owners = np.append(np.arange(count), np.array(dynamics.owners, dtype=int)[own])
        places = np.append(np.full(count, -1), np.array(dynamics.thetas, dtype=int)[own])
        used = ports.any(axis=1)
        return ports[used], owners[used], places[used]
