"""Checks of single forms, with messages that say how to mend them."""
