"""A reduced space that grows, with its Galerkin projection (4) and its residual space."""

from contextlib import ExitStack
from functools import partial

import numpy as np

from thermalblock_rb.arrays import UNIT, Array, Mask
from thermalblock_rb.offline.assembled.samples import Samples, Snapshots, Sweep, shared_out
from thermalblock_rb.offline.assembled.terms import Loads
from thermalblock_rb.offline.bases.gram_schmidt import Basis
from thermalblock_rb.offline.bases.level import RESOLVED, Level
from thermalblock_rb.offline.bases.residual import ResidualSpace
from thermalblock_rb.offline.linalg.inner import inner
from thermalblock_rb.offline.rounding.bias import Biases
from thermalblock_rb.offline.rounding.images import Accuracy, Images
from thermalblock_rb.offline.rounding.riesz import Functionals, joined
from thermalblock_rb.offline.runtime.progress import Progress
from thermalblock_rb.offline.solvers.snapshots import Guess, SnapshotSolver
from thermalblock_rb.offline.stopping import (
    DECISIVE,
    INTERPOLATION,
    ROUND_OFF,
    without_interpolation_error,
)
from thermalblock_rb.offline.truth.model import Truth
from thermalblock_rb.online.estimators import (
    residual_weights,
    stable_estimate,
    traditional_estimate,
)
from thermalblock_rb.online.galerkin import Galerkin
from thermalblock_rb.online.system import ReducedSystem
from thermalblock_rb.parallel.collective import largest, total

_FEW_DIGITS = 1e-3  # the relative accuracy of `error_of`
_COPIED_VECTORS = 8  # at a time, to take their absolute values
# What may seem new of a vector that is in the space already:
_SPANNED = 1e-11  # of its norm, which is above a basis's loss of orthogonality, and of no use,
_SPANNED_ROUNDING = 64 * UNIT  # and of its diagonal norm.


