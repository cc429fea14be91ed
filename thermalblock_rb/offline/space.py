"""A reduced space that grows, with its Galerkin projection and its residual space."""

from typing import Any

import numpy as np

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.offline.basis import Basis, careful_inner
from thermalblock_rb.offline.collective import total
from thermalblock_rb.offline.matrix import Matrix
from thermalblock_rb.offline.progress import Progress
from thermalblock_rb.offline.residual import ResidualSpace
from thermalblock_rb.offline.samples import Samples, relative
from thermalblock_rb.offline.truth import Truth
from thermalblock_rb.online.dense import AffineMatrix
from thermalblock_rb.online.system import ReducedSystem, outer

# Modelled rounding errors are counted this many times; docs/mathematics.md has the model.
NOISE_FACTOR = 2.0
# The error of a load's entry relative to its magnitude, counted with the worst sign in each row.
_LOAD_ROUNDING = 16 * UNIT
# Each residual term may be off by this share of the allowance that rounding needs anyway.
_SHARE = 0.03


class ReducedSpace:
    """For the primal problem, or with `adjoint` for a dual one.

    `magnitudes` give the scale of the rounding errors in `loads`.
    `probes` show how strongly each residual term is weighted, and so how accurate it must be.
    `slack` is a relative error bound that inexact solves may cause; 0 asks for round-off.
    """

    def __init__(
        self,
        truth: Truth,
        loads: Array,
        magnitudes: Array,
        probes: Samples,
        progress: Progress,
        *,
        adjoint: bool,
        capacity: int,
        slack: float,
    ) -> None:
        self.truth, self.loads, self.comm = truth, loads, truth.comm
        self.magnitudes = magnitudes
        self._probes, self._progress, self._slack = probes, progress, slack
        self._solver = truth.adjoint_snapshots if adjoint else truth.snapshots
        self.terms, self._product = self._solver.terms, truth.product
        self.liftings = loads[:0] if adjoint else truth.liftings
        self.basis = Basis(self._product.matrix, capacity)
        count = len(self.terms)
        trial = capacity + len(self.liftings)
        self._residual = ResidualSpace(self._product, len(loads) + (count + 1) * trial)
        self._sizes = np.array([self._product.relative_size(term.magnitude) for term in self.terms])
        with progress.stage("solver set-up"):
            self._biases = truth.biases(self.terms)
        self._last_tolerances: Array = np.zeros(count)
        self._matrices, self._roughness = np.zeros((count, 0, 0)), np.zeros((count, 0))
        self._loads = self._load_magnitudes = np.zeros((len(loads), 0))
        # Extended precision, because a constant lifting has no gradient but large entries.
        images = truth.full_product @ self.liftings.astype(np.longdouble)
        self._lifting_images = images.astype(float)
        self._lifting_products = np.zeros((len(self.liftings), 0))

        with progress.stage("residual space"):
            free = loads * self._product.free
            noise = UNIT * self._product.gain * self._product.dual_floor(free)
            tolerances = 8 * UNIT * self._product.dual_ceiling(free)
            errors = _LOAD_ROUNDING * self._product.dual_ceiling(magnitudes)
            self._residual.extend(free, tolerances, errors, noise)
        for lifting in self.liftings:
            self._add_trial_vector(lifting, in_basis=False)
        self._ranks = [self._residual.basis.size]

    @property
    def size(self) -> int:
        return self.basis.size

    def system(self) -> ReducedSystem:
        residual = self._residual
        # Online, theta is rounded and the expansion is summed in floating point.
        summation = (4 + len(residual.defects) ** 0.5) * UNIT
        return ReducedSystem(
            self.truth.problem.symmetric,
            len(self.liftings),
            self._matrices,
            self._loads,
            self._load_magnitudes,
            self._roughness,
            self._lifting_products,
            residual.coefficients * (1 + self._product.rounding),
            list(self._ranks),
            residual.defects + summation * np.linalg.norm(residual.coefficients, axis=1),
            NOISE_FACTOR * residual.noise,
            np.array([bias.norm for bias in self._biases]),
        )

    def release_residual_space(self) -> None:
        """Free most of the memory, once the space is complete."""
        del self._residual

    def project(self, functionals: Array) -> Array:
        """Each functional applied to each trial vector."""
        parts = [careful_inner(functionals, t) for t in (self.liftings, self.basis.vectors)]
        return total(self.comm, np.hstack(parts))

    def project_magnitudes(self, magnitudes: Array) -> Array:
        """The same for non-negative rows and the absolute values of the trial vectors."""
        columns = [magnitudes @ abs(t) for t in (*self.liftings, *self.basis.vectors)]
        return total(self.comm, np.reshape(columns, (len(columns), len(magnitudes))).T)

    def snapshot(self, system: ReducedSystem, samples: Samples, i: int) -> tuple[Array, float]:
        """The full solution minus the reduced one at sample `i`, and the norm of its noise."""
        _, theta_a, theta_f, theta_g, coercivity = (column[i] for column in samples)
        product, j = self._product, len(self.liftings)
        with self._progress.stage("snapshots"):
            c = system.solve(theta_a, theta_f, theta_g)
            guess = self.basis.expand(c[j:])
            if j:
                guess += c[:j] @ self.liftings
            norm = float(system.norm(c))
            bound = float(system.residual_bound(system.weights(theta_a, theta_f, c))) / coercivity
            noise = UNIT * float(product.roughness(guess))
            floor = noise / norm if norm else UNIT / product.lowest**0.5
            # The bound magnifies an error of the snapshot by up to the contrast.
            contrast = max(float(abs(theta_a) @ self._sizes) / coercivity, 1.0)
            accuracy = max(min(floor, 1e-11) / 2, self._slack / contrast)
            size = min(max(bound / norm, accuracy), 1.0) if norm else 1.0
            load = theta_f @ self.loads
            return self._solver.correction(theta_a, load, guess, norm, accuracy, size), noise

    def extend(self, vector: Array, noise: float) -> bool:
        """Add the direction of `vector` (overwritten), unless only `noise` of it is new."""
        size = self.size
        with self._progress.stage("reduced basis"):
            self.basis.extend(vector[None], np.array([noise]))
        if self.size == size:
            return False
        self._add_trial_vector(self.basis.vectors[-1], in_basis=True)
        self._ranks.append(self._residual.basis.size)
        return True

    def _add_trial_vector(self, t: Array, *, in_basis: bool) -> None:
        product, problem = self._product, self.truth.problem
        with self._progress.stage("reduced basis"):
            self._project_vectors(t)
            reach = np.sqrt(self._sizes) * self._roughness[:, -1]  # bounds |A_q| |t| in D^-1
            roundings = np.array([term.matrix.rounding for term in self.terms])
            double, extended = roundings.T * reach / product.lowest**0.5
            noise = UNIT * product.gain * reach
            # The tolerances need the products, so the last vector's serve as a guess.
            is_extended = bool(np.any(double > self._last_tolerances))
            full = problem.layout.with_ghosts(t.astype(np.longdouble) if is_extended else t)
            images = _images([term.matrix for term in self.terms], full, len(t))
            width = self._loads.shape[1]
            column = row = self.project(images)[:, :width]
            if not problem.symmetric:
                row = self.project(_images([term.transposed for term in self.terms], full, len(t)))
            self._matrices = np.pad(self._matrices, ((0, 0), (0, 1), (0, 1)))
            self._matrices[:, -1, :], self._matrices[:, :, -1] = row[:, :width], column

        with self._progress.stage("residual space"):
            images[:, product.fixed] = 0.0
            tolerances = np.minimum(self._tolerances(noise), 1e-3 * product.dual_floor(images))
            tolerances = np.maximum(tolerances, _SHARE * noise)
            if not is_extended and np.any(double > tolerances):
                is_extended, full = True, full.astype(np.longdouble)
                images = _images([term.matrix for term in self.terms], full, len(t))
                images[:, product.fixed] = 0.0
            self._last_tolerances = tolerances if in_basis else 0 * tolerances
            errors = extended if is_extended else double
            if not in_basis:
                errors = errors + [bias.of(t) for bias in self._biases]
            sums_to_product = in_basis and problem.symmetric and self.truth.weights is not None
            self._residual.extend(images, tolerances, errors, noise, t if sums_to_product else None)

    def _project_vectors(self, t: Array) -> None:
        """Everything of a new trial vector that needs no product with a matrix."""
        square = t * t
        parts = [
            np.array([term.magnitude @ square for term in self.terms]),
            careful_inner(self.loads, t[None])[:, 0],
            self.magnitudes @ abs(t),
            self._lifting_images @ t,
        ]
        ends = np.cumsum([len(part) for part in parts[:-1]])
        squares, loads, magnitudes, products = np.split(total(self.comm, np.hstack(parts)), ends)
        self._roughness = np.column_stack([self._roughness, np.sqrt(squares)])
        self._loads = np.column_stack([self._loads, loads])
        self._load_magnitudes = np.column_stack([self._load_magnitudes, magnitudes])
        self._lifting_products = np.column_stack([self._lifting_products, products])

    def _tolerances(self, noise: Array) -> Array:
        """The error of each newest residual term that no probe's bound would notice."""
        _, theta_a, theta_f, theta_g, coercivity = self._probes
        j = min(len(self.liftings), self._loads.shape[1])
        load = theta_f @ self._loads[:, j:]
        load -= np.einsum("bq,qij,bj->bi", theta_a, self._matrices[:, j:, :j], theta_g[:, :j])
        operator = AffineMatrix(self._matrices[:, j:, j:], symmetric=self.truth.problem.symmetric)
        free = operator.solve(theta_a, load)
        alpha = np.hstack([theta_f, outer(np.hstack([theta_g[:, :j], free]), theta_a)])
        allowance = np.linalg.norm(alpha * np.append(self._residual.noise, noise), axis=1)
        allowance = np.maximum(allowance, self._slack * coercivity * np.linalg.norm(free, axis=1))
        ratios = relative(abs(alpha[:, -len(noise) :]), allowance[:, None] * np.ones(len(noise)))
        result: Array = _SHARE / np.maximum(ratios.max(axis=0), 1e-300)
        return result


def _images(matrices: list[Matrix], full: Any, size: int) -> Array:
    images = np.zeros((len(matrices), size))
    for image, matrix in zip(images, matrices, strict=True):
        image[matrix.span] = matrix.on_span(full)
    return images
