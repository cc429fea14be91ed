"""How well to interpolate, and what to do where the error cannot be proved."""

from dataclasses import dataclass, field

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import NotAffineError
from thermalblock_rb.fem.forms.coupled import require_provable
from thermalblock_rb.fem.interpolation.interpolant import (
    Interpolant,
    interpolant,
    sampled_interpolant,
)
from thermalblock_rb.fem.interpolation.table import Points, substituted
from thermalblock_rb.offline.linalg.collective import Comm, anywhere
from thermalblock_rb.online.parameters.expression import Expression, names_in
from thermalblock_rb.online.parameters.ranges import ParameterSpace


@dataclass
class Aim:
    """At a single `point` of the parameters the interpolation is exact."""

    accuracy: float = 1e-10
    point: Array | None = None
    allow_sampled: bool = False


@dataclass
class Interpolator:
    """For all of one problem. It remembers what it has done."""

    comm: Comm
    box: ParameterSpace
    aim: Aim
    names: set[str] = field(default_factory=set)  # of the parameters that were interpolated
    is_certified: bool = True

    def __call__(self, g: Expression, points: Points, refusal: str) -> Interpolant:
        """`refusal` says what has not separated. Collective."""
        comm, aim = self.comm, self.aim
        if not anywhere(comm, len(points.keys)):
            return Interpolant([], np.zeros((0, 0)), 0.0)
        if aim.point is not None:
            g = substituted(g, self.box.named(aim.point))
        ranges = [r for r in self.box.ranges if r.name in names_in(g)]
        self.names.update(r.name for r in ranges)
        try:
            require_provable(g, {r.name for r in ranges})
            return interpolant(comm, g, points, ranges, aim.accuracy)
        except NotAffineError as error:
            if not aim.allow_sampled:
                raise NotAffineError(
                    f"{refusal}, and {error}. With allow_sampled=True (--allow-sampled) its "
                    "error is only estimated, and the model is not certified"
                ) from None
        self.is_certified = False
        return sampled_interpolant(comm, g, points, ranges, aim.accuracy)
