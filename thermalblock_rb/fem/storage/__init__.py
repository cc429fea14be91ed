"""Bases, checkpoints and fields on disk."""
