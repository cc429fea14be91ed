"""Mesh files as plain arrays, and what a case needs to know about them."""
