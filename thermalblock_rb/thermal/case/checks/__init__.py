"""The checks that need both a case and its mesh."""
