"""Intervals that hold the outputs of the exact solution (docs/theory/enclosures.md)."""
