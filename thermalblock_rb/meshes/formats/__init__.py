"""The readers of mesh files, one for each format."""
