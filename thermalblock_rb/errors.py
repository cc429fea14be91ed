"""Every refusal and failure that the package reports."""


class Error(Exception):
    """Base class. In parallel it is raised on every rank."""


class InputError(Error):
    """The input cannot be used; the command line ends with status 2."""


class ParameterError(InputError):
    """A parameter is missing, unknown, not a number or out of range."""


class ModelFileError(InputError):
    """A model, basis or checkpoint file is damaged, too new, or belongs to something else."""


class NotAffineError(InputError):
    """A form does not separate into coefficients times parameter-free forms."""


class NotCoerciveError(InputError):
    """No positive lower bound of the coercivity constant exists or is known."""


class SolverError(Error):
    """A linear solve or an eigenvalue solve failed."""


class SingularError(SolverError):
    """A factorisation met a pivot that shows its matrix to be singular or indefinite."""


class WriteError(Error):
    """A file could not be written; what it was to replace is untouched."""


class MissingStackError(Error):
    """DOLFINx, or something that it needs, is not installed in a supported version."""


class ToleranceWarning(UserWarning):
    """A build ended above its tolerance. The bounds of its model hold all the same."""


class CurvedLoadWarning(UserWarning):
    """A run took a load as linear between two rows, although its series make it curved there."""


class FormulaWarning(UserWarning):
    """A formula has no value, as when it divides by zero. It is NaN; the other outputs stand."""
