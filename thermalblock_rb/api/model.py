"""The model that users hold: the online data, and the way to its fields and files."""

import math
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from thermalblock_rb.arrays import Array
from thermalblock_rb.errors import InputError, ModelFileError
from thermalblock_rb.files.atomic import PathLike, checked_path
from thermalblock_rb.online.kernel.native import NativeSolver
from thermalblock_rb.online.parameters.ranges import Range, Values
from thermalblock_rb.online.parameters.units import Units, labelled
from thermalblock_rb.online.reduced_model import ReducedModel, Result
from thermalblock_rb.online.storage.basisfile import copy_with_basis
from thermalblock_rb.online.storage.modelfile import format_version, read_model
from thermalblock_rb.online.transient.history import checked_times
from thermalblock_rb.online.transient.simulation import Run
from thermalblock_rb.wording import NOT_CERTIFIED, listing, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from thermalblock_rb.fem.real_types import Space
    from thermalblock_rb.fem.storage.fields import FieldBasis


@dataclass(repr=False, eq=False)
class Model(ReducedModel):
    """A certified reduced model. Only `reconstruct` needs DOLFINx."""

    basis: "FieldBasis | None" = None
    path: Path | None = None
    _saved_as: Path | None = None

    @staticmethod
    def wrap(online: ReducedModel, basis: "FieldBasis | None", path: Path | None) -> "Model":
        content = {f.name: getattr(online, f.name) for f in fields(ReducedModel)}
        return Model(**content, basis=basis, path=path)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets the online part, and reads the basis from its file if it has one."""
        online = {f.name: getattr(self, f.name) for f in fields(ReducedModel)}
        return partial(Model, **online, path=self.path or self._saved_as), ()

    @cached_property
    def _native(self) -> NativeSolver | None:
        return NativeSolver.of(self)

    def solve(self, parameters: Values) -> Result:
        """Solve at one point, or at many from arrays (which broadcast) or from a table."""
        return self._compiled(parameters) or super().solve(parameters)

    def _one(self, point: list[float]) -> Result:
        values = dict(zip(self.parameters.names, point, strict=True))
        return self._compiled(values) or super()._one(point)

    def _compiled(self, values: Values) -> Result | None:
        if not (answer := self._native and self._native.one(values)):
            return None
        point, bound, norm, outputs, bounds, energy = answer
        return Result(
            point, bound, norm, outputs, bounds, self, energy if self._has_energy else None
        )

    def _rows(self, points: Array) -> Array:
        rows = None if self._native is None else self._native.many(points)
        return super()._rows(points) if rows is None else rows

    def __copy__(self) -> "Model":
        return replace(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Model":
        """The basis is shared: it never changes, and lives on the user's mesh."""
        online = {f.name: deepcopy(getattr(self, f.name), memo) for f in fields(ReducedModel)}
        return replace(self, **online)

    def __repr__(self) -> str:
        return _summary(self.info())

    def info(self) -> dict[str, Any]:
        """What the model is and what made it, as JSON data."""
        last = self.history[-1] if self.history else float("inf")
        if self.transient and self.stop_reason == "truncated":  # only the worst points were judged
            last = float("inf")
        return {
            "format_version": format_version(self),
            "basis_size": self.size,
            "stop_reason": self.stop_reason,
            "tolerance_met": self.tolerance_met,
            "training_bound": last if last < float("inf") else None,
            "parameters": {
                r.name: {"range": [r.low, r.high], "scale": r.scale} for r in self.ranges
            },
            "outputs": self.output_names,
            "operator_terms": len(self.primal.matrices),
            "load_terms": len(self.primal.loads),
            "residual_size": self.primal.ranks[-1],
            "dual_sizes": [] if self.transient else [dual.system.size for dual in self.duals],
            "times": self.transient and self.transient.times,
            "series": self.series_names,
            "certified": self.certified,
            **{key: value for key, value in self.metadata.items() if key != "fingerprint"},
            "units": self.units._asdict(),
        }

    def save(self, path: PathLike) -> None:
        """Write the model and, beside it, its basis. Collective for a model from `reduce`."""
        path = checked_path(path)
        if self.path is None and self.basis is not None:
            from thermalblock_rb.offline.runtime.signals import signals_deferred

            with signals_deferred(self.basis.space.mesh.comm):
                self.basis.save(self, path)
            self._saved_as = path.absolute()
        else:
            copy_with_basis(self, self.path, path)

    def export(
        self, path: PathLike, values: Mapping[str, Any] | None = None, *, progress: bool = False
    ) -> None:
        """Write a .c, .fmu, .cir or .html file. Collective for a model from `reduce`.

        `values` are start values, or fix the parameters of a .cir; see docs/guides/exports.md.
        """
        from thermalblock_rb.api.exporting import export

        comm = None if self.basis is None else self.basis.space.mesh.comm
        target, given = checked_path(path), {} if values is None else values
        export(self, target, given, progress=progress, basis=self._own_basis, comm=comm)

    def _own_basis(self) -> "FieldBasis":
        """The one at hand, or else a copy that this process reads by itself."""
        from thermalblock_rb.fem.storage.fields import FieldBasis

        if self.basis is not None:
            return self.basis
        from mpi4py import MPI

        return FieldBasis.read(self, self._file(), None, comm=MPI.COMM_SELF)

    def read_basis(self, comm: Any) -> "FieldBasis":
        """From now on, fields are made on the stored mesh with these ranks. Collective."""
        from thermalblock_rb.fem.storage.fields import FieldBasis

        self.basis = FieldBasis.read(self, self._file(), None, comm=comm)
        return self.basis

    def reconstruct(
        self,
        result: Result | Run | Values,
        space: "Space | None" = None,
        *,
        times: ArrayLike | None = None,
    ) -> Any:
        """The solution as a `dolfinx.fem.Function`, or a list of them for a batch. Collective.

        It takes a result or parameters. A run gives a list, at `times` or else at all its times.
        A loaded model reads its basis into `space`; without one it builds the stored mesh
        on `MPI.COMM_WORLD`. With a displacement, each Function is on a moved copy of that mesh.
        """
        if not isinstance(result, Result | Run):
            result = self.solve(result)
        if isinstance(result, Run):
            at = result.times if times is None else checked_times(times, "times")
            origin, coefficients = result.model_id, result.coefficients_at(at)
            values = {k: np.interp(at, result.times, v) for k, v in result.parameters.items()}
        elif times is None:
            origin, coefficients = result.model.metadata["id"], result.coefficients
            values = result.parameters
        else:
            raise InputError("times goes with a run from simulate, not with a steady result")
        if origin != self.metadata["id"]:
            raise InputError("this result comes from another model")
        basis = self.basis_on(space)
        count, names = math.prod(coefficients.shape[:-1]), self.parameters.names
        points = np.zeros((*coefficients.shape[:-1], len(names)))
        for k, name in enumerate(names):
            points[..., k] = values[name]
        rows = coefficients.reshape(count, coefficients.shape[-1])
        functions = basis.functions(rows, points.reshape(count, len(names)))
        return functions[0] if coefficients.ndim == 1 else functions

    def basis_on(self, space: "Space | None" = None) -> "FieldBasis":
        """The basis on `space`, read from the model's files if it is not yet there. Collective."""
        from thermalblock_rb.fem.real_types import Space
        from thermalblock_rb.fem.storage.fields import FieldBasis

        if space is not None and not isinstance(space, cast(Any, Space)):
            raise InputError(f"space must be a fem.FunctionSpace, not a {type(space).__name__}")
        if self.basis is not None and (space is None or space is self.basis.space):
            return self.basis
        if self.path is not None or self.basis is None:
            self.basis = FieldBasis.read(self, self._file(), space)
            return self.basis
        assert space is not None
        return self.basis.moved_to(space)

    def _file(self) -> Path:
        if self.path is None:
            raise ModelFileError("this copy has no basis: save the model before you send it")
        return self.path

    def plot_convergence(self, path: PathLike | None = None) -> "Figure":
        """A Matplotlib figure of the largest relative bound at each size, saved to `path`."""
        from thermalblock_rb.api.plots import convergence_figure, save_figure

        figure = convergence_figure(self.history, certified=self.certified)
        if path is not None:
            save_figure(figure, checked_path(path))
        return figure


