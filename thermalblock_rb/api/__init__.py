"""What `rb.*` is: problems, building, verifying, and the model that users hold."""
