"""Coefficients of loads and outputs that do not separate, interpolated with a proved error."""
