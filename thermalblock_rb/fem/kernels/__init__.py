"""Compiling single forms and expressions, and evaluating them on the mesh."""
