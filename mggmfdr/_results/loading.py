"""Opening saved results, of any kind."""

import os
from pathlib import Path
from typing import Any, BinaryIO

from mggmfdr._core.records import Comparison
from mggmfdr._results.comparison import ContrastResults
from mggmfdr._results.fit import MatrixGGMResults, results_of
from mggmfdr._results.graphs import FitResults
from mggmfdr._results.regression import comparison_results
from mggmfdr._storage import archive


def read_results(file: BinaryIO, name: str) -> FitResults | ContrastResults[Any]:
    """Read saved results from an open file, which messages call `name`."""
    state: Any = archive.read(file, name)
    return (comparison_results if isinstance(state[0], Comparison) else results_of)(*state)


def load(path: str | os.PathLike[str]) -> "MatrixGGMResults | Any":
    """Open results written by their `save` method.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    results of a fit, ComparisonResults or RegressionResults
        Whichever was saved.

    Raises
    ------
    ValueError
        If the file is truncated, is something else, or comes from a newer release.
    """
    with Path(path).expanduser().open("rb") as file:
        return read_results(file, str(path))
