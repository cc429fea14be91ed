"""From the minima of a search to a `Fit`, with its findings in words."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from thermalblock_rb.arrays import Array, Mask
from thermalblock_rb.online.fitting.identifiability import Identifiability, identifiability
from thermalblock_rb.online.fitting.misfit import Misfit
from thermalblock_rb.online.fitting.result import Fit
from thermalblock_rb.online.fitting.search import Minimum
from thermalblock_rb.wording import NOT_CERTIFIED

_EDGE = 1e-8  # a value closer to an end than this share of its range is at the edge


def report(misfit: Misfit, minima: list[Minimum], *, certified: bool) -> Fit:
    """The fit at the first of the minima, which is the lowest."""
    t, norm, converged = minima[0]
    measured = misfit.measured
    unknowns = misfit.unknowns
    values, bounds = misfit.outputs(t)
    known = identifiability(misfit, minima)
    errors = np.where(known.is_undetermined, np.inf, known.errors * unknowns.slopes(t))
    is_at_edge = np.minimum(t, 1 - t) <= _EDGE
    is_missed = abs(values - measured.values) > misfit.tolerances(t)
    # Least squares shares one output's error out among all, so the misfit is judged as a whole.
    matched = norm <= misfit.noise(t) and not (is_missed & misfit.flat).any()

    warnings = []
    if not matched and is_missed.any():
        warnings.append(
            f"no parameters were found that match {_listed(measured.names, is_missed)} within "
            f"{_allowed(misfit)}: the measurements have errors, or the case or its ranges are wrong"
        )
    if np.isinf(bounds).any():
        warnings.append(
            f"there is no finite bound of {_listed(measured.names, np.isinf(bounds))} at these "
            "values, so any measurement would match: use a more accurate model"
        )
    if misfit.flat.any():
        flat = _listed(measured.names, misfit.flat)
        warnings.append(f"the fitted parameters do not measurably change {flat}")
    warnings.extend(_why_undetermined(misfit, known))
    if is_at_edge.any():
        at_edge = _listed(unknowns.names, is_at_edge)
        warnings.append(f"at the edge of the range: {at_edge}; the best value may lie outside it")
    if not converged:
        warnings.append(f"the search for {', '.join(unknowns.names)} stopped before it converged")
    if not certified:
        warnings.append(NOT_CERTIFIED)

    return Fit(
        parameters=unknowns.parameters(t),
        fitted=list(unknowns.names),
        parameter_errors=_named(unknowns.names, errors),
        measured=_named(measured.names, measured.values),
        outputs=_named(measured.names, values),
        misfits=_named(measured.names, values - measured.values),
        output_bounds=_named(measured.names, bounds),
        matched=matched,
        converged=converged,
        undetermined=list(compress(unknowns.names, known.is_undetermined)),
        at_edge=list(compress(unknowns.names, is_at_edge)),
        alternatives=[unknowns.parameters(rival) for rival in known.rivals],
        warnings=warnings,
        certified=certified,
    )


def _why_undetermined(misfit: Misfit, known: Identifiability) -> Iterator[str]:
    free = misfit.unknowns.names
    if known.is_loose.any():
        measured = len(misfit.measured.names)
        count = f" ({measured} measured for {len(free)} unknown)" if measured < len(free) else ""
        yield (
            f"the data cannot determine {_listed(free, known.is_loose)}{count}: other values give "
            "the same outputs; fix a parameter or measure another output"
        )
    if known.is_vague.any():
        yield (
            f"the data cannot determine {_listed(free, known.is_vague)} within {_allowed(misfit)}: "
            "use a more accurate model, fix a parameter or measure another output"
        )
    if known.is_ambiguous.any():
        yield (
            f"the data cannot determine {_listed(free, known.is_ambiguous)}: distinct values fit "
            "equally well; narrow a range or measure another output"
        )


def _allowed(misfit: Misfit) -> str:
    if misfit.measured.uncertainties.any():
        return "the model's output bounds and the uncertainties"
    return "the model's output bounds"


def _listed(names: Sequence[str], chosen: Mask) -> str:
    return ", ".join(compress(names, chosen))


def _named(names: Sequence[str], values: Array) -> dict[str, float]:
    return dict(zip(names, values.tolist(), strict=True))
