"""The parts of a model as records of doubles. Each has its `read_` function in the C kernel."""
