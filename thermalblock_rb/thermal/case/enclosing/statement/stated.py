"""From a case on its mesh to the full pairs of its problem and its duals."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from thermalblock_rb.fem.enclosures.pairs import SimplexPairs
from thermalblock_rb.offline.enclosures.full import FullPairs
from thermalblock_rb.offline.solvers.petsc import Method
from thermalblock_rb.parallel.collective import total
from thermalblock_rb.thermal.case.case import Case
from thermalblock_rb.thermal.case.conduction import discretize
from thermalblock_rb.thermal.case.enclosing.statement.body import Body
from thermalblock_rb.thermal.case.enclosing.statement.data import Data
from thermalblock_rb.thermal.case.enclosing.statement.duals import Dual, Duals
from thermalblock_rb.thermal.case.enclosing.statement.primal import Primal
from thermalblock_rb.thermal.case.enclosing.statement.products import ONE
from thermalblock_rb.thermal.case.equation import HeatEquation
from thermalblock_rb.thermal.case.meshing import CaseMesh
from thermalblock_rb.thermal.case.outputs.output import NotEnclosedError


class Stated:
    """A case on straight simplices, as arrays. Collective. What it cannot hold is refused.

    Attributes:
        names: The solved outputs that have a dual.
        omitted: Why each of the others has none.

    Raises:
        InfiniteEnergyError: The fixed temperatures jump.
    """

    def __init__(
        self, case: Case, mesh: CaseMesh, degree: int, solved: list[str], bulge: float = 0.0
    ) -> None:
        layout = mesh.layout
        discretization = discretize(case, mesh, degree)
        body = Body(case, discretization, bulge)
        self._box = body.box
        self._primal = primal = Primal(case, layout, discretization, body)
        self.simplices = primal.body.simplices
        self.flux_degree = primal.flux_degree
        self.cells = int(total(self.simplices.comm, self.simplices.count))
        self.dofs = int(self.simplices.dof_slabs.total)
        self._data = Data(primal.terms.expressions)
        self._data.add_problem(primal.drops(), primal.heat())
        equation = HeatEquation(
            discretization,
            zip(case.materials, layout.materials, strict=True),
            zip(case.boundaries, layout.boundaries, strict=True),
        )
        duals = Duals(primal, equation)
        self.names: list[str] = []
        self.omitted: dict[str, str] = {}
        for name in solved:
            try:
                self._add(name, case.outputs[name].dual(layout.outputs[name], duals))
            except NotEnclosedError as error:
                self.omitted[name] = str(error)

    @property
    def data_count(self) -> int:
        return len(self._data.drops) + len(self._data.loads)

    @contextmanager
    def solvers(self, method: Method) -> Iterator[FullPairs]:
        """They are freed after the block."""
        data = self._data
        operator = self._primal.terms.operator(self._primal.fixed.sides)
        solver = SimplexPairs(
            self.simplices,
            operator,
            data.drops,
            data.loads,
            flux_degree=self.flux_degree,
            method=method,
        )
        with closing(solver):
            counts = len(data.drops), len(data.loads)
            yield FullPairs(solver, self._box, data.expressions, self.names, data.drives, *counts)

    def _add(self, name: str, dual: Dual) -> None:
        self.names.append(name)
        drops = {} if dual.drop is None else {ONE: dual.drop}
        self._data.add_problem(drops, dual.heat, dual.offsets)
