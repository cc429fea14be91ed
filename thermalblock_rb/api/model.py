"""The model that users hold: the online data, and the way to its fields and files."""

import math
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from thermalblock_rb.api.description import model_info, model_summary
from thermalblock_rb.api.released import ReleasedAttributes
from thermalblock_rb.arrays import Array, PerQuery
from thermalblock_rb.errors import InputError, ModelFileError
from thermalblock_rb.files.atomic import PathLike, checked_path
from thermalblock_rb.files.json_data import Json
from thermalblock_rb.online.histories.times import checked_times
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.online.networks.impedance import Impedance, impedance
from thermalblock_rb.online.parameters.values import Values
from thermalblock_rb.online.queries import OnlineModel
from thermalblock_rb.online.result import Result
from thermalblock_rb.online.storage.basisfile import copy_with_basis
from thermalblock_rb.online.storage.modelfile import read_model
from thermalblock_rb.online.transient.simulation import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from thermalblock_rb.fem.real_types import Function, Space
    from thermalblock_rb.fem.storage.fields import FieldBasis
    from thermalblock_rb.parallel.collective import Comm


class _Solutions(NamedTuple):
    """Reduced solutions whose fields are wanted."""

    model_id: str
    coefficients: Array  # [..., trial vector]
    values: Mapping[str, PerQuery]


