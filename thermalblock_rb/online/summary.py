"""A model's description for people."""

from typing import Any


def summary(info: dict[str, Any]) -> str:
    parameters = [
        f"{name} in [{entry['range'][0]:g}, {entry['range'][1]:g}]"
        + (" (log)" if entry["scale"] == "log" else "")
        for name, entry in info["parameters"].items()
    ]
    bound = info["training_bound"]
    rows = {
        "basis size": f"{info['basis_size']} (stop reason: {info['stop_reason']})",
        "full problem": f"{info['dofs']:,} dofs on {info['cells']:,} cells",
        "parameters": ", ".join(parameters) or "none",
        "outputs": ", ".join(info["outputs"]) or "none",
        "relative bound": "none at this size"
        if bound is None
        else f"at most {bound:.2e} on {info['training_size']:,} training points",
        "norm": info["norm"],
        "coercivity": info["coercivity"],
        "affine terms": f"{info['operator_terms']} in the operator, "
        f"{info['load_terms']} in the load",
        "built with": f"{info['method']}, {info['solver']}, {info['ranks']} rank(s), "
        f"seed {info['seed']}",
        "versions": ", ".join(f"{name} {number}" for name, number in info["versions"].items()),
    }
    return "\n".join(["Certified reduced model", *(f"  {k:15} {v}" for k, v in rows.items())])
