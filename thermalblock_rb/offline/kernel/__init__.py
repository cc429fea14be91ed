"""The inner loops of a build in C: sparse Cholesky factors, and products with sparse matrices."""