class Model(OnlineModel, ReleasedAttributes):
    """A certified reduced model, steady or transient, from `reduce` or `load`.

    Queries need NumPy and SciPy alone, and are local under MPI. Fields need DOLFINx: `reconstruct`,
    and the field on an exported page. A model can be copied, and sent to other processes; those
    get its online part, and read the basis from its file if it has been saved.
    """

    def __init__(
        self, reduced: ReducedModel, basis: "FieldBasis | None" = None, path: Path | None = None
    ) -> None:
        super().__init__(reduced)
        self.basis = basis
        self.path = path  # of the file that it was loaded from
        self._saved_as: Path | None = None

    def _with(self, reduced: ReducedModel) -> Self:
        """The basis is shared: it never changes, and lives on the user's mesh."""
        twin = type(self)(reduced, self.basis, self.path)
        twin._saved_as = self._saved_as
        return twin

    def __copy__(self) -> Self:
        return self._with(self.reduced)

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self._with(deepcopy(self.reduced, memo))

    def __reduce__(self) -> tuple[type["Model"], tuple[ReducedModel, None, Path | None]]:
        return Model, (self.reduced, None, self.path or self._saved_as)

    def __repr__(self) -> str:
        return model_summary(self.reduced)

    def info(self) -> dict[str, Json]:
        """Describe the model and the build that made it.

        Returns:
            What `thermalblock-rb info --json` prints, such as `basis_size`, `parameters`,
            `outputs`, `training_bound`, `tolerance_met`, `certified` and `versions`.
        """
        return model_info(self.reduced)

    def impedance(self, values: Mapping[str, ArrayLike] | None = None) -> Impedance:
        """Give the thermal resistances and, for a transient model, the curves Zth(t).

        Each is the rise of an output that is a temperature, for a unit step of one source from
        rest. Ambients, constant loads and the initial state have no part in it.

        Args:
            values: A number for each parameter that is held. The others are the sources, but for
                ambient and fixed temperatures, which may be left out.

        Returns:
            The resistances and the curves with their bounds, and the way to Foster tables.

        Raises:
            ParameterError: A value is unknown or out of range, no source is left, or a parameter
                that is left cannot be one.
            InputError: No output is a temperature.
            NotCoerciveError: No positive coercivity bound is known at these values.

        Example:
            >>> model = rb.reduce(rb.load_case("examples/heat_sink/case.toml"))
            >>> found = model.impedance({"k_sink": 205.0, "k_pad": 3.0, "h": 50.0})
            >>> print(found.output_names[0], f"{found.resistances[0, 0]:.2f}", found.unit)
            chip 2.91 K/W
        """
        return impedance(self.reduced, {} if values is None else values)

    def save(self, path: PathLike) -> None:
        """Write the model and, beside it, its basis. Collective for a model from `reduce`.

        Args:
            path: The model's file, such as "plate.npz". The basis goes to "plate.basis". A crash
                leaves the earlier pair of files or the new one.

        Raises:
            InputError: `path` is no file name.
            WriteError: A file could not be written.
        """
        path = checked_path(path)
        if self.path is not None or self.basis is None:
            copy_with_basis(self.reduced, self.path, path)
            return
        from thermalblock_rb.offline.runtime.signals import signals_deferred

        with signals_deferred(self.basis.space.mesh.comm):
            self.basis.save(self.reduced, path)
        self._saved_as = path.absolute()

    def export(
        self,
        path: PathLike,
        values: Mapping[str, ArrayLike] | None = None,
        *,
        thermal_pins: bool = False,
        progress: bool = False,
    ) -> None:
        """Write the model for another program. Collective for a model from `reduce`.

        Args:
            path: Its suffix chooses C (.c, with a .h beside it), an FMU (.fmu), a SPICE subcircuit
                (.cir) or a web page (.html). All but the subcircuit keep the bounds.
            values: Start values of parameters. In a subcircuit these are fixed, and the others
                become its inputs.
            thermal_pins: Whether a subcircuit is a thermal network, in which a current is heat
                and a voltage is a temperature. The model may then be steady.
            progress: Whether to say on standard error what is being compiled.

        Raises:
            InputError: The suffix is unknown, or the target cannot hold this model.
            ParameterError: A value is unknown, an array, or out of range, or a parameter without
                a value can have no pin.
            Error: The compiler of the `export` extra is missing.
            WriteError: The file could not be written.
        """
        from thermalblock_rb.api.exporting import export

        export(
            self.reduced,
            checked_path(path),
            {} if values is None else values,
            thermal_pins=thermal_pins,
            progress=progress,
            basis=self._own_basis,
            comm=None if self.basis is None else self.basis.space.mesh.comm,
        )

    @overload
    def reconstruct(
        self, result: Result[float] | Mapping[str, float], space: "Space | None" = None
    ) -> "Function": ...

    @overload
    def reconstruct(
        self, result: Run, space: "Space | None" = None, *, times: ArrayLike | None = None
    ) -> "list[Function]": ...

    @overload
    def reconstruct(
        self, result: Result | Values, space: "Space | None" = None
    ) -> "Function | list[Function]": ...

    def reconstruct(
        self,
        result: Result | Run | Values,
        space: "Space | None" = None,
        *,
        times: ArrayLike | None = None,
    ) -> "Function | list[Function]":
        """Make the reduced solution a `dolfinx.fem.Function`. Collective, and needs DOLFINx.

        Args:
            result: A result of `solve`, a run of `simulate`, or parameters as for `solve`.
            space: Your own copy of the problem's function space. Without one, a loaded model
                builds its stored mesh on `MPI.COMM_WORLD`.
            times: For a run, any times within it. The default is all of its own.

        Returns:
            One Function for one point, and a list for a batch or a run. With a displacement,
            each lives on a moved copy of the mesh.

        Raises:
            InputError: The result is another model's, or `times` does not go with it.
            ModelFileError: The basis file is missing or damaged, or belongs to another mesh.

        Example:
            >>> model = rb.reduce(rb.load_case("examples/wall/case.toml"))
            >>> field = model.reconstruct({"k_brick": 1.0, "h_out": 25.0, "t_out": -10.0})
            >>> print(f"{field.x.array.max():.1f}")
            20.0
        """
        origin, coefficients, values = self._solutions(result, times)
        if origin != self.provenance.identity:
            raise InputError("this result comes from another model")
        basis = self.basis_on(space)
        names = self.parameters.names
        shape = coefficients.shape[:-1]
        points = np.zeros((*shape, len(names)))
        for k, name in enumerate(names):
            points[..., k] = values[name]
        count = math.prod(shape)
        rows = coefficients.reshape(count, coefficients.shape[-1])
        functions = basis.functions(rows, points.reshape(count, len(names)))
        return functions if shape else functions[0]

    def basis_on(self, space: "Space | None" = None) -> "FieldBasis":
        """Give the basis vectors, reading them from the model's files if need be. Collective.

        Args:
            space: As for `reconstruct`.

        Returns:
            The `liftings` and the `vectors`, as rows of the dofs that this rank owns in `space`.

        Raises:
            InputError: `space` is no function space.
            ModelFileError: The basis file is missing or damaged, or belongs to another mesh.
        """
        from thermalblock_rb.fem.storage.fields import FieldBasis  # noqa: I001 (it starts MPI)
        from dolfinx.fem import FunctionSpace

        if space is not None and not isinstance(space, FunctionSpace):
            raise InputError(f"space must be a fem.FunctionSpace, not a {type(space).__name__}")
        if self.basis is not None:
            if space is None or space is self.basis.space:
                return self.basis
            if self.path is None:
                return self.basis.moved_to(space)
        self.basis = FieldBasis.read(self.reduced, self._file(), space)
        return self.basis

    def read_basis(self, comm: "Comm") -> "FieldBasis":
        """Read the basis and its stored mesh onto these ranks, for all later fields. Collective.

        Args:
            comm: An mpi4py communicator, such as `MPI.COMM_SELF` for whole fields on each rank.

        Returns:
            The basis, as `basis_on` gives it.

        Raises:
            ModelFileError: The model was not loaded from a file, or its basis is missing.
        """
        from thermalblock_rb.fem.storage.fields import FieldBasis

        self.basis = FieldBasis.read(self.reduced, self._file(), None, comm=comm)
        return self.basis

    def plot_convergence(self, path: PathLike | None = None) -> "Figure":
        """Draw `history`, the largest relative bound at each size of the basis.

        Args:
            path: A picture file to write, such as a .png or .pdf.

        Returns:
            The Matplotlib figure.

        Raises:
            InputError: The file's suffix is no format of pictures.
            WriteError: The file could not be written.
        """
        from thermalblock_rb.api.plots import convergence_figure, save_figure

        figure = convergence_figure(self.history, certified=self.certified)
        if path is not None:
            save_figure(figure, checked_path(path))
        return figure

    def _solutions(self, result: Result | Run | Values, times: ArrayLike | None) -> _Solutions:
        if isinstance(result, Run):
            at = result.times if times is None else checked_times(times, "times")
            coefficients = result.coefficients_at(at)
            values = {k: np.interp(at, result.times, v) for k, v in result.parameters.items()}
            return _Solutions(result.model_id, coefficients, values)
        steady = result if isinstance(result, Result) else self.solve(result)
        if times is not None:
            raise InputError("times goes with a run from simulate, not with a steady result")
        return _Solutions(steady.model.provenance.identity, steady.coefficients, steady.parameters)

    def _own_basis(self) -> "FieldBasis":
        """The one at hand, or else a copy that this process reads by itself."""
        from thermalblock_rb.fem.storage.fields import FieldBasis

        if self.basis is not None:
            return self.basis
        from mpi4py import MPI

        return FieldBasis.read(self.reduced, self._file(), None, comm=MPI.COMM_SELF)

    def _file(self) -> Path:
        if self.path is None:
            raise ModelFileError("this copy has no basis: save the model before you send it")
        return self.path


def load(path: PathLike) -> Model:
    """Read a model. This imports no FEniCS, PETSc or MPI, and needs no file but this one.

    Args:
        path: A file that `Model.save` or `thermalblock-rb build` wrote, in any release.

    Returns:
        The model. It reads the basis file beside `path` when a field is first asked for.

    Raises:
        ModelFileError: The file is missing, damaged, or from a newer release.

    Example:
        >>> rb.reduce(rb.load_case("examples/wall/case.toml")).save("wall.npz")
        >>> model = rb.load("wall.npz")
        >>> model.output_names
        ['surface', 'joint', 'loss']
    """
    return Model(read_model(checked_path(path)), path=Path(path).absolute())
