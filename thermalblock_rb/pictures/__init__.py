"""Pictures of fields, from plain arrays. Matplotlib draws them, without a screen or OpenGL."""
