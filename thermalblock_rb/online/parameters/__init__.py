"""Ranges, samples of them, and the coefficient functions."""
