"""The body of a case: its mesh, its groups and regions, and how it is stretched."""
