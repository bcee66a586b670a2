"""The package's warnings."""


class MGGMWarning(UserWarning):
    """Base class of every warning that mggmfdr raises. Each has a `code` and an `axis`."""


class ConvergenceWarning(MGGMWarning):
    """An iteration stopped before it reached its tolerance."""


class DependenceWarning(MGGMWarning):
    """The fit does not allow for dependence or heavy tails, so p-values may be too small."""


class CollinearityWarning(MGGMWarning):
    """Two rows, or two columns, are copies of each other."""


class DataWarning(MGGMWarning):
    """The input was read in a way that deserves a second look."""
