"""A model of a linear problem in time, whose operator does not change during a run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, get_args

from numpy.typing import ArrayLike

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.online.caller import warn_caller
from thermalblock_rb.online.histories.curved import follow_curves
from thermalblock_rb.online.histories.history import read_history
from thermalblock_rb.online.misfits import Misfits
from thermalblock_rb.online.models.interface import TRUNCATED, ReducedModel
from thermalblock_rb.online.models.transient_misfits import dynamics_misfits
from thermalblock_rb.online.outputs.extremum import ExtremumOutput
from thermalblock_rb.online.outputs.linear import LinearOutput
from thermalblock_rb.online.transient.dynamics import Dynamics
from thermalblock_rb.online.transient.modes import Pencil
from thermalblock_rb.online.transient.simulation import OutputInTime, Response, Run
from thermalblock_rb.online.transient.statespace import (
    LinearSystem,
    in_modes,
    input_names,
    linearised,
)
from thermalblock_rb.wording import listing


@dataclass(repr=False, eq=False, kw_only=True)
class TransientModel(ReducedModel):
    """One basis serves the solution at all times, its steady state, and the dual problems."""

    kind = "transient"

    dynamics: Dynamics

    @property
    def times(self) -> list[float]:
        return self.dynamics.times

    @property
    def series_names(self) -> list[str]:
        fixed = self.dynamics.fixed_names(self.steady.expressions)
        return [r.name for r in self.steady.ranges if r.name not in fixed and r.low < r.high]

    @property
    def dual_sizes(self) -> list[int]:
        return []

    @property
    def training_bound(self) -> float:
        if self.stop_reason == TRUNCATED:  # before its end, the search judges only the worst points
            return math.inf
        return super().training_bound

    def simulate(self, t: ArrayLike, values: Mapping[str, ArrayLike], substeps: int) -> Run:
        theta = self.steady.theta
        history = read_history(self.dynamics, theta, t, values)
        finer, rows = follow_curves(history, self.dynamics, theta, substeps)
        response = Response(self._pencil(history.theta[0], history.points[0]), finer)
        solved, bounds = response.outputs(self._outputs_in_time())
        *solved_bounds, error_bound = bounds[:, rows]
        completion = self.completion
        parameters = self.parameters.named(history.points)
        outputs, output_bounds = completion.complete(
            parameters,
            dict(zip(completion.solved, solved[:, rows], strict=True)),
            dict(zip(completion.solved, solved_bounds, strict=True)),
            history.times.shape,
        )
        return Run(
            times=history.times,
            parameters=parameters,
            outputs=outputs,
            output_bounds=output_bounds,
            error_bound=error_bound,
            model_id=self.provenance.identity,
            response=response,
            certified=self.certified,
            locate=partial(_locations, response, self.extrema, rows),
        )

    def linear_system(self, values: Mapping[str, ArrayLike]) -> LinearSystem:
        names = input_names(self.parameters, values)
        point, theta, slopes = linearised(self.dynamics, self.steady.theta, values, names)
        pencil = self._pencil(self.steady.theta(point[None])[0], point)
        linear = {
            number: output
            for number, output in enumerate(self._outputs_in_time())
            if isinstance(output, LinearOutput)
        }
        system = in_modes(pencil, theta, slopes, linear, names)
        if left_out := [
            repr(name) for name in self.output_names if name not in system.output_names
        ]:
            what = "formulas and what is not linear" if self.formulas else "what is not linear"
            warn_caller(f"a linear system leaves out {what}: {listing(left_out)}")
        return system

    def truncate(self, size: int) -> Self:
        return replace(super().truncate(size), dynamics=self.dynamics.truncate(size))

    def misfits(self) -> Misfits:
        yield from super().misfits()
        for k, output in enumerate(self.steady.outputs):
            if type(output) not in get_args(OutputInTime):
                yield f"reduced_outputs[{k}] is {output.kind}, in a transient model"
        yield from dynamics_misfits(self.dynamics, self.steady)

    def try_out(self) -> None:
        super().try_out()
        self.simulate([0.0], self.provenance.reference, substeps=1)

    def _pencil(self, theta: Array, point: Array) -> Pencil:
        return Pencil(self.dynamics, theta, float(self.steady.coercivity_at(theta, point)))

    def _outputs_in_time(self) -> list[OutputInTime]:
        """The bound in time is for these alone, so no other kind may be passed over."""
        outputs: list[OutputInTime] = []
        for output in self.steady.outputs:
            if type(output) is not LinearOutput and type(output) is not ExtremumOutput:
                raise TypeError(f"a transient model cannot bound a {output.kind} output")
            outputs.append(output)
        return outputs


def _locations(
    response: Response, extrema: list[ExtremumOutput], rows: Indices | slice
) -> dict[str, Array]:
    places = response.locations(extrema)
    return {output.name: own[rows] for output, own in zip(extrema, places, strict=True)}
