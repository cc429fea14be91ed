"""From the elements that a file lists to checked cells of one kind."""
