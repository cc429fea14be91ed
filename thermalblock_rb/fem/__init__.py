"""From UFL forms to affine operators, and from coefficients back to fields."""
