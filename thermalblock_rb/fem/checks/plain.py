"""The user's own unsplit forms, solved as a DOLFINx script would: the check on the affine path."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc
from petsc4py import PETSc

from thermalblock_rb.arrays import Array
from thermalblock_rb.fem.forms.derived import data_in
from thermalblock_rb.fem.kernels.entries import (
    assemble_entries,
    assemble_number,
    interpolate,
    uniform_value,
)
from thermalblock_rb.fem.kernels.jit import compile_form
from thermalblock_rb.fem.motion.nodes import at_nodes, node_space
from thermalblock_rb.fem.outputs.kind import PlainSolution
from thermalblock_rb.fem.real_types import CompiledForm, new_function
from thermalblock_rb.fem.spaces.dofs import as_function, owned_size, value_of
from thermalblock_rb.fem.statement.statement import Statement
from thermalblock_rb.offline.linalg.matrix import Sparse
from thermalblock_rb.offline.solvers.petsc import (
    PLAIN,
    check_converged,
    default_options,
    petsc_failures,
    set_modes,
    solver_options,
)
from thermalblock_rb.parallel.collective import largest, total

_REFINEMENTS = 2  # further solves for the residual; the last step measures the error
_RTOL = 1e-7  # of each iterative solve; refinement gains the other digits


@contextmanager
def restoring(problem: Statement) -> Iterator[None]:
    """Afterwards the nodes and every Constant and Function have the values that they had before."""
    held = [datum for place in problem.places().values() for datum in data_in(place)]
    held += [parameter.constant for parameter in problem.declared.values()]
    held += problem.derived
    items = [*held, *(value_of(bc) for bc in problem.bcs)]
    arrays = [item.x.array if hasattr(item, "x") else item.value for item in items]
    arrays.append(problem.space.mesh.geometry.x)
    saved = [array.copy() for array in arrays]
    try:
        yield
    finally:
        for array, values in zip(arrays, saved, strict=True):
            array[...] = values


def declared_values(problem: Statement, point: Array) -> dict[str, float | Array]:
    """A number or an array for each of the user's parameters."""
    values: dict[str, float | Array] = {}
    start = 0
    for name, parameter in problem.declared.items():
        shape = parameter.constant.ufl_shape
        stop = start + parameter.constant.value.size
        values[name] = point[start:stop].reshape(shape).copy() if shape else float(point[start])
        start = stop
    return values


