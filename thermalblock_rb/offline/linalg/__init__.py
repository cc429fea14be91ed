"""Distributed matrices, inner products and reductions."""
