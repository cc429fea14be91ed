"""Finding parts that touch but are not joined, and joining those whose faces match."""
