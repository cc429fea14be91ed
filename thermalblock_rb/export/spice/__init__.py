"""A model at given values as a SPICE subcircuit of linear elements."""
