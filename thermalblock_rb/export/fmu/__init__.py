"""A model as a co-simulation unit of FMI 2."""
