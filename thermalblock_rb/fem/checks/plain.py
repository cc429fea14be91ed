"""The user's own unsplit forms, solved as a DOLFINx script would: the check on the affine path."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, geometry, la
from dolfinx.fem import petsc
from petsc4py import PETSc

from thermalblock_rb.arrays import UNIT, Array
from thermalblock_rb.fem.assembly.points import on_the_mesh, value_in_cell
from thermalblock_rb.fem.assembly.reactions import reaction_weights
from thermalblock_rb.fem.compat import coordinate_map
from thermalblock_rb.fem.forms.derived import data_in
from thermalblock_rb.fem.kernels.entries import (
    assemble_entries,
    assemble_number,
    interpolate,
    uniform_value,
)
from thermalblock_rb.fem.kernels.jit import compile_form
from thermalblock_rb.fem.motion.nodes import at_nodes, node_space
from thermalblock_rb.fem.real_types import new_function
from thermalblock_rb.fem.spaces.components import components, unknowns
from thermalblock_rb.fem.spaces.dofs import as_function, owned_size, value_of
from thermalblock_rb.fem.spaces.meshes import is_affine
from thermalblock_rb.fem.statement.output_kinds import Flow, PointValue, Reaction, output_label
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

_REFINEMENTS = 2


@contextmanager
def restoring(problem: Statement) -> Iterator[None]:
    """Afterwards the nodes and every Constant and Function have the values that they had before."""
    held = [t for form in problem.places().values() for t in data_in(form)]
    held += [*(p.constant for p in problem.declared.values()), *problem.derived]
    held += [value_of(bc) for bc in problem.bcs]
    arrays = [item.x.array if hasattr(item, "x") else item.value for item in held]
    arrays.append(problem.space.mesh.geometry.x)
    saved = [array.copy() for array in arrays]
    try:
        yield
    finally:
        for array, values in zip(arrays, saved, strict=True):
            array[...] = values


def declared_values(problem: Statement, point: Array) -> dict[str, Any]:
    """A number or an array for each of the user's parameters."""
    values, first = {}, 0
    for name, parameter in problem.declared.items():
        shape, size = parameter.constant.ufl_shape, parameter.constant.value.size
        own = point[first : (first := first + size)]
        values[name] = own.reshape(shape).copy() if shape else float(own[0])
    return values


