"""Mesh files as plain arrays, and what a case needs to know about them. No DOLFINx is needed.

The way in is `files.read_mesh`, which gives a checked `data.MeshData` from a file of any format.
`survey.survey` then finds its groups, bodies and contacts, as an `outline.Outline`, and
`stored.pack` and `stored.unpack` keep the mesh with a model.

Each of these takes an MPI communicator, and each rank then holds a slab of every array. Without
one they run in one process, and never load mpi4py.

`formats` has the readers and says how to add one. `cells` checks and splits the cells that a
reader found, and `touching` finds parts that touch but are not joined.
"""
