"""The units that a table states, and their conversion to those of the model."""
