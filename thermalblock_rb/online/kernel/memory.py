"""How many doubles to give the kernel: upper bounds of what any query of a model allocates.

The kernel cannot tell this itself, since C is exported where nothing can be compiled, and since
its need depends on the path that a query takes. But it checks each allocation (`reserve` in
dense.c), so a sum that is too small gives the status RB_NO_MEMORY, and never a wrong result.
"""

from thermalblock_rb.online.enclosures.hypercircle import Hypercircle
from thermalblock_rb.online.energy import EnergyNorm
from thermalblock_rb.online.kernel.records.buffer import TILE, padded
from thermalblock_rb.online.kernel.records.enclosures import BAND
from thermalblock_rb.online.kernel.records.nodes import AXES, BLOCK, block_count
from thermalblock_rb.online.models.solver import SteadySolver
from thermalblock_rb.online.outputs.extremum import ExtremumOutput
from thermalblock_rb.online.system import ReducedSystem
from thermalblock_rb.online.transient.dynamics import MAX_NODES, Dynamics

_MAX_BANDS = 128  # RB_MAX_BANDS


def coercivity_memory(terms: int) -> int:
    """For the simplex method on an operator with this many terms."""
    return 2 * terms * (terms + 4)


def output_memory(outputs: int, formula_values: int) -> int:
    """A place and a flag for each output, and a value with its two ends for the formulas' steps."""
    return (AXES + 1) * outputs + 3 * formula_values


def steady_memory(steady: SteadySolver) -> int:
    """For `rb_answer`, apart from the coefficients, the coercivity and `output_memory`."""
    primal = steady.primal
    solution = primal.width + 1 + len(primal.matrices)
    systems = [primal, *(dual.system for dual in steady.duals)]
    scratch = max(_system_memory(s, steady.systems.energies.get(s)) for s in systems)
    return solution + max(scratch, _search_memory(steady))


def run_memory(steady: SteadySolver, dynamics: Dynamics, inputs: int, probes: int) -> int:
    """What a run keeps and what its start takes, apart from the same three."""
    system = dynamics.system
    terms, n = system.diagonal_norms.shape
    rank = system.ranks[-1]
    ports = inputs + probes
    pairs = inputs * (probes + 1)
    operators = 2 if system.symmetric else 3  # M, A, and its transpose
    rows = operators * n + len(system.loads)
    coordinates = min(rows, rank)

    kept = 8 + len(steady.ranges) + probes + (ports + 3) * (2 * n + 3)
    kept += pairs * (7 + 2 * _MAX_BANDS) + inputs * (5 + 2 * _MAX_BANDS)
    pencil = 4 * terms + 6 * n * n + 4 * n + ports * (len(dynamics.nonzero) + 6 * n)
    residuals = rows * (rank + 2) + coordinates * (1 + 4 * ports + 4 * n) + 2 * ports + 3 * n * n
    residuals += (4 + 2 * inputs) * n
    distortion = 2 * n * n + 4 * n + 4 * ports
    scratch = 6 * n * n + n * rows + (2 * MAX_NODES + 6 * ports + 26) * (n + 1) + 3 * coordinates
    scratch += 4 * TILE
    if search := _search_memory(steady):
        kept += inputs * (system.lifted + 2 * n) + 2 * n * n
        scratch += system.width + search
    return int(kept + pencil + residuals + distortion + scratch + _square_memory(n))


def enclosure_memory(circle: Hypercircle) -> int:
    """For `solved_intervals`. Each of its 9 allocations at a time may skip up to a tile."""
    lanes = padded(len(circle.drives))
    both = circle.potentials, circle.fluxes
    kept = sum(2 * (own.lifted + own.size) + 1 for own in both) * lanes
    kept += 6 * lanes + len(circle.potentials.ends)
    solves = [(own.size + 3) * (padded(own.size) + lanes) + padded(own.lifted) for own in both]
    return kept + max(*solves, 2 * BAND * lanes) + 9 * TILE


def _search_memory(steady: SteadySolver) -> int:
    """For `highest_peak`, or 0 if no output is a maximum or a minimum."""
    blocks = [block_count(own) for own in steady.outputs if isinstance(own, ExtremumOutput)]
    if not blocks:
        return 0
    return 2 * steady.primal.width + padded(max(blocks)) + BLOCK + 2 * TILE


def _system_memory(system: ReducedSystem, energy: EnergyNorm | None) -> int:
    """For solving it and bounding its residual."""
    count, rank = system.residual.shape
    n = system.size
    vectors = 4 * count + 2 * rank + 4 * n + len(system.matrices) + 8 * TILE
    matrices = _square_memory(n)
    if energy is not None and energy.is_usable:
        matrices = max(matrices, _square_memory(rank) + n * padded(rank + 1))
    return int(vectors + matrices)


def _square_memory(n: int) -> int:
    """For `zero_square`, which rounds its rows up to four and starts at a tile."""
    return (n + 3) * padded(n + 1) + TILE
