"""Those forms as the arrays of an affine problem."""
