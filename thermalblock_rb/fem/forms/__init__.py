"""UFL forms as coefficients times forms without parameters; nothing is assembled."""
