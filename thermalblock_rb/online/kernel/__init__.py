"""The C kernel, and a model as the numbers that it reads."""
