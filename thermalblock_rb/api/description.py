"""What a model is and what made it: as data, and as text for people."""

import math

from thermalblock_rb.files.json_data import Json
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.parameters.units import labelled, with_unit
from thermalblock_rb.online.provenance import Provenance
from thermalblock_rb.online.storage.modelfile import Encoded, encode
from thermalblock_rb.wording import NOT_CERTIFIED, listing, table


def stored_metadata(encoded: Encoded) -> dict[str, Json]:
    """A model's provenance under the names that its file has."""
    metadata = encoded.header["metadata"]
    assert isinstance(metadata, dict)
    return metadata


def model_info(model: ReducedModel) -> dict[str, Json]:
    primal = model.steady.primal
    bound = model.training_bound
    encoded = encode(model)
    metadata = stored_metadata(encoded)
    del metadata["fingerprint"]
    return {
        "format_version": encoded.version,
        "basis_size": model.size,
        "stop_reason": model.stop_reason,
        "tolerance_met": model.tolerance_met,
        "training_bound": bound if bound < math.inf else None,
        "parameters": {
            r.name: {"range": [r.low, r.high], "scale": r.scale} for r in model.steady.ranges
        },
        "outputs": model.output_names,
        "enclosed": [] if model.enclosed is None else list(model.enclosed.names),
        "formulas": {formula.name: formula.text for formula in model.formulas},
        "operator_terms": len(primal.matrices),
        "load_terms": len(primal.loads),
        "residual_size": primal.ranks[-1],
        "dual_sizes": model.dual_sizes,
        "times": model.times,
        "series": model.series_names,
        "certified": model.certified,
        **metadata,
        "units": model.units._asdict(),
    }


def model_summary(model: ReducedModel) -> str:
    made = model.provenance
    primal = model.steady.primal
    units = model.units
    parameters = [r.with_scale(units.parameters.get(r.name)) for r in model.steady.ranges]
    outputs = [labelled(name, units.outputs.get(name)) for name in model.output_names]
    figure = "bound" if model.certified else "estimate"
    rows = {
        "basis size": f"{model.size} (stop reason: {model.stop_reason})",
        "full problem": f"{made.dofs:,} dofs on {made.cells:,} cells",
        "parameters": ", ".join(parameters) or "none",
        "held fixed": _held_fixed(made),
        "outputs": ", ".join(outputs) or "none",
        "formulas": "; ".join(f"{f.name} = {' '.join(f.text.split())}" for f in model.formulas),
        f"relative {figure}": _training_bound(model),
        "tolerance": _tolerance(model),
        f"output {figure}s": _output_bounds(model),
        **_enclosures(model),
        "norm": made.norm,
        "coercivity": _coercivity(model),
        "affine terms": f"{len(primal.matrices)} in the operator, {len(primal.loads)} in the load",
        "built with": f"{made.method}, {made.solver}, {made.ranks} rank(s), seed {made.seed}",
        "versions": ", ".join(f"{name} {number}" for name, number in made.versions.items()),
    }
    if made.output_targets and not made.tolerance:  # nothing was asked of it, and it may be large
        del rows[f"relative {figure}"]
    if not made.output_targets:
        del rows[f"output {figure}s"]
    if not model.formulas:
        del rows["formulas"]
    if made.moves:
        rows["shape"] = "moves with the parameters"
    if made.interpolated:
        remark = "the bounds include that error" if model.certified else NOT_CERTIFIED
        rows["interpolated"] = f"{', '.join(made.interpolated)}; {remark}"
    if model.times is not None:
        shortest, longest = model.times
        rows["times"] = f"{shortest:g} to {longest:g}; the {figure}s above are on step responses"
        rows["series"] = ", ".join(model.series_names) or "none"
    return table("Certified reduced model" if model.certified else "Reduced model", rows)


def _held_fixed(made: Provenance) -> str:
    if made.held_fixed is None:
        return "not recorded"
    return "the numbers in the case file" if made.is_from_case else listing(made.held_fixed, "; ")


def _training_bound(model: ReducedModel) -> str:
    if not model.training_bound < math.inf:
        return "none at this size"
    points = model.provenance.training_size
    return f"at most {model.training_bound:.2e} on {points:,} training points"


def _tolerance(model: ReducedModel) -> str:
    if model.bounds_met is None:
        return "none asked for"
    made = model.provenance
    parts = [f"{made.tolerance:g}"] if made.tolerance else []
    targets = made.output_targets or {}
    names: dict[str, list[str]] = {}
    for name, target in targets.items():
        amount = with_unit(f"{target.tolerance:g}", model.units.outputs.get(name))
        names.setdefault(amount, []).append(name)
    for amount, own in names.items():
        which = "each output" if len(own) == len(model.output_names) > 1 else listing(own)
        parts.append(f"{amount} in {which}")
    return f"{'; '.join(parts)}, {'met' if model.bounds_met else 'NOT MET'}"


def _output_bounds(model: ReducedModel) -> str:
    """The largest that the search has found, among the outputs of each tolerance and unit."""
    worst: dict[tuple[float, str | None], tuple[float, str]] = {}
    for name, target in (model.provenance.output_targets or {}).items():
        key = target.tolerance, model.units.outputs.get(name)
        worst[key] = max(worst.get(key, (-1.0, "")), (target.bound, name))
    if any(bound == math.inf for bound, _ in worst.values()):
        return "none at this size"
    parts = [
        f"{with_unit(f'{bound:.3g}', unit)} in {name}" for (_, unit), (bound, name) in worst.items()
    ]
    return f"up to {listing(parts, '; ')}, at the points that were searched"


def _enclosures(model: ReducedModel) -> dict[str, str]:
    """The rows on them, if they were asked for."""
    record = model.provenance.enclosing
    if record is None:
        return {}

    def amounts(widths: dict[str, float], digits: str) -> str:
        units = model.units.outputs
        parts = [
            f"{with_unit(f'{x:{digits}}', units.get(name))} in {name}" for name, x in widths.items()
        ]
        return listing(parts, "; ")

    rows = {}
    if record.half_widths:
        widths = amounts(record.half_widths, ".3g")
        rows["enclosures"] = f"half widths up to {widths}, at the points that were searched"
    if record.tolerances:
        verdict = f"NOT MET ({record.stop_reason})" if record.missed else "met"
        rows["enclose to"] = (
            f"{amounts(record.tolerances, 'g')}, {verdict} after {record.refinements} refinement(s)"
        )
    by_reason: dict[str, list[str]] = {}
    for name, reason in record.omitted.items():
        by_reason.setdefault(reason, []).append(name)
    if by_reason:
        rows["not enclosed"] = "; ".join(
            f"{listing(own)} ({why})" for why, own in by_reason.items()
        )
    return rows


def _coercivity(model: ReducedModel) -> str:
    method = model.provenance.coercivity_method
    anchors = model.provenance.coercivity_anchors
    return f"{method}, from {anchors} anchors" if anchors > 1 else method
