"""The response of a transient model to a history."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from thermalblock_rb.arrays import Array, Indices, Mask
from thermalblock_rb.errors import InputError
from thermalblock_rb.online.columns import as_table
from thermalblock_rb.online.histories.history import History
from thermalblock_rb.online.histories.times import checked_times
from thermalblock_rb.online.outputs.extremum import ExtremumOutput
from thermalblock_rb.online.outputs.linear import LinearOutput
from thermalblock_rb.online.transient.dynamics import Dynamics
from thermalblock_rb.online.transient.envelope import Envelope
from thermalblock_rb.online.transient.lags import Steps, lagged
from thermalblock_rb.online.transient.modes import Numbers, Pencil
from thermalblock_rb.online.transient.signals import Chunk, signals_of

_CHUNK = 2048  # steps at a time, so that the work stays in cache
UNWEIGHTED = -1  # in place of the coefficient of a probe that no series multiplies

OutputInTime = LinearOutput | ExtremumOutput  # the kinds that have a bound in time


@dataclass(slots=True, eq=False)
class Run:
    """The answer of `Model.simulate`. Each array has one entry for each time.

    The error is the distance to the finite element solution that is exact in time.

    Attributes:
        times: The times that were given, with durations and dates as seconds.
        parameters: The value of each parameter, by name.
        outputs: The value of each output, by name.
        output_bounds: Bounds the error of each output.
        error_bound: Bounds the error of the solution, in the model's norm.
        certified: Whether the bounds are proved. If not, they are only estimates.

    Example:
        >>> model = rb.reduce(rb.load_case("examples/nafems_t3/case.toml"))
        >>> run = model.simulate([0, 10, 1000, 10000], {"hot_end": [0, 50, 50, 50]})
        >>> print(f"{run.outputs['target'][-1]:.1f}", run.output_bounds["target"].max() < 0.1)
        40.0 True
    """

    times: Array
    parameters: dict[str, Array]
    outputs: dict[str, Array]
    output_bounds: dict[str, Array]
    error_bound: Array
    model_id: str = field(repr=False)
    response: "Response" = field(repr=False)
    certified: bool
    locate: Callable[[], dict[str, Array]] = field(default=dict, repr=False)

    @property
    def locations(self) -> dict[str, Array]:
        """For each maximum and minimum, a row for each time: where it is, as drawn.

        That is the place in the reduced solution. They are found anew at each use.
        """
        return self.locate()

    def table(self) -> dict[str, Array]:
        """Arrange the run as columns, such as `pandas.DataFrame` takes.

        Returns:
            The `time`, the parameters, and each output with its `NAME_bound`. If the bounds are
            not proved, a column `certified` of zeros follows.

        Raises:
            InputError: Two columns would have the same name.

        Example:
            >>> model = rb.reduce(rb.load_case("examples/nafems_t3/case.toml"))
            >>> list(model.simulate([0, 32], {"hot_end": [0, 100]}).table())
            ['time', 'hot_end', 'target', 'target_bound']
        """
        first = [("time", self.times), *self.parameters.items()]
        return as_table(first, self.outputs, self.output_bounds, certified=self.certified)

    def coefficients_at(self, times: ArrayLike) -> Array:
        """Give the solution in the reduced basis. `Model.reconstruct` makes fields of it.

        Args:
            times: Any times within the run, also between its rows, as numbers or durations that
                count like `Run.times`. At a jump, the solution is the one after it.

        Returns:
            A row for each time, with the factors of the liftings and then of the basis vectors.

        Raises:
            InputError: A time is outside the run, a date, or no finite number.

        Example:
            >>> model = rb.reduce(rb.load_case("examples/nafems_t3/case.toml"))
            >>> run = model.simulate([0, 32], {"hot_end": [0, 100]})
            >>> len(run.coefficients_at([8, 16, 24]))
            3
        """
        return self.response.coefficients_at(checked_times(times, "times"))


class Response:
    """The modes of one pencil, driven by one history. No array [time, mode] is kept."""

    def __init__(self, pencil: Pencil, history: History) -> None:
        self._pencil = pencil
        self._theta = history.theta
        self._signals = signals_of(history, pencil.dynamics)
        self._inputs = pencil.modal(self._signals.ports, adjoint=False)
        self._drives = pencil.drives(self._inputs)

    def outputs(self, outputs: Sequence[OutputInTime]) -> tuple[Array, Array]:
        """[output, time]: the values, and the bounds with that of the solution as a last row."""
        pencil = self._pencil
        signals = self._signals
        ports, owners, places = probes_of(pencil.dynamics, self._theta, len(outputs))
        sizes = abs(ports).max(axis=1, initial=0.0)
        probes = pencil.modal(ports / sizes[:, None], adjoint=True)
        to_outputs = np.where(owners[:, None] == np.arange(len(outputs)), sizes[:, None], 0.0)
        transfer = pencil.transfer(self._inputs, probes)
        envelope = Envelope(pencil, self._inputs, probes, signals.before - signals.origins)
        has_extrema = any(isinstance(output, ExtremumOutput) for output in outputs)

        values = np.zeros((len(outputs), len(signals.times)))
        bounds = np.zeros((len(outputs) + 1, len(signals.times)))
        for chunk, xi in self._lags():
            theta = self._theta[chunk.rows]
            errors = envelope(chunk)
            factors = np.where(places == UNWEIGHTED, 1.0, theta[:, places])
            direct = chunk.signals @ transfer.gain + chunk.slopes @ transfer.feedthrough
            readings = direct + (xi @ transfer.readings).real
            values[:, chunk.rows] = (readings * factors @ to_outputs).T
            bounds[:-1, chunk.rows] = (errors[:, :-1] * abs(factors) @ to_outputs).T
            bounds[-1, chunk.rows] = errors[:, -1]
            solutions = (
                pencil.coefficients(self._inputs, chunk.signals, xi) if has_extrema else None
            )
            for k, output in enumerate(outputs):
                if isinstance(output, LinearOutput):
                    own = theta[:, output.terms]
                    values[k, chunk.rows] += own @ output.offsets
                    bounds[k, chunk.rows] += output.rounding * (abs(own) @ output.offset_magnitudes)
                elif solutions is not None:
                    extremum = output.of_solution(solutions, errors[:, -1])
                    values[k, chunk.rows], bounds[k, chunk.rows] = extremum
        return values, bounds

    def locations(self, outputs: Sequence[ExtremumOutput]) -> list[Array]:
        """[time, axis] for each: where its extreme value is."""
        nodes = np.zeros((len(outputs), len(self._signals.times)), dtype=int)
        for chunk, xi in self._lags():
            solutions = self._pencil.coefficients(self._inputs, chunk.signals, xi)
            for row, output in zip(nodes, outputs, strict=True):
                row[chunk.rows] = output.nodes_of(solutions)
        return [output.points[row] for row, output in zip(nodes, outputs, strict=True)]

    def coefficients_at(self, wanted: Array) -> Array:
        """[time, trial vector]. Each is one more step from the last row that is not later."""
        times = self._signals.times
        values = self._signals.values
        outside = wanted[(wanted < times[0]) | (wanted > times[-1])]
        if len(outside):
            raise InputError(
                f"the time {outside[0]} is outside the run, from {times[0]} to {times[-1]}"
            )
        rows = np.searchsorted(times, wanted, side="right") - 1
        following = np.minimum(rows + 1, len(times) - 1)
        lengths = wanted - times[rows]
        shares = lengths / np.where(lengths > 0, times[following] - times[rows], 1.0)
        changes = shares[:, None] * (values[following] - values[rows])
        steps = Steps(lengths, self._pencil.rates)
        lags = steps.decays * self._lags_at(rows) + steps.shares * (changes @ self._drives)
        signals = values[rows] - self._signals.origins + changes
        return self._pencil.coefficients(self._inputs, signals, lags)

    def _lags(self) -> Iterator[tuple[Chunk, Numbers]]:
        """Each chunk of the signals, with the xi of `Transfer` as [time, mode]."""
        xi = self._at_rest(1)
        for chunk in self._signals.chunks(_CHUNK):
            steps = Steps(chunk.lengths, self._pencil.rates)
            xi = lagged(xi[-1], steps.decays, steps.shares * (chunk.changes @ self._drives))
            yield chunk, xi

    def _lags_at(self, rows: Indices) -> Numbers:
        lags = self._at_rest(len(rows))
        for chunk, xi in self._lags():
            here = (chunk.rows.start <= rows) & (rows < chunk.rows.stop)
            lags[here] = xi[rows[here] - chunk.rows.start]
        return lags

    def _at_rest(self, count: int) -> Numbers:
        """Rows of lags that are all zero."""
        shape = (count, len(self._pencil.rates))
        return np.zeros(shape, dtype=complex) if np.iscomplexobj(self._drives) else np.zeros(shape)


class Probes(NamedTuple):
    """An output is the sum of its probes, each times its coefficient if it has one."""

    ports: Array
    owners: Indices  # the output of each
    places: Indices  # of its coefficient among the model's, or UNWEIGHTED

    def without_empty(self) -> "Probes":
        used = self.ports.any(axis=1)
        return Probes(self.ports[used], self.owners[used], self.places[used])

    def split(self, entries: Mask) -> "Probes":
        """Each as two probes: its part on these entries, and the rest."""
        ports = np.vstack([self.ports * entries, self.ports * ~entries])
        return Probes(ports, np.tile(self.owners, 2), np.tile(self.places, 2)).without_empty()


def probes_of(dynamics: Dynamics, theta: Array, count: int) -> Probes:
    """The constant terms of each of `count` outputs together, and each other term by itself."""
    varies = np.array([np.any(theta[:, k] != theta[0, k]) for k in dynamics.thetas], dtype=bool)
    constant = dynamics.output_ports(theta[0], count)
    constant[:, : len(varies)] *= ~varies
    weighted = np.flatnonzero(varies & ~dynamics.is_input)
    probes = Probes(
        np.vstack([constant, np.eye(constant.shape[1])[weighted]]),
        np.append(np.arange(count), np.array(dynamics.owners, dtype=int)[weighted]),
        np.append(np.full(count, UNWEIGHTED), np.array(dynamics.thetas, dtype=int)[weighted]),
    ).without_empty()
    # A term that reads Dirichlet dofs alone must not set the scale of the others.
    if probes.ports[:, ~dynamics.nonzero].any():
        return probes.split(dynamics.nonzero)
    return probes
