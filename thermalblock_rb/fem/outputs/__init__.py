"""The kinds of outputs: each checks, assembles and evaluates itself."""
