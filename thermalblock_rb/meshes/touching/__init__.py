"""Finding parts that touch but are not joined, between which no heat would cross."""
