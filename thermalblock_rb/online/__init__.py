"""Small replicated data and everything that is computed from it, on NumPy and SciPy alone."""
