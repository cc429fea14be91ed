"""The reduced adjoint problem, which corrects linear outputs."""

from dataclasses import dataclass, replace

from thermalblock_rb.arrays import Array, outer, require_shapes
from thermalblock_rb.online.misfits import Misfits, equal
from thermalblock_rb.online.system import ReducedSystem


@dataclass
class Dual:
    """The reduced adjoint problem of one or more outputs, with basis z_j."""

    system: ReducedSystem
    matrices: Array  # [i, q, j] = a_q(t_i, z_j)
    loads: Array  # [p, j] = f_p(z_j)
    load_magnitudes: Array

    def __post_init__(self) -> None:
        terms, size = self.system.diagonal_norms.shape
        require_shapes(
            matrices=(self.matrices, (len(self.matrices), terms, size)),
            loads=(self.loads, (len(self.loads), size)),
            load_magnitudes=(self.load_magnitudes, self.loads.shape),
        )
        self._flat = self.matrices.reshape(len(self.matrices) * terms, size)

    def truncate(self, width: int) -> "Dual":
        """For the first `width` trial vectors. The dual basis stays whole."""
        return replace(self, matrices=self.matrices[:width].copy())

    def primal_residual(self, theta_a: Array, theta_f: Array, c: Array) -> Array:
        """The residual of the reduced solution, applied to each z_j."""
        result: Array = theta_f.dot(self.loads) - outer(c, theta_a).dot(self._flat)
        return result

    def misfits(self, place: str, primal: ReducedSystem) -> Misfits:
        terms, width = primal.diagonal_norms.shape
        yield from self.system.misfits(f"{place}.system")
        yield from equal(f"{place}.system.lifted", self.system.lifted, 0)
        shape = (width, terms, self.system.size)
        yield from equal(f"the shape of {place}.matrices", self.matrices.shape, shape)
        yield from equal(f"the number of {place}.loads", len(self.loads), len(primal.loads))
