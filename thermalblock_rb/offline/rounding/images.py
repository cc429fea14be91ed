"""The residual's terms f_p and A_q t_i, each with its errors and the accuracy that it needs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from thermalblock_rb.arrays import UNIT, Array, Mask, relative
from thermalblock_rb.offline.assembled.affine import Loads, Term
from thermalblock_rb.offline.assembled.samples import Samples
from thermalblock_rb.offline.linalg.matrix import Matrix
from thermalblock_rb.offline.rounding.bias import Bias
from thermalblock_rb.offline.rounding.budget import RoundingBudget
from thermalblock_rb.offline.rounding.riesz import Functionals
from thermalblock_rb.offline.solvers.truth import Truth
from thermalblock_rb.online.estimators import residual_weights
from thermalblock_rb.online.galerkin import Galerkin
from thermalblock_rb.online.outputs.linear import ENTRY_ROUNDING
from thermalblock_rb.parallel.collective import total

# The error of a load's entry relative to its magnitude, counted with the worst sign in each row.
# The error of interpolation enters through it too, so no output may allow for less.
LOAD_ROUNDING = 16 * UNIT
# Each residual term may be off by this share of the allowance that rounding needs anyway,
_SHARE = 0.03
_COARSEST = 1e-3  # but by no more than this share of itself.
# Rounding adds a direction to the residual space at each step. One is left out of the basis, and
# counted as a defect, if it moves no bound by more than this share of the bias of assembly.
_BIAS_SHARE = 0.03


class Accuracy(NamedTuple):
    """`probes` show how strongly each residual term is weighted, and so how accurate it must be.

    `slack` is a relative error bound that inexact solves may cause; 0 asks for round-off.
    Without probes, it is the relative error of each term. With `rises` it is relative to what that
    makes of the probes, their reduced solutions and the norms of those.
    """

    probes: Samples | None
    slack: float
    rises: Callable[[Samples, Array, Array], Array] | None = None


class Images:
    """For the terms of one reduced space.

    A transient model may count the distortion of the cells by itself: in its outputs, and for its
    capacity's terms in its residuals too. Those terms are then given as `lumped`.
    """

    def __init__(
        self, truth: Truth, terms: list[Term], accuracy: Accuracy, lumped: Mask | None
    ) -> None:
        self._terms, self._product = terms, truth.product
        self._probes, self._slack, self._rises = accuracy
        # Then t itself represents a sum of its images. With shared sweeps a solve costs less.
        is_sum = truth.problem.symmetric and truth.weights is not None
        self._saves_a_solve = is_sum and not truth.shares_sweeps
        self._sizes = np.array([self._product.relative_size(term.magnitude) for term in terms])
        self._biases = [Bias(term, truth) for term in terms]
        self._tolerances: Array = np.zeros(len(terms))  # of the last basis vector's images
        self._is_extended = False
        # An error of the Jacobians changes each term relative to its energy, not to its entries.
        norms = np.array([truth.norm_of(term) for term in terms])
        self._distortion, self._truth = truth.distortion * norms, truth
        self._in_diagonal_norms = self._distortion
        if lumped is not None:
            self._distortion, self._in_diagonal_norms = self._distortion * ~lumped, 0 * norms
        self._rounded = np.array([bias.norm for bias in self._biases]) + UNIT * self._distortion
        self._majorant_norms = np.array([truth.majorant_norm(term) for term in terms])
        self.bias = self._rounded + self._majorant_norms
        self._majorant_squares = np.zeros(
            len(terms)
        )  # the last trial vector's squared norm in each majorant
        self._square: Any = (
            1.0  # of the last trial vector's norm, as each term's distortion sees it
        )
        self.diagonal_norms = np.zeros((len(terms), 0))
        self.lifting_norms = np.zeros(0)  # with which the distortion counts

    def of_loads(self, loads: Loads) -> Functionals:
        product = self._product
        free = loads.vectors * product.free
        errors = LOAD_ROUNDING * product.dual_ceiling(loads.magnitudes)
        noise = UNIT * product.gain * product.dual_floor(free)
        return Functionals(free, 8 * UNIT * product.dual_ceiling(free), errors, noise, 0 * noise)

    def multiply(self, t: Array, *, is_lifting: bool) -> Array:
        """The A_q t of a new trial vector, in the precision that the last one needed."""
        self._square = 1.0
        if is_lifting:
            image = self._truth.full_product @ t.astype(np.longdouble)
            self._square = abs(float(total(self._product.comm, t @ image)))
            norm = self._square**0.5
            # The distortion was measured on free vectors, and a lifting may be softer than those.
            perturbations = [
                self._product.dual_norm(a.geometry_perturbation[0] @ t)[0]
                if a.geometry_perturbation
                else 0.0
                for a in self._terms
            ]
            scales = np.where(self._distortion > 0, UNIT * self._distortion, np.inf)
            self._square = np.maximum(self._square, (perturbations / scales) ** 2)
            own = UNIT * self._truth.distortions * self._truth.norms
            softness = relative(np.array(perturbations[: len(own)]), own).max()
            self.lifting_norms = np.append(self.lifting_norms, max(norm, softness))
        squares = total(self._product.comm, [term.magnitude @ (t * t) for term in self._terms])
        if any(term.majorant is not None for term in self._terms):
            self._majorant_squares = np.array([_majorant_squares(term, t) for term in self._terms])
            squares = (
                squares + self._majorant_squares / ENTRY_ROUNDING
            )  # so the outputs allow for it
        self.diagonal_norms = np.column_stack(
            [self.diagonal_norms, np.sqrt(squares + self._in_diagonal_norms * self._square)]
        )
        self._is_extended = bool(np.any(self._errors()[0] > self._tolerances))
        return self.apply([term.matrix for term in self._terms], t)

    def apply(self, matrices: list[Matrix], t: Array) -> Array:
        full = matrices[0].layout.with_ghosts(t)
        images = np.zeros((len(matrices), len(t)))
        for image, matrix in zip(images, matrices, strict=True):
            matrix.add_product(image, full, extended=self._is_extended)
        return images

    def of_vector(
        self, t: Array, images: Array, reduced: Galerkin, budget: RoundingBudget
    ) -> Functionals:
        """From the result of `multiply`, once `reduced` has `t` as its last trial vector."""
        product, (double, extended) = self._product, self._errors()
        noise = UNIT * product.gain * self._reach()
        images[:, product.fixed] = 0.0
        sizes = product.dual_floor(images)
        tolerances, negligible = self._slack * sizes, 0 * sizes
        if self._probes is not None:
            unnoticed = self._unnoticed(self._probes, reduced, np.append(budget.noise, noise))
            tolerances, negligible = np.minimum(unnoticed, _COARSEST * sizes)
        tolerances = np.maximum(tolerances, _SHARE * noise)
        if not self._is_extended and np.any(double > tolerances):
            self._is_extended = True
            images = self.apply([term.matrix for term in self._terms], t) * product.free
        errors = extended if self._is_extended else double
        if not reduced.size:  # a lifting, which the norms of the biases do not cover
            errors = (
                errors
                + [b.of(t) for b in self._biases]
                + UNIT * self._distortion * self._square**0.5
                + np.sqrt(self._majorant_norms * self._majorant_squares)
            )
            return Functionals(images, tolerances, errors, noise, negligible)
        self._tolerances = tolerances
        if not self._saves_a_solve:
            return Functionals(images, tolerances, errors, noise, negligible)
        return Functionals(
            np.vstack([images, product.matrix @ t]), tolerances, errors, noise, negligible, t
        )

    def snapshot_accuracy(self, sample: Samples, noise: float, norm: float) -> float:
        """The relative error that a snapshot of about this norm and noise may have."""
        floor = noise / norm if norm else UNIT / self._product.lowest**0.5
        # The bound magnifies an error of the snapshot by up to the contrast.
        contrast = max(float(abs(sample.theta_a) @ self._sizes / sample.coercivity), 1.0)
        return float(max(min(floor, 1e-11) / 2, self._slack / contrast))

    def _reach(self) -> Array:
        """Bounds |A_q| |t| in D^-1, for the last trial vector."""
        return np.sqrt(self._sizes) * self.diagonal_norms[:, -1]

    def _errors(self) -> Array:
        """Of the products in double and in extended precision."""
        roundings = np.array([term.matrix.rounding for term in self._terms])
        return np.asarray(roundings.T * self._reach() / self._product.lowest**0.5)

    def _unnoticed(self, probes: Samples, reduced: Galerkin, noise: Array) -> Array:
        """The error of each newest residual term that no probe's bound would notice.

        The second row is for a direction that is left out, which counts with its true norm.
        """
        _, theta_a, theta_f, theta_g, coercivity = probes
        c = reduced.solve(theta_a, theta_f, theta_g[:, : reduced.lifted])
        alpha, count = residual_weights(theta_a, theta_f, c), len(self._terms)
        norms = np.linalg.norm(c[:, reduced.lifted :], axis=1)
        random, bias = np.linalg.norm(alpha * noise, axis=1), norms * (abs(theta_a) @ self._rounded)
        rises = self._rises(probes, c, norms) if self._rises and reduced.size else norms
        allowed = _SHARE * np.maximum(random, self._slack * coercivity * rises), _BIAS_SHARE * bias
        ratios = [relative(abs(alpha[:, -count:]), np.outer(a, np.ones(count))) for a in allowed]
        return np.asarray(1 / np.maximum(np.max(ratios, axis=1), 1e-300))


def _majorant_squares(term: Term, t: Array) -> float:
    """|t|_G^2, with the rounding of G, since a lifting may be nearly constant."""
    if term.majorant is None:
        return 0.0
    parts = t @ (term.majorant @ t) + 64 * UNIT * term.majorant.row_sums @ (t * t)
    return abs(float(total(term.majorant.layout.comm, parts)))
