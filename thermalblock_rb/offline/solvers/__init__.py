"""Full-size solves and eigenvalues."""
