"""Independent truth in time: the dense matrix exponential of the user's unsplit forms. Serial."""

from functools import cache

import numpy as np
import scipy.linalg
import ufl
from dolfinx import fem

import thermalblock_rb as rb

from truth import constants_at


class Exponential:
    """`initial` is a function of the first parameters that gives the state on all dofs."""

    def __init__(self, problem, initial=None):
        self.problem, self.initial, self.u = problem, initial, fem.Function(problem.space)
        self.free = np.ones(len(self.u.x.array), dtype=bool)
        for bc in problem.bcs:
            self.free[bc.dof_indices()[0]] = False
        self.a, self.m = fem.form(problem.a), fem.form(problem.m)
        self.L = None if problem.L is None else fem.form(problem.L)
        forms = {name: getattr(output, "form", output) for name, output in problem.outputs.items()}
        self.forms = {
            name: fem.form(ufl.replace(form, dict.fromkeys(form.arguments(), self.u)))
            for name, form in forms.items()
            if isinstance(form, ufl.Form)
        }

    def data(self, point):
        with constants_at(self.problem, point):
            g = np.zeros(len(self.free))
            for bc in self.problem.bcs:
                bc.set(g)
            return 0 * g if self.L is None else fem.assemble_vector(self.L).array.copy(), g

    def run(self, t, values):
        """The states, and each output. A jump conserves M u on the free rows."""
        problem, free = self.problem, self.free
        points = np.broadcast_to(problem.parameters.points(values), (len(t), len(problem.declared)))
        with constants_at(problem, points[0]):
            A, M = (fem.assemble_matrix(form).to_dense() for form in (self.a, self.m))
        inverse, n = np.linalg.inv(M[np.ix_(free, free)]), free.sum()
        B, coupling = inverse @ A[np.ix_(free, free)], inverse @ M[free]

        @cache
        def functions(length):
            """exp, phi_1 and phi_2 of -length B."""
            big = np.zeros((3 * n, 3 * n))
            big[:n, :n], big[: 2 * n, n:] = -length * B, np.eye(2 * n)
            return np.split(scipy.linalg.expm(big)[:n], 3, axis=1)

        def drive(f, g):
            return inverse @ (f - A @ g)[free] + B @ (coupling @ g)

        f, g = self.data(points[0])
        x = np.linalg.solve(B, drive(f, g))
        if self.initial is not None:
            x = coupling @ self.initial(problem.parameters.named(points[0]))
        states, outputs = [], {name: [] for name in problem.outputs}
        for point, length in zip(points, np.diff(t, prepend=t[0]), strict=True):
            before, earlier, (f, g) = drive(f, g), g, self.data(point)
            decay, first, second = functions(length)
            x = decay @ x + length * (first @ before + second @ (drive(f, g) - before))
            u, rate = g.copy(), (g - earlier) / length if length else 0 * g
            u[free] = x - coupling @ g
            rate[free] = inverse @ (f - A @ u - M @ rate)[free]
            states.append(u)
            for name, value in self.outputs(point, u, M @ rate + A @ u - f).items():
                outputs[name].append(value)
        return np.array(states), {name: np.array(own) for name, own in outputs.items()}

    def outputs(self, point, u, residual):
        self.u.x.array[:] = u
        with constants_at(self.problem, point):
            values = {name: fem.assemble_scalar(form) for name, form in self.forms.items()}
        x = self.problem.space.tabulate_dof_coordinates()
        for name, output in self.problem.outputs.items():
            if isinstance(output, rb.Reaction):
                values[name] = residual[output.bc.dof_indices()[0]].sum()
            elif isinstance(output, rb.PointValue):  # at a node
                gaps = np.linalg.norm(x[:, : len(output.point)] - output.point, axis=1)
                assert gaps.min() < 1e-12
                values[name] = u[np.argmin(gaps)]
        return values

    def assert_bounds_hold(self, models, t, values, fields=True):
        """Returns the largest error / bound of the outputs."""
        states, exact = self.run(np.asarray(t, dtype=float), values)
        with constants_at(self.problem, self.problem.reference):
            product = fem.assemble_matrix(self.a).to_dense()
        worst = 0.0
        for model in models:
            run = model.simulate(t, values)
            for name, truth in exact.items():
                errors, bounds = abs(truth - run.outputs[name]), run.output_bounds[name]
                k = np.argmax(errors - bounds)
                assert np.isfinite(bounds).all()
                assert errors[k] <= bounds[k], (name, model.size, k, errors[k], bounds[k])
                worst = max(worst, (errors / np.where(bounds > 0, bounds, 1)).max())
            last = np.append(np.diff(t) > 0, True)  # of equal times, fields are the last one's
            for k in np.flatnonzero(last)[:: max(len(t) // 5, 1)] if fields else []:
                e = states[k] - model.reconstruct(run, times=[t[k]])[0].x.array
                assert abs(e @ product @ e) ** 0.5 <= run.error_bound[k], (model.size, k)
        return worst
