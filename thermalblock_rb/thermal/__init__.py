"""Heat conduction: the thermal block of the paper, and case files."""
