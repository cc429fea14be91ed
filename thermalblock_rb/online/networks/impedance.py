"""Thermal resistances and impedances: the rise of each temperature for each watt of each source."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.errors import InputError, ParameterError
from thermalblock_rb.online.columns import as_table
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.networks.foster import DEFAULT_TERMS, MAX_TERMS, Foster, foster_tables
from thermalblock_rb.online.networks.inputs import Inputs
from thermalblock_rb.online.networks.steps import step_responses
from thermalblock_rb.online.networks.uniform import is_one_watt, uniform_state, watts_of
from thermalblock_rb.online.outputs.extremum import ExtremumOutput
from thermalblock_rb.online.outputs.linear import LinearOutput
from thermalblock_rb.online.parameters.values import Values
from thermalblock_rb.online.transient.simulation import OutputInTime
from thermalblock_rb.wording import NOT_CERTIFIED, listing, suggest

# A source's own temperature starts with at least this share of the quickest output's rise,
_OWN_RISE = 0.25
_OWN_SLOPE = 0.5  # and of its own steepest mean slope, which a delayed one has only later


@dataclass(eq=False, repr=False)
class Impedance:
    """The answer of `Model.impedance`: the rise of each temperature per unit step of each source.

    Attributes:
        output_names: The temperatures, which are the rows.
        source_names: The sources, which are the columns.
        parameters: The values of the parameters that were held.
        unit: "K/W" if all entries are known to be that, and else the empty text.
        resistances: [output, source]: the rise in the steady state.
        resistance_bounds: Bounds the error of each of those.
        times: Spread evenly in their logarithm over the model's `times`. Empty if it is steady.
        curves: [output, source, time]: Zth, the rise at each time after a step from rest.
        curve_bounds: Bounds the error of each of those.
        is_own: [output, source]: whether the output is where the source heats, and so rises at
            once. The other entries are couplings, as are all those of a steady model.
        notes: What was left out, and which entries are not plain kelvins per watt.
        certified: Whether the bounds are proved. If not, they are only estimates.
    """

    output_names: list[str]
    source_names: list[str]
    parameters: dict[str, float]
    unit: str
    resistances: Array
    resistance_bounds: Array
    times: Array
    curves: Array
    curve_bounds: Array
    is_own: Mask
    notes: list[str]
    certified: bool

    def __repr__(self) -> str:
        return f"Impedance of {listing(self.output_names)} against {listing(self.source_names)}"

    def foster(
        self, terms: int = DEFAULT_TERMS, pairs: Iterable[tuple[str, str]] | None = None
    ) -> dict[tuple[str, str], Foster]:
        """Fit the curves with Foster tables.

        Args:
            terms: How many pairs of a resistance and a time constant each table has, up to 12.
            pairs: Each the names of an output and of a source. The default is all.

        Returns:
            For each pair its `resistances` and `time_constants`, and the largest difference from
            the curve: as `error`, and for a source's own temperature as `relative_error` too.
            Those are measured, and are no bounds.

        Raises:
            InputError: The model is steady, `terms` is out of range, or a name is unknown.
        """
        if not len(self.times):
            raise InputError("a Foster table needs a transient model, and this one is steady")
        if not isinstance(terms, int | np.integer) or not 1 <= terms <= MAX_TERMS:
            raise InputError(f"a Foster table has from 1 to {MAX_TERMS} terms, not {terms!r:.60}")
        chosen = self._pairs() if pairs is None else [(o, s) for o, s in pairs]
        rows = [_place(output, self.output_names, "output") for output, _ in chosen]
        columns = [_place(source, self.source_names, "source") for _, source in chosen]
        at = (rows, columns)
        tables = foster_tables(
            self.times, self.curves[at], self.resistances[at], self.is_own[at], int(terms)
        )
        return dict(zip(chosen, tables, strict=True))

    def table(self) -> dict[str, Array]:
        """Arrange the curves as columns, such as `pandas.DataFrame` takes.

        Returns:
            The `time`, and each `OUTPUT/SOURCE` with its `OUTPUT/SOURCE_bound`. If the bounds are
            not proved, a column `certified` of zeros follows.

        Raises:
            InputError: Two columns would have the same name.
        """
        names = ["/".join(pair) for pair in self._pairs()]
        if len(set(names)) < len(names):
            raise InputError("the table would have two columns of one name: rename those with '/'")
        shape = (len(names), len(self.times))
        curves = dict(zip(names, self.curves.reshape(shape), strict=True))
        bounds = dict(zip(names, self.curve_bounds.reshape(shape), strict=True))
        return as_table([("time", self.times)], curves, bounds, certified=self.certified)

    def _pairs(self) -> list[tuple[str, str]]:
        return [(output, source) for output in self.output_names for source in self.source_names]


def impedance(model: ReducedModel, values: Values) -> Impedance:
    """See `Model.impedance`."""
    inputs = Inputs(model, values)
    is_source = ~inputs.is_temperature
    sources = [name for name, own in zip(inputs.names, is_source, strict=True) if own]
    if not sources:
        raise ParameterError(
            "no source is left: an impedance is per unit of a parameter that is a heat, such as "
            "a power, so the model must have one and it must get no value"
        )
    outputs = dict(_temperatures(inputs))
    if not outputs:
        raise InputError("the model has no output that is a temperature: build it with one")
    times, rises, bounds = step_responses(inputs, inputs.slopes[is_source], outputs)
    names = [output.name for output in outputs.values()]
    watts = watts_of(inputs, uniform_state(inputs))
    is_known = (
        all(is_one_watt(watts.get(name)) for name in sources)
        and inputs.labels.temperature_outputs.issuperset(names)
        and not _in_fahrenheit(inputs, names)
    )
    return Impedance(
        output_names=names,
        source_names=sources,
        parameters=inputs.held,
        unit="K/W" if is_known else "",
        resistances=rises[..., -1],
        resistance_bounds=bounds[..., -1],
        times=times[:-1],
        curves=rises[..., :-1],
        curve_bounds=bounds[..., :-1],
        is_own=_own(times, rises),
        notes=[*_notes_on_sources(inputs, sources, watts), *_notes_on_outputs(inputs, names)],
        certified=model.certified,
    )


def _temperatures(inputs: Inputs) -> Iterator[tuple[int, OutputInTime]]:
    """The outputs that read the solution alone, and are not known to be something else."""
    for number, output in enumerate(inputs.model.steady.outputs):
        if output.name in inputs.labels.other_outputs:
            continue
        if type(output) is ExtremumOutput:
            yield number, output
        elif type(output) is LinearOutput:
            is_flow = output.offset_magnitudes.any() or inputs.stored_terms(number)
            if not is_flow and not inputs.degrees(output).any():
                yield number, output


def _own(times: Array, rises: Array) -> Mask:
    first = rises[..., 0]
    keeps_sign = (rises * first[..., None] > 0).all(axis=2)
    slopes = abs(rises) / times
    is_prompt = slopes[..., 0] > _OWN_SLOPE * slopes.max(axis=2)
    return np.asarray(keeps_sign & is_prompt & (abs(first) >= _OWN_RISE * abs(first).max(axis=0)))


def _notes_on_sources(inputs: Inputs, sources: list[str], watts: dict[str, float]) -> Iterator[str]:
    if temperatures := [name for name in inputs.names if name not in sources]:
        yield f"left out, as a given temperature changes no impedance: {listing(temperatures)}"
    if unknown := [name for name in sources if name not in watts]:
        yield f"per unit of the parameter, which is not known to be a watt: {listing(unknown)}"
    if scaled := [f"{k} is {own:.6g} W" for k, own in watts.items() if not is_one_watt(own)]:
        yield f"per unit of the parameter, where in the model one of {listing(scaled)}"


def _notes_on_outputs(inputs: Inputs, names: list[str]) -> Iterator[str]:
    model = inputs.model
    if left_out := [name for name in model.output_names if name not in names]:
        yield f"left out, as no mean, point or extreme of the temperature: {listing(left_out)}"
    if unknown := [name for name in names if name not in inputs.labels.temperature_outputs]:
        yield f"not known to be temperatures, since they have no unit: {listing(unknown)}"
    if in_fahrenheit := _in_fahrenheit(inputs, names):
        yield f"in degrees Fahrenheit, by their unit: {listing(in_fahrenheit)}"
    if extrema := [output.name for output in model.extrema if output.name in names]:
        yield (
            "the largest rise in the group (for a minimum the least), whose place depends on the "
            f"source, so these entries do not superpose exactly: {listing(extrema)}"
        )
    if not model.certified:
        yield NOT_CERTIFIED


def _in_fahrenheit(inputs: Inputs, names: list[str]) -> list[str]:
    units = inputs.model.units
    temperatures = [name for name in names if name in inputs.labels.temperature_outputs]
    return [k for k in temperatures if (units.outputs.get(k) or units.field).upper().endswith("F")]


def _place(name: str, names: list[str], what: str) -> int:
    if name not in names:
        raise InputError(f"unknown {what} '{name}'{suggest(str(name), names)}: {listing(names)}")
    return names.index(name)
