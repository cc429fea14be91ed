"""Moved to `online/histories/`."""

from thermalblock_rb.online.histories.curved import follow_curves

__all__ = ["follow_curves"]
