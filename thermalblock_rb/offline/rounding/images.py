"""The residual's terms f_p and A_q t_i, each with its errors and the accuracy that it needs."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import UNIT, Array, Mask, relative
from thermalblock_rb.offline.assembled.samples import Samples
from thermalblock_rb.offline.assembled.terms import Loads, Term
from thermalblock_rb.offline.linalg.matrix import Matrix
from thermalblock_rb.offline.rounding.bias import Biases
from thermalblock_rb.offline.rounding.riesz import Functionals
from thermalblock_rb.offline.truth.model import Truth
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
_LOAD_DEFECT = 8 * UNIT  # what a load's Riesz solve may leave, as a share of its dual ceiling
_MAJORANT_ROUNDING = 64 * UNIT  # of a majorant's entries
_NOISIEST = 1e-11  # a snapshot's relative noise counts as at most this, in choosing its accuracy
_LEAST_WEIGHT = 1e-300  # keeps the tolerance finite for a term that no probe weights
# Each probe costs a reduced solve. So a larger basis than this takes only every few of them.
_ALL_PROBES_UP_TO = 64
_MOST_THINNING = 6


class Accuracy(NamedTuple):
    """How exactly the terms of a residual must be represented.

    Attributes:
        probes: Samples that show how strongly each term is weighted.
        slack: A relative error bound that inexact solves may cause; 0 asks for round-off.
            Without probes, it is the relative error of each term.
        rises: Gives what the slack is relative to, from the probes, their reduced solutions and
            the norms of those. By default it is relative to the norms.
    """

    probes: Samples | None
    slack: float
    rises: Callable[[Samples, Array, Array], Array] | None = None


class Images:
    """Applies the terms of one reduced space to its trial vectors, and bounds the errors of that.

    A transient model may count the distortion of the cells by itself: in its outputs, and for its
    capacity's terms in its residuals too. Those terms are then given as `lumped`.

    Attributes:
        bias: For each term, the norm of its errors from assembly and from interpolation.
        diagonal_norms: [term, trial vector]: the scale of the rounding in their product.
        lifting_norms: The norm with which each lifting's distortion counts.
    """

    def __init__(
        self,
        truth: Truth,
        terms: list[Term],
        accuracy: Accuracy,
        biases: Biases,
        lumped: Mask | None,
    ) -> None:
        self._truth = truth
        self._terms = terms
        self._product = truth.product
        self._accuracy = accuracy
        # Then t itself represents a sum of its images. With shared sweeps a solve costs less.
        is_sum = truth.problem.symmetric and truth.product_form.weights is not None
        self._saves_a_solve = is_sum and not truth.riesz_solver.shares_sweeps
        self._sizes = np.array([self._product.relative_size(term.magnitude) for term in terms])
        self._biases = [biases.of(term) for term in terms]
        # An error of the Jacobians changes each term relative to its energy, not to its entries.
        norms = np.array([truth.term_norms.estimate(term) for term in terms])
        self._distortion = truth.term_norms.distortion * norms  # as the residual counts it,
        self._output_distortion = self._distortion  # and as `diagonal_norms` do
        if lumped is not None:
            self._distortion = self._distortion * ~lumped
            self._output_distortion = np.zeros(len(terms))
        self._rounded = np.array([bias.norm for bias in self._biases]) + UNIT * self._distortion
        self._majorant_norms = np.array([truth.term_norms.of_majorant(term) for term in terms])
        self.bias = self._rounded + self._majorant_norms
        self.diagonal_norms = np.zeros((len(terms), 0))
        self.lifting_norms = np.zeros(0)

        # Of the last trial vector:
        self._tolerances = np.zeros(len(terms))  # of its images, unless it is a lifting
        self._is_extended = False  # whether its images are summed in extended precision
        self._majorant_squares = np.zeros(len(terms))  # its squared norm in each majorant
        self._squares: Array | float = 1.0  # and as each term's distortion sees it

    def of_loads(self, loads: Loads) -> Functionals:
        product = self._product
        free = loads.vectors * product.free
        errors = LOAD_ROUNDING * product.dual_ceiling(loads.magnitudes)
        noise = UNIT * product.gain * product.dual_floor(free)
        tolerances = _LOAD_DEFECT * product.dual_ceiling(free)
        return Functionals(free, tolerances, errors, noise, negligible=np.zeros_like(noise))

    def multiply(self, t: Array, *, is_lifting: bool) -> Array:
        """The A_q t of a new trial vector, in the precision that the last one needed."""
        self._squares = self._note_lifting(t) if is_lifting else 1.0
        squares = total(self._product.comm, [term.magnitude @ (t * t) for term in self._terms])
        if any(term.majorant is not None for term in self._terms):
            self._majorant_squares = np.array([_majorant_square(term, t) for term in self._terms])
            # The outputs multiply by ENTRY_ROUNDING, and so allow for the interpolation in full.
            squares = squares + self._majorant_squares / ENTRY_ROUNDING
        norms = np.sqrt(squares + self._output_distortion * self._squares)
        self.diagonal_norms = np.column_stack([self.diagonal_norms, norms])
        double, _ = self._errors()
        self._is_extended = bool(np.any(double > self._tolerances))
        return self.apply([term.matrix for term in self._terms], t)

    def _note_lifting(self, t: Array) -> Array:
        """Extend `lifting_norms`. Returns the squared norm that each term's distortion sees."""
        image = self._truth.product_form.matrix @ t.astype(np.longdouble)
        square = abs(float(total(self._product.comm, t @ image)))
        # The distortion was measured on free vectors, and a lifting may be softer than those.
        perturbations = np.array([self._perturbation_of(term, t) for term in self._terms])
        norms = self._truth.term_norms
        on_free_vectors = UNIT * norms.distortions * norms.of_terms
        softness = relative(perturbations[: len(on_free_vectors)], on_free_vectors).max()
        self.lifting_norms = np.append(self.lifting_norms, max(square**0.5, softness))
        scales = np.where(self._distortion > 0, UNIT * self._distortion, np.inf)
        return np.asarray(np.maximum(square, (perturbations / scales) ** 2))

    def _perturbation_of(self, term: Term, t: Array) -> float:
        """The dual norm of what the rounding of moved nodes adds to A t."""
        if term.geometry_perturbation is None:
            return 0.0
        matrix, _ = term.geometry_perturbation
        return self._product.dual_norm(matrix @ t)[0]

    def apply(self, matrices: list[Matrix], t: Array) -> Array:
        """Each matrix times `t`, in the present precision."""
        full = matrices[0].layout.with_ghosts(t)
        images = np.zeros((len(matrices), len(t)))
        for image, matrix in zip(images, matrices, strict=True):
            matrix.add_product(image, full, extended=self._is_extended)
        return images

    def of_vector(
        self,
        t: Array,
        images: Array,
        reduced: Callable[[], Galerkin],
        earlier_noise: Array,
        *,
        is_lifting: bool,
    ) -> Functionals:
        """The residual's new terms, from the `images` that `multiply` gave for `t`.

        `reduced` gives the system that ends with `t`, and `earlier_noise` is that of the
        residual's terms so far.
        """
        product = self._product
        probes = self._accuracy.probes
        double, extended = self._errors()
        noise = UNIT * product.gain * self._reach()
        images[:, product.fixed] = 0.0
        sizes = product.dual_floor(images)
        tolerances = self._accuracy.slack * sizes
        negligible = np.zeros_like(sizes)
        if probes is not None:
            unnoticed = self._unnoticed(probes, reduced(), np.append(earlier_noise, noise))
            tolerances, negligible = np.minimum(unnoticed, _COARSEST * sizes)
        tolerances = np.maximum(tolerances, _SHARE * noise)
        if not self._is_extended and np.any(double > tolerances):
            self._is_extended = True
            images = self.apply([term.matrix for term in self._terms], t) * product.free
        errors = extended if self._is_extended else double
        if is_lifting:  # the norms of the biases do not cover it
            errors = (
                errors
                + [b.of(t) for b in self._biases]
                + UNIT * self._distortion * self._squares**0.5
                + np.sqrt(self._majorant_norms * self._majorant_squares)
            )
            return Functionals(images, tolerances, errors, noise, negligible)
        self._tolerances = tolerances
        if not self._saves_a_solve:
            return Functionals(images, tolerances, errors, noise, negligible)
        values = np.vstack([images, product.matrix @ t])
        return Functionals(values, tolerances, errors, noise, negligible, known=t)

    def snapshot_accuracy(self, sample: Samples, noise: float, norm: float) -> float:
        """The relative error that a snapshot of about this norm and noise may have."""
        floor = noise / norm if norm else UNIT / self._product.lowest**0.5
        # The bound magnifies an error of the snapshot by up to the contrast.
        contrast = max(float(abs(sample.theta_a) @ self._sizes / sample.coercivity), 1.0)
        return float(max(min(floor, _NOISIEST) / 2, self._accuracy.slack / contrast))

    def _reach(self) -> Array:
        """Bounds |A_q| |t| in D^-1, for the last trial vector."""
        return np.sqrt(self._sizes) * self.diagonal_norms[:, -1]

    def _errors(self) -> Array:
        """Bounds of the errors of the last images: in double, and in extended precision."""
        roundings = np.array([term.matrix.rounding for term in self._terms])
        return np.asarray(roundings.T * self._reach() / self._product.lowest**0.5)

    def _unnoticed(self, probes: Samples, reduced: Galerkin, noise: Array) -> Array:
        """The error of each newest residual term that no probe's bound would notice.

        The second row is for a direction that is left out, which counts with its true norm.
        """
        step = min(math.ceil((max(reduced.size, 1) / _ALL_PROBES_UP_TO) ** 2), _MOST_THINNING)
        probes = probes.take(slice(None, None, step))
        _, theta_a, theta_f, theta_g, coercivity = probes
        c = reduced.solve(theta_a, theta_f, theta_g[:, : reduced.lifted])
        alpha = residual_weights(theta_a, theta_f, c)
        count = len(self._terms)
        norms = np.linalg.norm(c[:, reduced.lifted :], axis=1)
        random = np.linalg.norm(alpha * noise, axis=1)
        bias = norms * (abs(theta_a) @ self._rounded)
        rises = norms
        if self._accuracy.rises is not None and reduced.size:
            rises = self._accuracy.rises(probes, c, norms)
        for_defects = _SHARE * np.maximum(random, self._accuracy.slack * coercivity * rises)
        weights = abs(alpha[:, -count:])
        ratios = [
            relative(weights, np.outer(allowed, np.ones(count)))
            for allowed in (for_defects, _BIAS_SHARE * bias)
        ]
        return np.asarray(1 / np.maximum(np.max(ratios, axis=1), _LEAST_WEIGHT))


def _majorant_square(term: Term, t: Array) -> float:
    """|t|_G^2, with the rounding of G, since a lifting may be nearly constant."""
    if term.majorant is None:
        return 0.0
    parts = t @ (term.majorant @ t) + _MAJORANT_ROUNDING * term.majorant.row_sums @ (t * t)
    return abs(float(total(term.majorant.layout.comm, parts)))
