"""Testing a model against full solves: `verify`, and the estimate of the mesh's error."""
