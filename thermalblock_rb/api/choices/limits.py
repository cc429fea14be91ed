"""What a build must reach and how large it may grow, from the user's arguments and the defaults."""

import math
import sys
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from thermalblock_rb.api.full_problem import Problem
from thermalblock_rb.errors import InputError
from thermalblock_rb.wording import listing

MAX_BASIS = 2000
# A default limit on vectors is meant for this many inputs and outputs, and grows with more.
_USUAL_PORTS = 6

_REAL = (int, float, np.integer, np.floating)

OutputTolerance = float | Mapping[str, float] | None


class Limits(NamedTuple):
    tol: float  # infinite where only the outputs have a tolerance
    output_tols: dict[str, float]  # of those solved outputs that have one
    formula_tols: dict[str, float]
    max_size: int


def chosen_limits(
    problem: Problem,
    default_tol: float,
    tol: float | None,
    output_tol: OutputTolerance,
    max_size: int | None,
) -> Limits:
    """Checks the three arguments of `reduce`, and fills in those that are None."""
    check_limits(0.0 if tol is None else tol, 0 if max_size is None else max_size)
    tols = _output_tolerances(problem, output_tol)
    output_tols = {name: own for name, own in tols.items() if name in problem.outputs}
    formula_tols = {name: own for name, own in tols.items() if name not in problem.outputs}
    if tol is None:
        tol = math.inf if problem.completion.sources(tols) else default_tol
    if max_size is None:
        max_size = _default_size(problem, tol)
    return Limits(tol, output_tols, formula_tols, max_size)


def check_limits(tol: float, max_size: int) -> None:
    if not isinstance(tol, int | float | np.floating) or not 0 <= tol < math.inf:
        raise InputError(f"the tolerance must be a number that is not negative, not {tol!r}")
    if not isinstance(max_size, int | np.integer) or not 0 <= max_size <= MAX_BASIS:
        raise InputError(
            f"the basis size must be a whole number from 0 to {MAX_BASIS}, not {max_size!r}"
        )


def _output_tolerances(problem: Problem, given: OutputTolerance) -> dict[str, float]:
    """A number is for all outputs but formulas. Those that are left out keep the problem's own."""
    names = problem.completion.names
    chosen = dict(problem.build_defaults.output_tols)
    if isinstance(given, Mapping):
        for name, value in given.items():
            if name not in names:
                known = f"its outputs are {listing(names)}" if names else "it has no outputs"
                raise InputError(f"a tolerance is given for {name!r:.60}, but {known}")
            chosen[name] = positive(value, f"the tolerance of the output '{name}'")
    elif given is not None:
        chosen |= dict.fromkeys(problem.outputs, positive(given, "the outputs' tolerance"))
        if not problem.outputs:
            has = "only formulas, which take one by name" if names else "none"
            raise InputError(f"a tolerance is given for the outputs, but the problem has {has}")
    return {name: chosen[name] for name in names if name in chosen}


def positive(value: object, what: str) -> float:
    if isinstance(value, _REAL) and not isinstance(value, bool) and 0 < value <= sys.float_info.max:
        return float(value)
    raise InputError(f"{what} must be a positive number, not {value!r:.60}")


def _default_size(problem: Problem, tol: float) -> int:
    usual = problem.build_defaults.max_size
    if tol == math.inf:
        return MAX_BASIS
    if tol == 0:  # the size is what is asked for
        return usual
    inputs = len(problem.separated().terms.get("L", []))
    ports = max(inputs + len(problem.outputs), _USUAL_PORTS)
    return min(usual * ports // _USUAL_PORTS, MAX_BASIS)
