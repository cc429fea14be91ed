"""The parts of a reduced space: orthonormal bases, and the uniform part of a solution."""
