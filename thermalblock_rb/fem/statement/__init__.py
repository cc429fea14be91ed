"""The problem as the user states it, checked and split."""
