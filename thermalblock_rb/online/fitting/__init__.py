"""Parameters from measured outputs, and how well the measurements determine them."""

from thermalblock_rb.online.fitting.result import Fit
from thermalblock_rb.online.fitting.steady import fit

__all__ = ["Fit", "fit"]
