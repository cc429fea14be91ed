"""Models with some of their parts replaced."""

from dataclasses import fields, replace

import numpy as np

import thermalblock_rb as rb


def altered(model, **changes):
    """Each change names a field of the reduced model, of its steady part or of its provenance."""
    reduced = model.reduced
    parts = {}
    for name in ("steady", "provenance"):
        part = getattr(reduced, name)
        own = {f.name: changes.pop(f.name) for f in fields(part) if f.name in changes}
        parts[name] = replace(part, **own)
    return rb.Model(replace(reduced, **parts, **changes), model.basis, model.path)


def without_residuals(model):
    """Its bounds are their allowances for round-off, which the residual otherwise hides."""

    def exact(system):
        return replace(system, residual=np.zeros_like(system.residual))

    steady = model.reduced.steady
    duals = [replace(dual, system=exact(dual.system)) for dual in steady.duals]
    return altered(model, primal=exact(steady.primal), duals=duals)
