"""`[regions]`: groups that a case makes, by position or from other groups."""
