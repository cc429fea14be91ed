"""What the ranks of a communicator do together.

`collective` has the reductions, and failures that reach every rank. `routing` moves the rows of
arrays between ranks. Both also take `communicator.SERIAL`, and then never load mpi4py.
"""
