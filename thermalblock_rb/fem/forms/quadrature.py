"""Pinning each integral's quadrature rule before its integrand is taken apart."""

import numpy as np
import ufl
from ufl.algorithms import estimate_total_polynomial_degree, extract_elements
from ufl.algorithms.apply_integral_scaling import compute_integrand_scaling_factor
from ufl.utils.sorting import canonicalize_metadata

from thermalblock_rb.errors import InputError
from thermalblock_rb.fem.real_types import SubdomainData


def with_fixed_quadrature(form: ufl.Form, label: str) -> list[ufl.Integral]:
    """One integral for each measure, with the quadrature that FFCx gives the whole of it.

    Left alone, each term would get a rule of its own, and their sum would not be the user's form.
    """
    markers = subdomain_data(form, label)
    groups: dict[tuple[str, object, object], ufl.Integral] = {}
    for integral in form.integrals():
        rule = canonicalize_metadata(integral.metadata())  # UFL's own test of "the same rule"
        key = (integral.integral_type(), integral.subdomain_id(), rule)
        if key in groups:
            integral = groups[key].reconstruct(groups[key].integrand() + integral.integrand())
        groups[key] = integral
    return [
        integral.reconstruct(metadata=_rule(integral, label), subdomain_data=markers.get(kind))
        for (kind, _, _), integral in groups.items()
    ]


def subdomain_data(form: ufl.Form, label: str) -> dict[str, SubdomainData]:
    """The tags of each kind of integral that has any."""
    tagged = [i for i in form.integrals() if i.subdomain_data() is not None]
    markers = {i.integral_type(): i.subdomain_data() for i in tagged}
    for integral in form.integrals():
        kind = integral.integral_type()
        region = integral.subdomain_id()
        if region != "everywhere" and kind not in markers:
            raise InputError(
                f"{label} integrates over the {kind} region {region}, "
                "but its measure has no subdomain_data"
            )
        if integral.subdomain_data() is not None and integral.subdomain_data() is not markers[kind]:
            raise InputError(f"the {kind} measures in {label} must share one subdomain_data")
    return markers


def _rule(integral: ufl.Integral, label: str) -> dict[str, object]:
    """The integral's metadata, with its degree or its points spelt out."""
    metadata = dict(integral.metadata())
    if metadata.get("quadrature_degree", -1) < 0:
        degree = np.max(estimate_total_polynomial_degree(integral.integrand()))
        scaling = np.max(compute_integrand_scaling_factor(integral)[1])
        metadata["quadrature_degree"] = int(degree + scaling)
    # A quadrature element imposes its points on all of the integral, whatever the metadata say.
    rules = [e.custom_quadrature() for e in extract_elements(integral) if e.has_custom_quadrature]
    if not rules:
        return metadata
    points, weights = rules[0]
    if any(p.shape != points.shape or not np.allclose(p, points) for p, _ in rules):
        raise InputError(f"{label} has quadrature elements with different points in one integral")
    return metadata | {
        "quadrature_rule": "custom",
        "quadrature_points": points,
        "quadrature_weights": weights,
    }