def load(path: PathLike) -> Model:
    """Read a model. Imports no FEniCS, PETSc or MPI, and needs no file but this one."""
    return Model.wrap(read_model(checked_path(path)), None, Path(path).absolute())


def _tolerance(info: dict[str, Any]) -> str:
    if info["tolerance_met"] is None:
        return "none asked for"
    return f"{info['tolerance']:g}, {'met' if info['tolerance_met'] else 'NOT MET'}"


def _summary(info: dict[str, Any]) -> str:
    ranges = [
        Range(n, p["range"][0], p["range"][1], p["scale"]) for n, p in info["parameters"].items()
    ]
    fixed, anchors = info.get("held_fixed"), info.get("coercivity_anchors", 1)
    bound, units = info["training_bound"], Units(**info["units"])
    rows = {
        "basis size": f"{info['basis_size']} (stop reason: {info['stop_reason']})",
        "full problem": f"{info['dofs']:,} dofs on {info['cells']:,} cells",
        "parameters": ", ".join(r.with_scale(units.parameters.get(r.name)) for r in ranges)
        or "none",
        "held fixed": "not recorded" if fixed is None else listing(fixed, "; "),
        "outputs": ", ".join(labelled(k, units.outputs.get(k)) for k in info["outputs"]) or "none",
        "relative bound" if info["certified"] else "relative estimate": "none at this size"
        if bound is None
        else f"at most {bound:.2e} on {info['training_size']:,} training points",
        "tolerance": _tolerance(info),
        "norm": info["norm"],
        "coercivity": info["coercivity"] + f", from {anchors} anchors" * (anchors > 1),
        "affine terms": f"{info['operator_terms']} in the operator, "
        f"{info['load_terms']} in the load",
        "built with": f"{info['method']}, {info['solver']}, {info['ranks']} rank(s), "
        f"seed {info['seed']}",
        "versions": ", ".join(f"{name} {number}" for name, number in info["versions"].items()),
    }
    if info.get("moves"):
        rows["shape"] = "moves with the parameters"
    if info.get("interpolated"):
        rows["interpolated"] = (
            ", ".join(info["interpolated"])
            + "; "
            + ("the bounds include that error" if info["certified"] else NOT_CERTIFIED)
        )
    if info["times"]:
        rows["times"] = "{:g} to {:g}; the relative bound is on step responses".format(
            *info["times"]
        )
        rows["series"] = ", ".join(info["series"]) or "none"
    return table("Certified reduced model" if info["certified"] else "Reduced model", rows)
