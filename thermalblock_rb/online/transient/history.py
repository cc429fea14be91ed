"""Moved to `online/histories/`."""

from thermalblock_rb.online.histories.history import read_history
from thermalblock_rb.online.histories.times import checked_times

__all__ = ["checked_times", "read_history"]
