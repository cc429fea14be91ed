"""The model file, and the container of the basis file."""
