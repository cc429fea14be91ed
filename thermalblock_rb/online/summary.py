"""A model's description for people."""

from collections.abc import Sequence
from typing import Any

from thermalblock_rb.online.parameters import Range

_LISTED = 30


def summary(info: dict[str, Any]) -> str:
    ranges = [
        Range(n, p["range"][0], p["range"][1], p["scale"]) for n, p in info["parameters"].items()
    ]
    fixed, anchors = info.get("held_fixed"), info.get("coercivity_anchors", 1)
    bound = info["training_bound"]
    rows = {
        "basis size": f"{info['basis_size']} (stop reason: {info['stop_reason']})",
        "full problem": f"{info['dofs']:,} dofs on {info['cells']:,} cells",
        "parameters": ", ".join(entry.with_scale() for entry in ranges) or "none",
        "held fixed": "not recorded" if fixed is None else listing(fixed, "; "),
        "outputs": ", ".join(info["outputs"]) or "none",
        "relative bound": "none at this size"
        if bound is None
        else f"at most {bound:.2e} on {info['training_size']:,} training points",
        "norm": info["norm"],
        "coercivity": info["coercivity"] + f", from {anchors} anchors" * (anchors > 1),
        "affine terms": f"{info['operator_terms']} in the operator, "
        f"{info['load_terms']} in the load",
        "built with": f"{info['method']}, {info['solver']}, {info['ranks']} rank(s), "
        f"seed {info['seed']}",
        "versions": ", ".join(f"{name} {number}" for name, number in info["versions"].items()),
    }
    return table("Certified reduced model", rows)


def table(title: str, rows: dict[str, str]) -> str:
    return "\n".join([title, *(f"  {label:15} {text}" for label, text in rows.items())])


def listing(items: Sequence[object], separator: str = ", ") -> str:
    more = [f"and {len(items) - _LISTED} more"] * (len(items) > _LISTED)
    return separator.join([*map(str, items[:_LISTED]), *more]) or "none"
