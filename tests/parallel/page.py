"""Exports the page of a bar that stretches, from a basis that is spread over the ranks."""

import sys

from mpi4py import MPI

from dolfinx import mesh

import thermalblock_rb as rb

from problems import bar, square

s = square(domain=mesh.create_unit_cube(MPI.COMM_WORLD, 6, 6, 6))
rb.reduce(bar(s, displacement=lambda s: [(s.k - 1) * s.x[0], 0, 0])).export(sys.argv[1])
