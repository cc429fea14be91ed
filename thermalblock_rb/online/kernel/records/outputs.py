"""Outputs and their dual problems, for `read_output` and `corrected_bound` in steady.c."""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from thermalblock_rb.online.energy import EnergyNorm
from thermalblock_rb.online.kernel.kinds import Kind, Packers
from thermalblock_rb.online.kernel.records.buffer import Buffer
from thermalblock_rb.online.kernel.records.system import append_system
from thermalblock_rb.online.models.solver import SteadySolver
from thermalblock_rb.online.outputs.dual import Dual
from thermalblock_rb.online.outputs.linear import LinearOutput
from thermalblock_rb.online.outputs.quadratic import QuadraticOutput
from thermalblock_rb.online.system import ReducedSystem

_LINEAR, _QUADRATIC = range(2)  # RB_LINEAR, RB_QUADRATIC

DUAL = Kind(Dual, "system matrices loads load_magnitudes")

# A function gets an output and the places of the duals' records. Its own record starts with the
# place of the first coefficient, the number of terms, and the code of the kind.
OUTPUTS: Packers[[list[int]], list[ArrayLike]] = Packers()


@OUTPUTS.register(
    LinearOutput,
    "name start vectors magnitudes offsets offset_magnitudes rounding ratio dual dual_start",
)
def _linear(output: LinearOutput, duals: list[int]) -> list[ArrayLike]:
    dual = 0 if output.dual is None else duals[output.dual]
    return [
        [output.start, len(output.vectors), _LINEAR],
        [dual, output.dual_start, output.rounding, output.ratio],
        *(output.vectors, output.magnitudes, output.offsets, output.offset_magnitudes),
    ]


@OUTPUTS.register(QuadraticOutput, "name start matrices slopes slacks norms")
def _quadratic(output: QuadraticOutput, duals: list[int]) -> list[ArrayLike]:
    return [
        [output.start, len(output.norms), _QUADRATIC],
        *(output.matrices, output.slopes, output.slacks, output.norms),
    ]


def append_outputs(
    buffer: Buffer,
    steady: SteadySolver,
    energies: Mapping[ReducedSystem, EnergyNorm],
    *,
    for_speed: bool,
) -> int:
    """First the duals, then all outputs in a row. Returns where the first output starts."""
    duals = []
    for dual in steady.duals:
        system = append_system(buffer, dual.system, energies.get(dual.system), for_speed=for_speed)
        duals.append(buffer.append(system, dual.loads, dual.load_magnitudes, dual.matrices))
    start = buffer.length
    for output in steady.outputs:
        buffer.append(*OUTPUTS.pack(output, duals))
    return start
