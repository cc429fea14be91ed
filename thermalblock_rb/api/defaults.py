"""What `reduce` does where it is not told."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BuildDefaults:
    """A problem's own choices for the arguments of `reduce` that are left out."""

    steady_tol: float = 1e-8
    transient_tol: float = 1e-3
    max_size: int = 100
    times: tuple[float, float] | None = None
