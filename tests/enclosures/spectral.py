"""Heat conduction in a box of blocks, by graded spectral elements in SciPy.

It shares no code with the package, and is far more exact than the meshes that the tests enclose on.
"""

import itertools
from functools import reduce

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.sparse.linalg import splu

# For each dimension: the degree, and where a block is cut, as shares of its length.
GRIDS = {
    2: (4, [0, 0.001, 0.008, 0.05, 0.2, 0.5, 0.8, 0.95, 0.992, 0.999, 1]),
    3: (3, [0, 0.03, 0.2, 0.8, 0.97, 1]),
}


class Line:
    """One axis, with a mass and a stiffness matrix for each of its layers."""

    def __init__(self, faces, dim, jump_after=None):
        degree, cuts = GRIDS[dim]
        lobatto = np.r_[-1, legendre.Legendre.basis(degree).deriv().roots().real, 1]
        modal = np.linalg.inv(legendre.legvander(lobatto, degree))
        points, weights = legendre.leggauss(degree + 1)
        values = legendre.legval(points, modal)
        slopes = legendre.legval(points, legendre.legder(modal))
        per_layer = degree * (len(cuts) - 1)
        layers = len(faces) - 1
        self.size = layers * per_layer + 1 + (jump_after is not None)
        self.x = np.zeros(self.size)
        self.masses, self.stiffnesses, self.ends = [], [], []
        for layer, (low, high) in enumerate(itertools.pairwise(faces)):
            start = layer * per_layer + (jump_after is not None and layer > jump_after)
            mass, stiffness = np.zeros((2, self.size, self.size), dtype=np.longdouble)
            for k, (a, b) in enumerate(itertools.pairwise(low + (high - low) * np.array(cuts))):
                own = slice(start + k * degree, start + (k + 1) * degree + 1)
                self.x[own] = a + (b - a) * (lobatto + 1) / 2
                mass[own, own] += (values * weights) @ values.T * (b - a) / 2
                stiffness[own, own] += (slopes * weights) @ slopes.T * 2 / (b - a)
            # Or rounding in the thin elements would act as a source of heat.
            stiffness = (stiffness + stiffness.T) / 2
            stiffness -= np.diag(stiffness.sum(axis=1))
            self.masses.append(sparse.csr_array(mass))
            self.stiffnesses.append(sparse.csr_array(stiffness))
            self.ends.append((start, start + per_layer))

    def outer(self, *nodes_and_signs):
        vector = np.zeros(self.size)
        for node, sign in nodes_and_signs:
            vector[node] = sign
        return sparse.csr_array(np.outer(vector, vector))


def kron(factors):
    return sparse.csr_array(reduce(sparse.kron, factors))


class Box:
    """`faces[axis]` are the blocks' borders. A contact follows the first layer along x."""

    def __init__(self, faces, has_contact):
        dim = len(faces)
        jumps = [0 if has_contact else None] + [None] * (dim - 1)
        self.lines = [Line(own, dim, jump) for own, jump in zip(faces, jumps, strict=True)]
        grids = np.meshgrid(*(line.x for line in self.lines), indexing="ij")
        self.x = np.array([grid.ravel() for grid in grids])
        self.size = self.x.shape[1]

    def mass(self, block):
        return kron([line.masses[k] for line, k in zip(self.lines, block, strict=True)])

    def stiffness(self, block, axis):
        factors = [line.masses[k] for line, k in zip(self.lines, block, strict=True)]
        factors[axis] = self.lines[axis].stiffnesses[block[axis]]
        return kron(factors)

    def _across(self, axis, matrix, first_layer=False):
        factors = [sum(line.masses) for line in self.lines]
        if first_layer:
            factors[0] = self.lines[0].masses[0]
        factors[axis] = matrix
        return kron(factors)

    def side(self, axis, end, first_layer=False):
        line = self.lines[axis]
        return self._across(axis, line.outer(((line.size - 1) * end, 1)), first_layer)

    def first_layers_end(self):
        line = self.lines[0]
        return self._across(0, line.outer((line.ends[0][1], 1)))

    def contact(self):
        line = self.lines[0]
        return self._across(0, line.outer((line.ends[0][1], 1), (line.ends[1][0], -1)))

    def in_first_layer(self):
        index = np.indices([line.size for line in self.lines])[0].ravel()
        return index <= self.lines[0].ends[0][1]


def solve(matrix, load, is_fixed, given):
    u = np.where(is_fixed, given, 0.0).astype(np.longdouble)
    free = np.flatnonzero(~is_fixed)
    square = sparse.csc_array(matrix[free][:, free], dtype=float)
    factor = splu(square, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
    for _ in range(3):
        u[free] += factor.solve((load - matrix @ u)[free].astype(float))
    return u
