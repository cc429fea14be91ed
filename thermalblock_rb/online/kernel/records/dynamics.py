"""What a transient model has beyond a steady one, for `read_dynamics` in modes.c."""

from numpy.typing import ArrayLike

from thermalblock_rb.online.kernel.kinds import Kind, UnknownKindError
from thermalblock_rb.online.kernel.records.bounds import append_bound
from thermalblock_rb.online.kernel.records.buffer import Buffer
from thermalblock_rb.online.kernel.records.ports import Port
from thermalblock_rb.online.kernel.records.system import append_system
from thermalblock_rb.online.models.transient import TransientModel
from thermalblock_rb.online.outputs.extremum import ExtremumOutput
from thermalblock_rb.online.outputs.linear import LinearOutput
from thermalblock_rb.online.transient.distortion import Distortion
from thermalblock_rb.online.transient.dynamics import Dynamics, Spectra

DYNAMICS = Kind(
    Dynamics,
    "system adjoints capacities thetas orders owners has_initial spectra times nodes rounding "
    "leaders interpolated_names distortion",
)
SPECTRA = Kind(Spectra, "capacity lowest highest sizes skews")
DISTORTION = Kind(Distortion, "operators capacities loads liftings lumping")


def append_dynamics(
    buffer: Buffer, model: TransientModel, inputs: list[Port], probes: list[Port]
) -> int:
    """Returns where the record starts."""
    _require_outputs_in_time(model)
    dynamics = model.dynamics
    spectra = dynamics.spectra
    ports = [*inputs, *probes]
    entries = range(len(dynamics.nonzero))
    among_all = list(map(model.output_names.index, model.completion.solved))
    system = append_system(buffer, dynamics.system, None, for_speed=False)
    capacity = append_bound(buffer, spectra.capacity, len(dynamics.capacities))
    return buffer.append(
        [system, capacity],
        [len(dynamics.adjoints), len(inputs), len(probes), dynamics.has_initial],
        bool(model.extrema),
        [dynamics.nodes, dynamics.rounding, spectra.lowest, spectra.highest],
        *(dynamics.adjoints, dynamics.capacities, spectra.sizes, spectra.skews),
        dynamics.is_rate,
        [name in model.series_names for name in model.parameters.names],
        [buffer.place_of(port.weights.get(k, 0.0)) for port in ports for k in entries],
        [buffer.place_of(port.signal) for port in ports],
        [among_all[port.owner] for port in probes],
        [port.use for port in probes],
        *_distortion_record(dynamics.distortion),
    )


def _require_outputs_in_time(model: TransientModel) -> None:
    """The kernel knows its other kinds of outputs in steady queries alone."""
    for output in model.steady.outputs:
        if type(output) not in (LinearOutput, ExtremumOutput):
            name = type(output).__name__
            raise UnknownKindError(f"the C kernel does not know the kind {name} in time")


def _distortion_record(distortion: Distortion | None) -> list[ArrayLike]:
    if distortion is None:
        return [0.0]
    errors = [distortion.operators, distortion.capacities, distortion.loads]
    return [distortion.lumping, *errors, distortion.liftings]
