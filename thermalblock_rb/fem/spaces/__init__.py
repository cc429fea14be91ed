"""Meshes, and the dofs and unknowns of a function space."""