class PlainSolver:
    """Holds compiled forms only. Every method is collective."""

    def __init__(
        self, problem: Statement, *, iterative: bool, symmetric: bool, modes: Array
    ) -> None:
        self._problem, self._space, self._comm = problem, problem.space, problem.comm
        self._a = compile_form(problem.a, self._comm)
        self._L = None if problem.L is None else compile_form(problem.L, self._comm)
        self._modes = modes if iterative and len(modes) > 1 else None
        self._options = solver_options(
            "multigrid" if iterative else "direct",
            self._comm,
            symmetric=symmetric,
            dimension=self._space.mesh.topology.dim,
            block_size=self._space.dofmap.index_map_bs,
        ) | {"ksp_rtol": 1e-7, "ksp_atol": 0.0}
        self._nodes = None if problem.displacement is None else self._space.mesh.geometry.x.copy()
        self._u = u = new_function(self._space)
        self._forms = {
            name: compile_form(ufl.replace(form, dict.fromkeys(form.arguments(), u)), self._comm)
            for name in problem.outputs
            if (form := problem.output_form(name)) is not None
        }

    def set_parameters(self, point: Array) -> None:
        """Changes the user's objects: call it while `restoring`."""
        problem, mesh = self._problem, self._space.mesh
        for name, value in declared_values(problem, point).items():
            problem.declared[name].constant.value[...] = value
        for key, expression in problem.derived.items():
            if isinstance(key, fem.Constant):
                key.value[...] = uniform_value(expression, mesh)
        if problem.displacement is not None:
            mesh.geometry.x[:], shift = self._nodes, new_function(node_space(mesh))
            interpolate(shift, problem.displacement)
            mesh.geometry.x[:, : mesh.geometry.dim] += at_nodes(shift)
        for key, expression in problem.derived.items():
            if isinstance(key, fem.Function):
                interpolate(key, expression)

    def solve(self, roundings: Array) -> tuple[Array, Array]:
        """The owned entries, and for each a measure of its error.

        That is the last step of refinement, and what errors of the size `roundings` in the
        equations do, with equal signs and with random ones.
        """
        bcs, n = self._problem.bcs, owned_size(self._space)
        with ExitStack() as stack, default_options(PLAIN, self._options):
            matrix = petsc.assemble_matrix(self._a, bcs=bcs)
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

            def inverse(load: Array) -> Array:
                if not (size := float(largest(self._comm, abs(load).max(initial=0.0)))):
                    return load
                b.array_w[:] = load / size  # PETSc's norms would underflow or overflow
                with petsc_failures("a plain solve", PLAIN):
                    ksp.solve(b, x)
                    check_converged(ksp, "a plain solve")
                return np.asarray(x.array_r * size)

            load, u = self._lifted_load(), np.zeros(n)
            for bc in bcs:
                bc.set(u)
            for _ in range(1 + _REFINEMENTS):
                x.array_w[:] = u
                matrix.mult(x, b)
                u = u + (step := inverse(load - b.array_r))
            signs = np.sign(np.random.default_rng(self._comm.rank).normal(size=n))
            return u, abs(step) + abs(inverse(roundings)) + abs(inverse(signs * roundings))

    def outputs(
        self, values: Array, change: tuple[Array, Array] | None = None
    ) -> dict[str, list[float]]:
        """Each output of this solution. A point between cells has a value in each.

        `change` holds du/dt and its product with M.
        """
        problem, space = self._problem, self._space
        self._u.x.array[:] = as_function(space, values).x.array
        results = {name: [assemble_number(form, space)] for name, form in self._forms.items()}
        residual = None
        for name, output in problem.outputs.items():
            if isinstance(output, PointValue):
                with self._as_meshed():
                    results[name] = self._at_point(output)
            elif isinstance(output, Reaction):
                residual = self._residual(values) if residual is None else residual
                w = reaction_weights(output, problem.bcs, space, output_label(name))
                results[name] = [
                    float(
                        total(
                            self._comm, ((residual + change[1] if change else residual) * w).sum()
                        )
                    )
                ]
            elif isinstance(output, Flow) and output.stored is not None and change:
                stored = assemble_entries(compile_form(output.stored, self._comm), space)
                results[name] = [
                    results.get(name, [0.0])[0] + float(total(self._comm, stored @ change[0]))
                ]
        return {name: results.get(name, [0.0]) for name in problem.outputs}

    def energy_norm(self, values: Array, rounding: float) -> float:
        """The least sqrt(a(v, v)) of these owned entries if a's entries are off by this share."""
        if not (unit := float(largest(self._comm, abs(values).max(initial=0.0)))):
            return 0.0
        v = values / unit  # the squares would underflow or overflow
        matrix, x = self._matrix_and_operand(v)
        square, size = total(self._comm, [v @ (matrix @ x), abs(v) @ (abs(matrix) @ abs(x))])
        return unit * float(np.sqrt(np.maximum(square - rounding * size, 0.0)))

    @contextmanager
    def _as_meshed(self) -> Iterator[None]:
        x = self._space.mesh.geometry.x
        moved = x.copy()
        x[:] = moved if self._nodes is None else self._nodes
        try:
            yield
        finally:
            x[:] = moved

    def _lifted_load(self) -> Array:
        bcs, b = self._problem.bcs, new_function(self._space).x
        if self._L is not None:
            fem.assemble_vector(b.array, self._L)  # type: ignore[arg-type]
        fem.apply_lifting(b.array, [self._a], [bcs])
        b.scatter_reverse(la.InsertMode.add)
        for bc in bcs:
            bc.set(b.array)
        return np.array(b.array[: owned_size(self._space)])

    def _residual(self, values: Array) -> Array:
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

    def _at_point(self, output: PointValue) -> list[float]:
        mesh, element = self._space.mesh, self._space.ufl_element()
        point = on_the_mesh(mesh, output.point, "an output")
        x = np.pad(point, (0, 3 - len(point)))[None]
        size = float(largest(self._comm, abs(mesh.geometry.x).max(initial=0.0)))
        dimension, found = mesh.topology.dim, []
        if count := mesh.topology.index_map(dimension).size_local:
            every = np.arange(count, dtype=np.int32)
            reach = float(mesh.h(dimension, every).max())
            padding = reach * (0.25 if coordinate_map(mesh).degree > 1 else 1e-5)
            tree = geometry.bb_tree(mesh, dimension, padding=padding, entities=every)
            cells = geometry.compute_collisions_points(tree, x).links(0)
            squares = geometry.squared_distance(mesh, dimension, cells, x.repeat(len(cells), 0))
            found = list(zip(np.sqrt(squares), cells, strict=True))
        nearest = -float(largest(self._comm, -min((d for d, _ in found), default=np.inf)))
        # Distances are to the hull of a cell's nodes, which says little of a curved cell.
        margin = 64 * UNIT * size if is_affine(mesh) else np.inf
        number, place = components(element, mesh)[int(output.component or 0)]
        view, values = unknowns(element)[number].view(self._u), []
        for distance, cell in found:
            with suppress(RuntimeError):
                if distance <= nearest + margin:
                    values.append(float(value_in_cell(view, point, cell)[place]))
        return [value for part in self._comm.allgather(values) for value in part]
