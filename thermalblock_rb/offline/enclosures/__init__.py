"""Reduced bases of potentials and of fluxes, from full pairs (docs/theory/enclosures.md)."""
