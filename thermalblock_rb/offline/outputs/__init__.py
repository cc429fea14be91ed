"""The kinds of outputs, from their assembled terms to their reduced form."""
