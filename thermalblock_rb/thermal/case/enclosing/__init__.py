"""A case's enclosures: its terms and data as arrays, and the refinement of its mesh."""
