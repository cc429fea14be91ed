"""The coercivity lower bound: its training, and a check of it on the reduced model."""
