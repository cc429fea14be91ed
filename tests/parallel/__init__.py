"""Scripts that the tests start under mpirun."""
