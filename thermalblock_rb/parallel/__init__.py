"""What the ranks of a communicator do together."""
