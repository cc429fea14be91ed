"""The heat that crosses a face inside the body: which way it counts, and its forms."""
