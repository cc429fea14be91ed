"""Outputs and their dual problems, for `read_output` and `corrected_bound` in steady.c."""

from collections.abc import Mapping
from typing import NamedTuple

from numpy.typing import ArrayLike

from thermalblock_rb.online.energy import EnergyNorm
from thermalblock_rb.online.kernel.kinds import Kind, Packers
from thermalblock_rb.online.kernel.records.buffer import Buffer
from thermalblock_rb.online.kernel.records.nodes import append_nodes
from thermalblock_rb.online.kernel.records.system import append_system
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.outputs.dual import Dual
from thermalblock_rb.online.outputs.extremum import ExtremumOutput
from thermalblock_rb.online.outputs.linear import LinearOutput
from thermalblock_rb.online.outputs.quadratic import QuadraticOutput
from thermalblock_rb.online.system import ReducedSystem

_LINEAR, _QUADRATIC, _EXTREMUM, _FORMULA = range(4)  # RB_LINEAR and so on

DUAL = Kind(Dual, "system matrices loads load_magnitudes")


class _Shared(NamedTuple):
    """Where the records start that several outputs may use."""

    duals: list[int]
    nodes: dict[str, int]  # by the name of a maximum or a minimum


# An output's record starts with the place of its first coefficient, the number of its terms, and
# the code of its kind.
OUTPUTS: Packers[[_Shared], list[ArrayLike]] = Packers()


@OUTPUTS.register(
    LinearOutput,
    "name start vectors magnitudes offsets offset_magnitudes rounding ratio dual dual_start",
)
def _linear(output: LinearOutput, shared: _Shared) -> list[ArrayLike]:
    dual = 0 if output.dual is None else shared.duals[output.dual]
    return [
        [output.start, len(output.vectors), _LINEAR],
        [dual, output.dual_start, output.rounding, output.ratio],
        *(output.vectors, output.magnitudes, output.offsets, output.offset_magnitudes),
    ]


@OUTPUTS.register(QuadraticOutput, "name start matrices slopes slacks norms")
def _quadratic(output: QuadraticOutput, shared: _Shared) -> list[ArrayLike]:
    return [
        [output.start, len(output.norms), _QUADRATIC],
        *(output.matrices, output.slopes, output.slacks, output.norms),
    ]


@OUTPUTS.register(ExtremumOutput, "name sign nodal points length_unit reach")
def _extremum(output: ExtremumOutput, shared: _Shared) -> list[ArrayLike]:
    return [[0, 0, _EXTREMUM], [shared.nodes[output.name], output.sign, output.reach]]


def append_outputs(
    buffer: Buffer,
    model: ReducedModel,
    energies: Mapping[ReducedSystem, EnergyNorm],
    *,
    for_speed: bool,
) -> int:
    """First what they share, then all outputs in a row. Returns where the first output starts."""
    steady = model.steady
    duals = []
    for dual in steady.duals:
        system = append_system(buffer, dual.system, energies.get(dual.system), for_speed=for_speed)
        duals.append(buffer.append(system, dual.loads, dual.load_magnitudes, dual.matrices))
    shared = _Shared(duals, append_nodes(buffer, model.extrema))
    solved = {output.name: OUTPUTS.pack(output, shared) for output in steady.outputs}
    start = buffer.length
    for name in model.output_names:
        buffer.append(*solved.get(name, [0, 0, _FORMULA]))
    return start
