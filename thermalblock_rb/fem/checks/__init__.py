"""Solves that do not use the affine split, to check it."""
