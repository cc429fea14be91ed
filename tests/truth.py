"""Independent truth: plain DOLFINx solves and dense eigenvalues of the user's own forms."""

from contextlib import contextmanager

from mpi4py import MPI

import dolfinx
import numpy as np
import scipy.linalg
import ufl
from dolfinx import fem, la
from dolfinx.fem.petsc import LinearProblem
from scipy.sparse import csr_array
from ufl.algorithms import expand_derivatives

DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


def linear_problem(*arguments, petsc_options_prefix, **options):
    if not dolfinx.__version__.startswith("0.9"):
        options["petsc_options_prefix"] = petsc_options_prefix
    return LinearProblem(*arguments, **options)


@contextmanager
def constants_at(problem, point):
    """Give the user's Constants the values of `point`, as a script without a model would."""
    constants = [parameter.constant for parameter in problem.declared.values()]
    before = [constant.value.copy() for constant in constants]
    values = iter(point)
    for constant in constants:
        constant.value.flat[:] = [next(values) for _ in range(constant.value.size)]
    yield
    for constant, value in zip(constants, before, strict=True):
        constant.value[...] = value


def integral(form, comm):
    return comm.allreduce(fem.assemble_scalar(form), op=MPI.SUM)


class Plain:
    def __init__(self, problem):
        self.problem = problem
        space = problem.space
        self.u = fem.Function(space)
        self._error = fem.Function(space)
        load = problem.L
        if load is None:
            load = fem.Constant(space.mesh, 0.0) * ufl.TestFunction(space) * ufl.dx
        self._solver = linear_problem(
            problem.a,
            load,
            bcs=problem.bcs,
            u=self.u,
            petsc_options=DIRECT,
            petsc_options_prefix="t_",
        )
        self._sums = None
        element = space.ufl_element()
        if not (problem.bcs or space.value_shape) and element.family_name == "P":
            one = {problem.a.arguments()[1]: fem.Constant(space.mesh, 1.0)}
            self._sums = fem.form(expand_derivatives(ufl.replace(problem.a, one)))
        product = problem.a if problem.product is None else problem.product
        self._square = fem.form(
            ufl.replace(product, dict.fromkeys(product.arguments(), self._error))
        )
        self._outputs = {
            name: fem.form(ufl.replace(form, dict.fromkeys(form.arguments(), self.u)))
            for name, form in problem.outputs.items()
            if isinstance(form, ufl.Form)
        }

    def solve(self, point):
        """The outputs; the solution is left in `u`."""
        with constants_at(self.problem, point):
            self._solver.solve()
            self._refine()
            return {name: integral(form, self.problem.comm) for name, form in self._outputs.items()}

    def _refine(self):
        """Near the floor, the rounding of one factorisation would pass for the model's error."""
        own = self._solver
        (starts, columns, entries) = self._solver.A.getValuesCSR()
        x = np.concatenate(self.problem.comm.allgather(self.u.x.array[: len(starts) - 1]))
        rows = csr_array(
            (entries.astype(np.longdouble), columns, starts), (len(starts) - 1, len(x))
        )
        step, rest = own.A.createVecs()
        rest.array[:] = own.b.array_r - rows @ x
        if self._sums is not None:  # so would that of the rows' sums, if u is nearly constant
            exact = fem.assemble_vector(self._sums)
            exact.scatter_reverse(la.InsertMode.add)
            errors = rows @ np.ones(len(x)) - exact.array[: len(starts) - 1]
            rest.array[:] += errors * self.u.x.array[: len(starts) - 1]
        own.solver.solve(rest, step)
        self.u.x.array[: len(starts) - 1] += step.array_r
        self.u.x.scatter_forward()
        step.destroy(), rest.destroy()

    def norm(self, values):
        self._error.x.array[:] = values
        with constants_at(self.problem, self.problem.reference):
            return abs(integral(self._square, self.problem.comm)) ** 0.5


def assert_bounds_hold(problem, model, samples=20, sizes=None, seed=7):
    """Returns the largest error / bound of the solution."""
    plain = Plain(problem)
    worst = 0.0
    sizes = (
        sorted({0, 1, model.size // 3, 2 * model.size // 3, model.size}) if sizes is None else sizes
    )
    models = [model.truncate(size) for size in sizes if size <= model.size]
    for point in problem.parameters.random(samples, seed):
        outputs = plain.solve(point)
        for smaller in models:
            result = smaller.solve(problem.parameters.named(point))
            error = plain.norm(plain.u.x.array - smaller.reconstruct(result).x.array)
            assert error <= result.error_bound, (smaller.size, point, error, result.error_bound)
            worst = max(worst, error / result.error_bound if error else 0.0)
            for name, value in outputs.items():
                miss = abs(value - result.outputs[name])
                assert miss <= result.output_bounds[name], (name, smaller.size, point, miss, result)
    return worst


def assert_output(model, point, right, name="s", within=1e-9):
    """The right value is within the bound, and the bound is small."""
    result = model.solve(point)
    value = result.outputs[name]
    bound = result.output_bounds[name]
    assert abs(value - right) <= bound + 2**-52 * abs(right), (name, value, bound, right)
    assert bound <= within * (abs(right) or 1), (name, bound)


def dense_coercivity(problem, points):
    """The least generalised eigenvalue at each point. Serial."""
    free = np.ones(len(fem.Function(problem.space).x.array), dtype=bool)
    for bc in problem.bcs:
        free[bc.dof_indices()[0]] = False

    def symmetric_part(form, point):
        with constants_at(problem, point):
            matrix = fem.assemble_matrix(form).to_dense()[np.ix_(free, free)]
        return (matrix + matrix.T) / 2

    a = fem.form(problem.a)
    product = symmetric_part(
        a if problem.product is None else fem.form(problem.product), problem.reference
    )
    return np.array(
        [scipy.linalg.eigvalsh(symmetric_part(a, point), product)[0] for point in points]
    )
