"""Conforming temperatures and balanced fluxes on straight simplices (docs/theory/enclosures.md).

UFL has no words for eliminating a flux cell by cell. So these work on arrays of all cells at once,
from Basix's elements, and compile nothing.
"""
