"""The errors of step responses at one parameter, band by band, for any inputs and probes."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from thermalblock_rb.arrays import TINY, Array, relative
from thermalblock_rb.online.transient.contour import Contour, Pieces
from thermalblock_rb.online.transient.frequency import Norms
from thermalblock_rb.online.transient.modes import Modal, Pencil

_FADED = 60.0  # bands that have decayed by this many e-folds at the shortest time are left out


class Solved(NamedTuple):
    """The reduced solutions of all inputs, or of all outputs' duals, along the contour."""

    modal: Modal
    norms: Norms
    energies: Array  # [piece, port]: about the solution's norm

    def clearness(self) -> Array:
        """[piece, port]: how many times the residual is above its allowance."""
        return relative(self.norms.estimates, self.norms.allowances)

    def relative_errors(self) -> Array:
        return relative(self.norms.estimates, self.energies)


class Standing(NamedTuple):
    """The bounds that one kind of tolerance is on.

    Where maxima or minima are judged, the solution's norm is one more probe after those of `dual`.

    Attributes:
        whole: [group of pieces, input, probe]: the parts of the bounds,
        floor: and the allowances within them.
        to_outputs: [probe, output], if each bound sums all inputs and the probes of one output.
            Without it, each pair of an input and a probe has a bound of its own.
        offsets: What each bound has beside its parts, all of it allowance.
    """

    primal: Solved
    dual: Solved
    whole: Array
    floor: Array
    to_outputs: Array | None = None
    offsets: Array | float = 0.0

    def beside(self, of_field: "Standing") -> "Standing":
        """With the bounds of the solution's norm as a further probe."""
        whole = np.concatenate([self.whole, of_field.whole], axis=2)
        return self._replace(
            whole=whole, floor=np.concatenate([self.floor, of_field.floor], axis=2)
        )

    def totals(self, parts: Array) -> Array:
        """The bounds that `whole` or `floor` add up to."""
        pairs = parts.sum(axis=0)
        sums = pairs.ravel() if self.to_outputs is None else pairs.sum(axis=0) @ self.to_outputs
        return np.asarray(sums + self.offsets)

    def reducible(self, weights: Array) -> Array:
        """[group, input, probe]: what vectors can take off a weighted sum of the bounds."""
        parts = np.maximum(self.whole - self.floor, 0.0)
        if self.to_outputs is None:
            return np.asarray(parts * weights.reshape(parts.shape[1:]))
        return np.asarray(parts * (self.to_outputs @ weights))


class ResidualNorms(Protocol):
    """What `Residuals` gives, as bounds or as estimates."""

    def norms(self, modal: Modal, *, adjoint: bool) -> Norms: ...

    def output_errors(self, inputs: Modal, probes: Modal, primal: Norms, dual: Norms) -> Array: ...

    def field_errors(self, primal: Norms) -> Array: ...


class Analysis:
    """Keeps what it has solved, since both kinds of tolerance mostly ask for the same ports."""

    def __init__(
        self, pencil: Pencil, residuals: Callable[[Pencil, Pieces], ResidualNorms]
    ) -> None:
        self.pencil = pencil
        self.contour = Contour(pencil, arcs=False, up_to=_FADED / pencil.dynamics.times[0])
        self._residuals = residuals(pencil, self.contour.pieces)
        self._solved: dict[tuple[bool, bytes], Solved] = {}
        self._errors: dict[tuple[int, int], Array] = {}

    def solved(self, ports: Array, *, adjoint: bool) -> Solved:
        """For these ports, each divided by its largest weight."""
        ports = ports / port_sizes(ports)[:, None]
        key = adjoint and not self.pencil.dynamics.system.symmetric, ports.tobytes()
        if key not in self._solved:
            modal = self.pencil.modal(ports, adjoint=adjoint)
            norms = self._residuals.norms(modal, adjoint=adjoint)
            energies = _energies(self.pencil, self.contour.pieces, norms)
            self._solved[key] = Solved(modal, norms, energies)
        return self._solved[key]

    def output_errors(self, primal: Solved, dual: Solved) -> Array:
        """[2, piece, input, probe]: the mean errors, and the allowances within them."""
        key = id(primal), id(dual)
        if key not in self._errors:
            self._errors[key] = self._residuals.output_errors(
                primal.modal, dual.modal, primal.norms, dual.norms
            )
        return self._errors[key]

    def field_errors(self, primal: Solved) -> Array:
        return self._residuals.field_errors(primal.norms)

    def after_a_step(self, means: Array) -> Array:
        """[2, group, input, probe]: from such errors, the parts of the bound after a step of one.

        That bound falls with time, so it is largest at the shortest.
        """
        fades = np.exp(-self.contour.decays * self.pencil.dynamics.times[0])[:, None, None]
        by_group = []
        for steady, bands, _ in map(self.contour.integrals, means):
            by_group.append(np.concatenate([steady[None], bands * fades]))
        return np.array(by_group)


def port_sizes(ports: Array) -> Array:
    return np.asarray(np.maximum(abs(ports).max(1, initial=0), TINY))


def _energies(pencil: Pencil, pieces: Pieces, norms: Norms) -> Array:
    """About the norm of each port's solution in A + shift M."""
    shifts = pieces.shifts[:, None, None]
    j = pencil.dynamics.system.lifted
    squares = norms.peaks**2 * (1 + shifts * abs(pencil.tau))
    if not pencil.dynamics.system.symmetric:  # the modes are not orthogonal
        diagonal = np.diag(pencil.a) + shifts * np.diag(pencil.m)
        squares = norms.sizes[..., j:] ** 2 * diagonal[..., j:]
    return np.asarray(np.sqrt(squares.sum(axis=2)) + norms.bounds)
