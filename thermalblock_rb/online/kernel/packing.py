"""A model as the one array of doubles that the C kernel reads, if the kernel knows its kind."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.online.kernel.kinds import AllowList, Kind, Packers, UnknownKindError
from thermalblock_rb.online.kernel.memory import (
    coercivity_memory,
    enclosure_memory,
    output_memory,
    run_memory,
    steady_memory,
)
from thermalblock_rb.online.kernel.records.bounds import BOUNDS, append_bound
from thermalblock_rb.online.kernel.records.buffer import TILE, Buffer
from thermalblock_rb.online.kernel.records.dynamics import (
    DISTORTION,
    DYNAMICS,
    SPECTRA,
    append_dynamics,
)
from thermalblock_rb.online.kernel.records.enclosures import ENCLOSURE_KINDS, enclosure_array
from thermalblock_rb.online.kernel.records.formulas import (
    ENCLOSED_OPERATIONS,
    FORMULA,
    formula_steps,
)
from thermalblock_rb.online.kernel.records.nodes import AXES
from thermalblock_rb.online.kernel.records.outputs import DUAL, OUTPUTS, append_outputs
from thermalblock_rb.online.kernel.records.ports import inputs_of, probes_of
from thermalblock_rb.online.kernel.records.steps import require_known_operations, steps_of
from thermalblock_rb.online.kernel.records.system import SYSTEM, append_system
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.models.solver import SteadySolver
from thermalblock_rb.online.models.steady import SteadyModel
from thermalblock_rb.online.models.transient import TransientModel
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.online.parameters.ranges import Range


class Packed(NamedTuple):
    """Sizes and places count doubles."""

    data: Array
    work: int  # the memory of a steady query
    run: int  # the memory of a run; 0 for a steady model
    extra: int  # where a query leaves the values of the extra expressions,
    coefficients: int  # and the solution's coefficients

    @property
    def is_transient(self) -> bool:
        return self.run > 0


class PackedEnclosures(NamedTuple):
    """They have an array of their own, so a plain query never meets them."""

    data: Array
    work: int  # the doubles of memory that a query takes
    names: list[str]  # of the outputs that have one


class _Head(NamedTuple):
    """The first numbers, for `read_model` in coefficients.c: three counts, then records' places."""

    parameters: int
    outputs: int
    thetas: int
    steps: int
    coercivity: int
    primal: int
    first_output: int
    dynamics: int
    formulas: int


class _Extension(NamedTuple):
    """What a kind of model has beyond its steady part."""

    terms: int  # at least those of any operator whose coercivity is bounded
    dynamics: int = 0  # where that record starts
    run: int | None = None  # its `run_memory`


_MODELS: Packers[[Buffer], _Extension] = Packers()
_BUILD_RECORD = "stop_reason history provenance"


@_MODELS.register(SteadyModel, "steady formulas hypercircle", ignored=_BUILD_RECORD)
def _steady(model: SteadyModel, buffer: Buffer) -> _Extension:
    return _Extension(len(model.steady.primal.matrices))


@_MODELS.register(TransientModel, "steady dynamics formulas hypercircle", ignored=_BUILD_RECORD)
def _transient(model: TransientModel, buffer: Buffer) -> _Extension:
    inputs = inputs_of(model)
    probes = probes_of(model)
    return _Extension(
        terms=len(model.dynamics.system.matrices),
        dynamics=append_dynamics(buffer, model, inputs, probes),
        run=run_memory(model.steady, model.dynamics, len(inputs), len(probes)),
    )


# The expressions are checked by their operations.
_SOLVER = Kind(SteadySolver, "ranges primal coercivity outputs duals", ignored="expressions")
_RANGE = Kind(Range, "name low high scale")
_PARTS = [_SOLVER, _RANGE, SYSTEM, DUAL, DYNAMICS, SPECTRA, DISTORTION, FORMULA, *ENCLOSURE_KINDS]
_KNOWN = AllowList("the C kernel", [*_MODELS.kinds, *OUTPUTS.kinds, *BOUNDS.kinds, *_PARTS])


def require_known(model: ReducedModel) -> None:
    """Raise UnknownKindError, with the reason, if the model has a part that the kernel lacks."""
    _KNOWN.require(model)
    require_known_operations(model.steady.expressions)
    require_known_operations(model.completion.expressions.values(), ENCLOSED_OPERATIONS)
    if model.hypercircle is not None:
        if model.times is not None:  # beside a run's outputs they would seem to hold those
            raise UnknownKindError("the C kernel does not know enclosures of a transient model")
        require_known_operations(model.hypercircle.expressions)


def pack(
    model: ReducedModel,
    extra: Sequence[Expression] = (),
    *,
    for_speed: bool = False,
    for_runs: bool = False,
) -> Packed:
    """Lay out a model for the kernel.

    Args:
        model: Any reduced model.
        extra: Further functions of the parameters, which each query then evaluates too.
        for_speed: Add large matrices, which a query at high contrast otherwise forms itself.
        for_runs: Leave out what only sharpens a steady query at high contrast.

    Raises:
        UnknownKindError: The kernel does not know one of the model's parts.
        ModelFileError: The parts do not fit together.
    """
    require_known(model)
    model.check_consistent()
    steady = model.steady
    primal = steady.primal
    buffer = Buffer([*steady.expressions, *extra])
    limits = np.transpose([entry.limits for entry in steady.ranges])
    buffer.append(np.zeros(len(_Head._fields)), limits)
    extension = _MODELS.pack(model, buffer)
    steps = steps_of(buffer.expressions, model.parameters.names)
    formulas = formula_steps(model, model.output_names)
    energies = {} if for_runs else steady.systems.energies
    head = _Head(
        parameters=len(steady.ranges),
        outputs=len(model.output_names),
        thetas=len(buffer.expressions),
        steps=buffer.append(steps.record),
        formulas=buffer.append(formulas.record),
        coercivity=append_bound(buffer, steady.coercivity, len(primal.matrices)),
        primal=append_system(buffer, primal, energies.get(primal), for_speed=for_speed),
        first_output=append_outputs(buffer, model, energies, for_speed=for_speed),
        dynamics=extension.dynamics,
    )
    buffer.append(np.zeros(TILE))  # the last tile of a row may reach past its end
    data = buffer.array()
    data[: len(head)] = head

    for_any_call = head.thetas + steps.values + coercivity_memory(extension.terms)
    for_any_call += output_memory(head.outputs, formulas.values)
    first_theta = AXES * head.outputs  # the outputs' places come first
    return Packed(
        data=data,
        work=for_any_call + steady_memory(steady),
        run=0 if extension.run is None else for_any_call + extension.run,
        extra=first_theta + len(steady.expressions),
        coefficients=first_theta + head.thetas,
    )


def pack_enclosures(model: ReducedModel) -> PackedEnclosures | None:
    """Lay out a model's enclosures for the kernel.

    Args:
        model: Any reduced model.

    Returns:
        None if no output has an enclosure.

    Raises:
        UnknownKindError: The kernel does not know one of the model's parts.
        ModelFileError: The parts do not fit together.
    """
    enclosed = model.enclosed
    if enclosed is None or not enclosed.names:
        return None
    require_known(model)
    model.check_consistent()
    circle = enclosed.circle
    steps = steps_of(circle.expressions, model.parameters.names)
    formulas = formula_steps(model, enclosed.names)
    work = len(circle.expressions) + steps.values + enclosure_memory(circle)
    work += output_memory(len(enclosed.names), formulas.values)
    return PackedEnclosures(enclosure_array(enclosed, steps, formulas), work, enclosed.names)
