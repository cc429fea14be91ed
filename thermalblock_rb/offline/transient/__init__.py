"""One basis for all inputs and outputs of a transient problem, from steady solves at shifts."""
