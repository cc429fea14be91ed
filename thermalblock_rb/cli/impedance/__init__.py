"""The `impedance` command, with its text and its picture."""
