"""The `fit` command."""

import argparse
import json
import math
from dataclasses import asdict

from thermalblock_rb.api.model import load
from thermalblock_rb.cli.assignments import assignments
from thermalblock_rb.online.fitting import Fit, fit
from thermalblock_rb.wording import aligned

_ALTERNATIVES_SHOWN = 3


def run(arguments: argparse.Namespace) -> int:
    model = load(arguments.model)
    measured = assignments(arguments.values, model)
    fixed = assignments(arguments.fix, model)
    uncertainty = assignments(arguments.uncertainty, model)
    found = fit(model, measured, fix=fixed, uncertainty=uncertainty or None)
    if arguments.json:
        print(json.dumps(_finite(asdict(found)), indent=2, allow_nan=False))
    else:
        print("\n\n".join(filter(None, [_parameters(found), _outputs(found), _verdict(found)])))
    return 0


def _parameters(found: Fit) -> str:
    rows = [["parameter", "value", ""]]
    for name, value in found.parameters.items():
        if name not in found.fitted:
            remark = "fixed"
        elif name in found.undetermined:
            remark = "undetermined"
        else:
            # The error says nothing about measurements that are off by more than was allowed.
            remark = f"+- {found.parameter_errors[name]:.1e}" if found.matched else "best fit"
        edge = ", at the edge of its range" if name in found.at_edge else ""
        rows.append([name, f"{value:.10g}", remark + edge])
    return aligned(rows)


def _outputs(found: Fit) -> str:
    bound_heading = "output bound" if found.certified else "estimate"
    rows = [["output", "measured", "model", "misfit", bound_heading]]
    for name, value in found.measured.items():
        misfit = found.misfits[name]
        bound = found.output_bounds[name]
        rows.append(
            [name, f"{value:.10g}", f"{found.outputs[name]:.10g}", f"{misfit:.1e}", f"{bound:.1e}"]
        )
    return aligned(rows)


def _verdict(found: Fit) -> str:
    lines = [f"warning: {text}" for text in found.warnings]
    for other in found.alternatives[:_ALTERNATIVES_SHOWN]:
        lines.append("fits as well: " + " ".join(f"{n}={other[n]:.10g}" for n in found.fitted))
    return "\n".join(lines)


def _finite(data: object) -> object:
    """The same data with null for an unbounded error, since JSON has no infinity."""
    if isinstance(data, dict):
        return {key: _finite(value) for key, value in data.items()}
    return None if isinstance(data, float) and not math.isfinite(data) else data
