"""How well to interpolate, and what to do where the error cannot be proved."""

from dataclasses import dataclass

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
from thermalblock_rb.online.parameters.expression import Expression, names_in
from thermalblock_rb.online.parameters.ranges import ParameterSpace
from thermalblock_rb.parallel.collective import Comm, anywhere


@dataclass(frozen=True)
class InterpolationOptions:
    """The relative accuracy to reach, and whether an error that is only sampled will do."""

    accuracy: float = 1e-10
    allow_sampled: bool = False


class Interpolator:
    """Interpolates the coefficients of one problem over its whole box of parameters.

    It remembers which parameters that took, and whether every error was proved.
    """

    covers_box = True  # the terms hold for all parameters

    def __init__(self, comm: Comm, box: ParameterSpace, options: InterpolationOptions) -> None:
        self.comm = comm
        self.box = box
        self.options = options
        self.names: set[str] = set()
        self.is_certified = True

    def __call__(self, g: Expression, points: Points, refusal: str) -> Interpolant:
        """Interpolates g at these points, with a proof if it can. Collective.

        `refusal` says what has not separated, and starts the message if there is no proof.
        """
        if not anywhere(self.comm, len(points.keys)):
            return Interpolant([], np.zeros((0, 0)), 0.0)
        ranges = [r for r in self.box.ranges if r.name in names_in(g)]
        self.names.update(r.name for r in ranges)
        try:
            require_provable(g, {r.name for r in ranges})
            return interpolant(self.comm, g, points, ranges, self.options.accuracy)
        except NotAffineError as error:
            if not self.options.allow_sampled:
                raise NotAffineError(
                    f"{refusal}, and {error}. With allow_sampled=True (--allow-sampled) its "
                    "error is only estimated, and the model is not certified"
                ) from None
        self.is_certified = False
        return sampled_interpolant(self.comm, g, points, ranges, self.options.accuracy)


class PointInterpolator(Interpolator):
    """For one full solve: the terms are exact at `point`, and hold nowhere else."""

    covers_box = False

    def __init__(self, comm: Comm, box: ParameterSpace, point: Array) -> None:
        super().__init__(comm, box, InterpolationOptions())
        self._values = box.named(point)

    def __call__(self, g: Expression, points: Points, refusal: str) -> Interpolant:
        return super().__call__(substituted(g, self._values), points, refusal)
