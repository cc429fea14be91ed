"""The names that the command line imports."""

from thermalblock_rb.online.queries import OnlineModel as ReducedModel
from thermalblock_rb.online.result import Result

__all__ = ["ReducedModel", "Result"]
