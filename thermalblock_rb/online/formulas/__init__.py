"""Outputs that are arithmetic of parameters and other outputs (docs/theory/formulas.md)."""
