"""The affine split of a form: sum_q theta_q(mu) times a form without parameters."""

from typing import Any

import numpy as np
import ufl
from ufl.algorithms import estimate_total_polynomial_degree
from ufl.algorithms.apply_integral_scaling import compute_integrand_scaling_factor
from ufl.algorithms.compute_form_data import preprocess_form

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.errors import InputError, NotAffineError
from thermalblock_rb.fem.coefficients import Symbols
from thermalblock_rb.fem.identities import proportional
from thermalblock_rb.fem.separation import Separator
from thermalblock_rb.online.expression import (
    MAX_DEPTH,
    Expression,
    evaluate,
    from_json,
)
from thermalblock_rb.online.parameters import ParameterSpace
from thermalblock_rb.online.training import corners

Split = list[tuple[Expression, Any]]


def split_form(form: Any, symbols: Symbols, box: ParameterSpace, label: str) -> Split:
    """The terms, in an order that depends on their coefficients alone."""
    separate = Separator(symbols)
    pieces: dict[Expression, list[Any]] = {}
    try:
        for integral in _with_fixed_quadrature(preprocess_form(form, False), label):
            for theta, integrand in separate(integral.integrand()).items():
                from_json(theta, box.names)  # what could not be loaded later is refused now
                pieces.setdefault(theta, []).append(integral.reconstruct(integrand))
    except NotAffineError as error:
        raise NotAffineError(
            f"{label} is not affine in the parameters: the term {error} cannot be written as a "
            "sum of functions of the parameters times expressions that are free of them"
        ) from None
    except (RecursionError, ValueError) as error:
        message = f"cannot split {label} (coefficients may be nested {MAX_DEPTH} deep): {error}"
        raise InputError(message) from error

    values = box.named(np.vstack([corners(box, 0)[:64], box.random(64, 0)]))
    merged: dict[Expression, tuple[Array, list[Any]]] = {}
    for theta in sorted(pieces, key=lambda t: (not isinstance(t, float), len(repr(t)), repr(t))):
        samples = np.broadcast_to(
            evaluate(theta, values), np.shape(next(iter(values.values()), [0]))
        )
        for other, (known, integrals) in merged.items():
            if (ratio := _ratio(samples, known)) and proportional(theta, other):
                integrals.extend(i.reconstruct(ratio * i.integrand()) for i in pieces[theta])
                break
        else:
            merged[theta] = (samples, pieces[theta])
    return [(theta, ufl.Form(integrals)) for theta, (_, integrals) in merged.items()]


def _ratio(samples: Array, known: Array) -> float | None:
    """The number with samples = number * known, up to rounding."""
    k = int(np.argmax(abs(known)))
    with np.errstate(all="ignore"):
        ratio = float(f"{samples[k] / known[k]:.15g}")
        for candidate in (ratio, float(samples[k] / known[k])):
            if np.all(abs(samples - candidate * known) <= 8 * UNIT * abs(samples)):
                return candidate
    return None


def _with_fixed_quadrature(form: Any, label: str) -> list[Any]:
    """One integral for each measure, with the quadrature that FFCx gives the whole of it.

    Left alone, each term would get a rule of its own, and their sum would not be the user's form.
    """
    markers = {
        i.integral_type(): i.subdomain_data()
        for i in form.integrals()
        if i.subdomain_data() is not None
    }
    groups: dict[Any, Any] = {}
    for integral in form.integrals():
        kind, region = integral.integral_type(), integral.subdomain_id()
        if region != "everywhere" and kind not in markers:
            raise InputError(
                f"{label} integrates over the {kind} region {region}, "
                "but its measure has no subdomain_data"
            )
        if integral.subdomain_data() is not None and integral.subdomain_data() is not markers[kind]:
            raise InputError(f"the {kind} measures in {label} must share one subdomain_data")
        key = (kind, region, repr(sorted(integral.metadata().items())))
        if key in groups:
            integral = integral.reconstruct(groups[key].integrand() + integral.integrand())
        groups[key] = integral
    result = []
    for (kind, _, _), integral in groups.items():
        metadata = dict(integral.metadata())
        if metadata.get("quadrature_degree", -1) < 0:
            degree = np.max(estimate_total_polynomial_degree(integral.integrand()))
            metadata["quadrature_degree"] = int(
                degree + np.max(compute_integrand_scaling_factor(integral)[1])
            )
        result.append(integral.reconstruct(metadata=metadata, subdomain_data=markers.get(kind)))
    return result
