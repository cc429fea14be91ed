"""Tables as text: its encoding, where the table starts, how lines are cut into cells, and CSV."""