class PlainSolver:
    """Solves and evaluates the unsplit forms, at the present values of the user's objects.

    It holds compiled forms only, and assembles them for each use. Every method is collective.
    """

    def __init__(
        self, problem: Statement, *, iterative: bool, symmetric: bool, modes: Array
    ) -> None:
        self._problem = problem
        self._space = problem.space
        self._comm = problem.comm
        self._a = compile_form(problem.a, self._comm)
        self._L = None if problem.L is None else compile_form(problem.L, self._comm)
        self._modes = modes if iterative and len(modes) > 1 else None
        self._options = solver_options(
            "multigrid" if iterative else "direct",
            self._comm,
            symmetric=symmetric,
            dimension=self._space.mesh.topology.dim,
            block_size=self._space.dofmap.index_map_bs,
        ) | {"ksp_rtol": _RTOL, "ksp_atol": 0.0}
        self._nodes = None if problem.displacement is None else self._space.mesh.geometry.x.copy()
        self._u = new_function(self._space)
        self._forms = {name: self._of_solution(f) for name, f in problem.output_forms().items()}

    def set_parameters(self, point: Array) -> None:
        """Changes the user's objects: call it while `restoring`."""
        problem = self._problem
        mesh = self._space.mesh
        for name, value in declared_values(problem, point).items():
            problem.declared[name].constant.value[...] = value
        for key, expression in problem.derived.items():
            if isinstance(key, fem.Constant):
                key.value[...] = uniform_value(expression, mesh)
        if problem.displacement is not None:
            mesh.geometry.x[:] = self._nodes
            shift = new_function(node_space(mesh))
            interpolate(shift, problem.displacement)
            mesh.geometry.x[:, : mesh.geometry.dim] += at_nodes(shift)
        for key, expression in problem.derived.items():
            if isinstance(key, fem.Function):
                interpolate(key, expression)

    def solve(self, roundings: Array) -> tuple[Array, Array]:
        """The owned entries of the solution, and for each a measure of its error.

        That is the last step of refinement, and what errors of the size `roundings` in the
        equations do, with equal signs and with random ones.
        """
        size = owned_size(self._space)
        with self._operator() as (times, inverse):
            load = self._lifted_load()
            u = np.zeros(size)
            for bc in self._problem.bcs:
                bc.set(u)
            for _ in range(1 + _REFINEMENTS):
                step = inverse(load - times(u))
                u = u + step
            signs = np.sign(np.random.default_rng(self._comm.rank).normal(size=size))
            return u, abs(step) + abs(inverse(roundings)) + abs(inverse(signs * roundings))

    def outputs(
        self, values: Array, change: tuple[Array, Array] | None = None
    ) -> dict[str, list[float]]:
        """Each output of the solution with these owned entries.

        A point between cells has a value in each. `change` holds du/dt and its product with M.
        """
        space = self._space
        self._u.x.array[:] = as_function(space, values).x.array

        @cache  # reactions share it, and other outputs do not need it
        def residual() -> Array:
            steady = self._residual(values)
            return steady if change is None else steady + change[1]

        solution = PlainSolution(
            function=self._u,
            bcs=self._problem.bcs,
            rate=None if change is None else change[0],
            form_values={name: assemble_number(form, space) for name, form in self._forms.items()},
            residual=residual,
            as_meshed=self._as_meshed,
        )
        kinds = self._problem.output_kinds()
        return {name: kind.plain_values(name, solution) for name, kind in kinds.items()}

    def energy_norm(self, values: Array, rounding: float) -> float:
        """The least sqrt(a(v, v)) of these owned entries if a's entries are off by this share."""
        unit = float(largest(self._comm, abs(values).max(initial=0.0)))
        if not unit:
            return 0.0
        v = values / unit  # the squares would underflow or overflow
        matrix, x = self._matrix_and_operand(v)
        square, size = total(self._comm, [v @ (matrix @ x), abs(v) @ (abs(matrix) @ abs(x))])
        return unit * float(np.sqrt(np.maximum(square - rounding * size, 0.0)))

    def _of_solution(self, form: ufl.Form) -> CompiledForm:
        """The form with the solution in place of its test and trial functions."""
        return compile_form(ufl.replace(form, dict.fromkeys(form.arguments(), self._u)), self._comm)

    @contextmanager
    def _operator(self) -> Iterator[tuple[Callable[[Array], Array], Callable[[Array], Array]]]:
        """Meanwhile, functions that apply the matrix of a, with its conditions, and its inverse."""
        with ExitStack() as stack, default_options(PLAIN, self._options):
            matrix = petsc.assemble_matrix(self._a, bcs=self._problem.bcs)
            stack.callback(matrix.destroy)
            matrix.assemble()
            if self._modes is not None:
                set_modes(matrix, self._modes)
            x, b = matrix.createVecs()
            ksp = PETSc.KSP().create(self._comm)  # type: ignore[arg-type]
            for item in (x, b, ksp):
                stack.callback(item.destroy)
            ksp.setOptionsPrefix(PLAIN)
            ksp.setOperators(matrix)
            ksp.setFromOptions()

            def times(values: Array) -> Array:
                x.array_w[:] = values
                matrix.mult(x, b)
                return np.array(b.array_r)

            def inverse(load: Array) -> Array:
                size = float(largest(self._comm, abs(load).max(initial=0.0)))
                if not size:
                    return load
                b.array_w[:] = load / size  # PETSc's norms would underflow or overflow
                with petsc_failures("a plain solve", PLAIN):
                    ksp.solve(b, x)
                    check_converged(ksp, "a plain solve")
                return np.asarray(x.array_r * size)

            yield times, inverse

    @contextmanager
    def _as_meshed(self) -> Iterator[None]:
        """Meanwhile the nodes are where they were before the displacement."""
        x = self._space.mesh.geometry.x
        moved = x.copy()
        if self._nodes is not None:
            x[:] = self._nodes
        try:
            yield
        finally:
            x[:] = moved

    def _lifted_load(self) -> Array:
        """The right-hand side, with the Dirichlet values moved to it."""
        bcs = self._problem.bcs
        b = new_function(self._space).x
        if self._L is not None:
            fem.assemble_vector(b.array, self._L)  # type: ignore[arg-type]
        fem.apply_lifting(b.array, [self._a], [bcs])
        b.scatter_reverse(la.InsertMode.add)
        for bc in bcs:
            bc.set(b.array)
        return np.array(b.array[: owned_size(self._space)])

    def _residual(self, values: Array) -> Array:
        """A u - f on all owned dofs, with no conditions applied."""
        matrix, x = self._matrix_and_operand(values)
        load = 0.0 if self._L is None else assemble_entries(self._L, self._space)
        return np.asarray(matrix @ x - load)

    def _matrix_and_operand(self, values: Array) -> tuple[Sparse, Array]:
        """The owned rows of a, with no conditions applied, and these entries with their ghosts."""
        matrix = fem.assemble_matrix(self._a)
        matrix.scatter_reverse()
        x = la.vector(matrix.index_map(1), matrix.block_size[1])
        x.array[: len(values)] = values
        x.scatter_forward()
        return matrix.to_scipy().copy(), x.array.copy()
