"""The answer of a fit."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Fit:
    """The best parameters that `fit` found, and the reasons not to trust them.

    Attributes:
        parameters: The values of all parameters, fixed ones too, ready for `Model.solve`.
        fitted: The names of those that were searched for.
        parameter_errors: For each of those, how far output errors within their bounds and
            uncertainties move it, to first order. It is infinite for an undetermined one.
        measured: The measured value of each output that was given.
        outputs: The model's values of those outputs, at `parameters`.
        misfits: Each output minus its measurement.
        output_bounds: Bounds the error of each of those outputs.
        matched: Whether the bounds and the uncertainties can explain the misfits.
        converged: Whether the search came to rest before it ran out of steps.
        undetermined: The fitted parameters that the measurements leave open, or give no better
            than to a twentieth of their range.
        at_edge: The fitted parameters that lie at an end of their range.
        alternatives: Other values of all parameters that fit as well.
        warnings: Each of these findings as a sentence. It is empty if there are none.
        certified: Whether the output bounds are proved. If not, they are only estimates.

    Example:
        >>> model = rb.reduce(rb.load_case("examples/wall/case.toml"))
        >>> found = rb.fit(model, {"surface": -9.0}, fix={"t_out": -10.0})
        >>> found.matched, found.undetermined  # one measurement cannot give two parameters
        (True, ['k_brick', 'h_out'])
    """

    parameters: dict[str, float]
    fitted: list[str]
    parameter_errors: dict[str, float]
    measured: dict[str, float]
    outputs: dict[str, float]
    misfits: dict[str, float]
    output_bounds: dict[str, float]
    matched: bool
    converged: bool
    undetermined: list[str]
    at_edge: list[str]
    alternatives: list[dict[str, float]]
    warnings: list[str]
    certified: bool
