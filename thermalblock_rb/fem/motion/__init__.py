"""Shape parameters: a displacement of the nodes, and forms pulled back to the mesh as given."""
