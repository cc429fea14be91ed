"""Is the mesh fine enough? A model's outputs beside those of a finer problem."""
