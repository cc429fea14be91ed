"""The entries of a case file: TOML that knows its lines, and values that are checked."""
