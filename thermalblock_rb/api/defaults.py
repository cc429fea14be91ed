"""What `reduce` does where it is not told."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class BuildDefaults:
    """A problem's own choices for the arguments of `reduce` that are left out."""

    steady_tol: float = 1e-8
    transient_tol: float = 1e-3
    max_size: int = 100  # for a few inputs and outputs
    times: tuple[float, float] | None = None
    output_tols: dict[str, float] = field(default_factory=dict)
