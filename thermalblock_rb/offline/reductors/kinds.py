"""The one place where the kind of a build is chosen."""

from thermalblock_rb.offline.reductors.interface import Reductor, StatedProblem
from thermalblock_rb.offline.reductors.steady import SteadyReductor
from thermalblock_rb.offline.reductors.transient import TransientReductor


def reductor_for(problem: StatedProblem, times: tuple[float, float] | None = None) -> Reductor:
    """Not collective."""
    if times is not None:
        return TransientReductor(problem, times)
    return SteadyReductor(problem)