class ReducedSpace:
    """The basis of one steady problem, with the small arrays that the online model needs.

    Args:
        truth: The full-order model.
        loads: The terms of the right-hand side.
        accuracy: How exactly the residual's terms must be represented.
        progress: Counts the time of each stage.
        solver: Makes the snapshots. Its terms are those of the operator.
        biases: The rounding errors of assembled terms.
        capacity: The most basis vectors to expect.
        lifted: Whether the solution has the problem's Dirichlet values. A dual one has none.
        level: If given, errors are relative to the solution's rise above it.
        lumped: See `Images`.
    """

    revisits = False  # a sample has one snapshot
    grows_in_blocks = False

    def __init__(
        self,
        truth: Truth,
        loads: Loads,
        accuracy: Accuracy,
        progress: Progress,
        *,
        solver: SnapshotSolver,
        biases: Biases,
        capacity: int,
        lifted: bool = True,
        level: Level | None = None,
        lumped: Mask | None = None,
    ) -> None:
        self.truth = truth
        self.comm = truth.comm
        self.product = truth.product
        self.form_norms = truth.term_norms
        self.loads = loads
        self.level = level
        self.terms = solver.terms
        self.liftings = truth.liftings if lifted else loads.vectors[:0]
        self.basis = Basis(truth.product.matrix, capacity)
        self.progress = progress
        self._solver = solver
        self._symmetric = truth.problem.symmetric
        count = len(loads.vectors)
        most_trial = capacity + len(self.liftings)
        self._residual = ResidualSpace(truth.product, count + (len(self.terms) + 1) * most_trial)
        with progress.stage("solver set-up"):
            self._images = Images(truth, self.terms, accuracy, biases, lumped)
        self._matrices = np.zeros((len(self.terms), 0, 0))
        self._loads = np.zeros((count, 0))
        self._load_magnitudes = np.zeros((count, 0))
        # Extended precision, because a constant lifting has no gradient but large entries.
        images = truth.product_form.matrix @ self.liftings.astype(np.longdouble)
        self._lifting_images = images.astype(float)
        self._lifting_products = np.zeros((len(self.liftings), 0))

        with progress.stage("residual space"):
            self._residual.extend(self._images.of_loads(loads))
        for lifting in self.liftings:
            self._extend_residual([self._add_trial_vector(lifting, [])])
        self._ranks = [self._residual.basis.size]
        self.system = self._system()

    @property
    def size(self) -> int:
        return self.basis.size

    @property
    def trial_vectors(self) -> list[Array]:
        """The liftings, and then the basis vectors."""
        return [*self.liftings, *self.basis.vectors]

    @property
    def reaches(self) -> dict[str, float]:
        return self.truth.nodal_norms.reaches

    @property
    def lifting_norms(self) -> Array:
        return self._images.lifting_norms

    def evaluate(self, samples: Samples, *, traditional: bool) -> Sweep:
        """The estimated error at each sample, equation (6). The ranks share the work."""
        system = self.system
        estimate = traditional_estimate if traditional else stable_estimate

        def work(rows: slice) -> list[Array]:
            own = samples.take(rows)
            c = system.solve(own.theta_a, own.theta_f, own.theta_g)
            alpha = residual_weights(own.theta_a, own.theta_f, c)
            residual = estimate(system.residual, alpha)
            allowance = system.allowance(alpha)
            norm = np.asarray(system.norm(c))
            rise = norm if self.level is None else self.level.rises(own, c, norm)
            return [residual / own.coercivity, allowance / own.coercivity, norm, rise]

        with self.progress.stage("training sweeps"):
            estimates, allowances, norms, rises = shared_out(
                self.comm, len(samples.points), 4, work
            )
        # An allowance goes with the whole solution, and no vector can take it off a small rise.
        # That of an interpolation can be made smaller, so it must at least suit the largest rise.
        if self.truth.problem.interpolated_names:
            norms = np.minimum(norms, rises.max())
        is_resolved = estimates <= RESOLVED * allowances
        return Sweep(estimates, allowances, np.where(is_resolved, norms, rises))

    def snapshots(self, sample: Samples) -> Snapshots:
        return Snapshots.one(*self.snapshot(sample))

    def snapshots_at_one_operator(self, samples: Samples) -> Snapshots:
        """For samples that differ only in their loads, and can share the solver's set-up."""
        count = len(samples.points)
        with ExitStack() as stack:
            with self.progress.stage("snapshots"):
                stack.enter_context(self._solver.set_up_for(samples.theta_a[0], count))
            vectors, noises = zip(
                *(self.snapshot(samples.take(k)) for k in range(count)), strict=True
            )
        return Snapshots(np.array(vectors), np.array(noises))

    def snapshot(self, sample: Samples) -> tuple[Array, float]:
        """The full solution minus the reduced one at one sample, and the norm of its noise."""
        _, theta_a, theta_f, theta_g, coercivity = sample
        system = self.system
        with self.progress.stage("snapshots"):
            c = system.solve(theta_a, theta_f, theta_g)
            guess = self.expand(c)
            norm = float(system.norm(c))
            noise = UNIT * float(self.product.diagonal_norm(guess))
            bound = float(system.residual_bound(residual_weights(theta_a, theta_f, c)) / coercivity)
            accuracy = self._images.snapshot_accuracy(sample, noise, norm)
            error = min(max(bound / norm, accuracy), 1.0) if norm else 1.0
            start = Guess(guess, norm, error)
            load = theta_f @ self.loads.vectors
            return self._solver.correction(theta_a, load, start, accuracy), noise

    def error_of(self, c: Array, theta_a: Array, load: Array) -> tuple[Array, float]:
        """Like `snapshot`, for any coefficients and any load, and only to a few digits."""
        with self.progress.stage("snapshots"):
            guess = self.expand(c)
            noise = UNIT * float(self.product.diagonal_norm(guess))
            start = Guess(guess, noise, 1.0)  # so the accuracy is relative to the error itself
            return self._solver.correction(theta_a, load, start, _FEW_DIGITS), noise

    def noise_of(self, vector: Array) -> float:
        """How much of a vector that is in the space may seem new, as after a restart."""
        norm = self.product.norms(vector)
        return float(_SPANNED * norm + _SPANNED_ROUNDING * self.product.diagonal_norm(vector))

    def expand(self, c: Array) -> Array:
        """The combination of the liftings and the basis vectors. Not collective."""
        lifted = len(self.liftings)
        vector = self.basis.expand(c[lifted:])
        if lifted:
            vector += c[:lifted] @ self.liftings
        return vector

    def extend(self, snapshots: Snapshots) -> bool:
        """Add the directions of those of which more than their noise is new, one after another.

        Their terms join the residual space together, which reads its basis far less often.
        """
        new: list[Functionals] = []
        for vector, noise in zip(*snapshots, strict=True):
            size = self.size
            with self.progress.stage("reduced basis"):
                self.basis.extend(vector[None], np.array([noise]))
            if self.size == size:
                continue
            if self.level is not None:
                self.level.note_basis_vector(self.basis.vectors[-1])
            new.append(self._add_trial_vector(self.basis.vectors[-1], new))
        count = len(new)
        if count:
            self._extend_residual(new)
            self._ranks += [self._residual.basis.size] * count
            self.system = self._system()
        return count > 0

    def cause_of_floor(self, sample: Samples) -> str:
        """The stop reason that names what the allowance at this sample is mostly made of."""
        _, theta_a, theta_f, theta_g, _ = sample
        alpha = residual_weights(theta_a, theta_f, self.system.solve(theta_a, theta_f, theta_g))
        exact = without_interpolation_error(self.system, *self.interpolation_errors())
        is_decisive = exact.allowance(alpha) < DECISIVE * self.system.allowance(alpha)
        return INTERPOLATION if is_decisive else ROUND_OFF

    def interpolation_errors(self) -> tuple[Mask, Mask]:
        """The loads and the terms that are zero but for an interpolation's error. Collective."""
        is_zero = largest(self.comm, self.loads.vectors.any(axis=1)) == 0
        is_interpolated = bool(self.truth.problem.interpolated_names)
        has_majorant = np.array([term.majorant is not None for term in self.terms])
        return is_zero & is_interpolated, has_majorant

    def release_residual_space(self) -> None:
        """Free most of the memory, once the space is complete."""
        del self._residual

    def project(self, functionals: Array) -> Array:
        """Each functional applied to each trial vector."""
        parts = [inner(functionals, t) for t in (self.liftings, self.basis.vectors)]
        return total(self.comm, np.hstack(parts))

    def project_magnitudes(self, magnitudes: Array) -> Array:
        """The same for non-negative rows and the absolute values of the trial vectors."""
        support = np.flatnonzero(magnitudes.any(axis=0))  # an output's is mostly small
        own = magnitudes[:, support]
        parts = [own @ abs(self.liftings[:, support]).T]
        for start in range(0, self.size, _COPIED_VECTORS):
            parts.append(own @ abs(self.basis.vectors[start : start + _COPIED_VECTORS, support]).T)
        return total(self.comm, np.hstack(parts))

    def _add_trial_vector(self, t: Array, waiting: list[Functionals]) -> Functionals:
        """Extend the projection. Returns the residual's new terms, which follow those `waiting`."""
        with self.progress.stage("reduced basis"):
            self._project_vectors(t)
            width = self._loads.shape[1]
            images = self._images.multiply(t, is_lifting=not self.size)
            column = self.project(images)[:, :width]
            row = column
            if not self._symmetric:
                row = self.project(self._images.apply([term.transposed for term in self.terms], t))
            self._matrices = np.pad(self._matrices, ((0, 0), (0, 1), (0, 1)))
            self._matrices[:, -1, :] = row[:, :width]
            self._matrices[:, :, -1] = column
        with self.progress.stage("residual space"):
            lifted = min(len(self.liftings), width)
            reduced = partial(
                Galerkin, self._matrices, self._loads, lifted, symmetric=self._symmetric
            )
            noise = np.concatenate([self._residual.budget.noise, *(own.noise for own in waiting)])
            return self._images.of_vector(t, images, reduced, noise, is_lifting=not self.size)

    def _extend_residual(self, new: list[Functionals]) -> None:
        """Empties the list, so that the memory of its entries is soon free."""
        with self.progress.stage("residual space"):
            functionals = joined(new)
            new.clear()
            self._residual.extend(functionals)

    def _project_vectors(self, t: Array) -> None:
        """Apply the loads and the liftings to a new trial vector, in one reduction."""
        loads = inner(self.loads.vectors, t[None])[:, 0]
        sums = np.hstack([loads, self.loads.magnitudes @ abs(t), self._lifting_images @ t])
        loads, magnitudes, products = np.split(total(self.comm, sums), [len(loads), 2 * len(loads)])
        self._loads = np.column_stack([self._loads, loads])
        self._load_magnitudes = np.column_stack([self._load_magnitudes, magnitudes])
        self._lifting_products = np.column_stack([self._lifting_products, products])

    def _system(self) -> ReducedSystem:
        expansions, defects, noise = self._residual.budget.for_online(self._residual.expansions)
        return ReducedSystem(
            symmetric=self._symmetric,
            lifted=len(self.liftings),
            matrices=self._matrices,
            loads=self._loads,
            load_magnitudes=self._load_magnitudes,
            diagonal_norms=self._images.diagonal_norms,
            lifting_products=self._lifting_products,
            residual=expansions,
            ranks=list(self._ranks),
            defects=defects,
            noise=noise,
            bias=self._images.bias,
        )
