"""Opening saved results, of either kind."""

import os
from pathlib import Path
from typing import Any, BinaryIO

from mggmfdr._inference.comparison import Comparison
from mggmfdr._results.comparison import ComparisonResults
from mggmfdr._results.fit import MatrixGGMResults
from mggmfdr._storage import archive


def read_results(file: BinaryIO, name: str) -> MatrixGGMResults | ComparisonResults:
    """Read an open file; `name` is for messages."""
    found, correction, alpha, joint_alpha = archive.read(file, name)
    if isinstance(found, Comparison):
        return ComparisonResults(found, correction, alpha)
    return MatrixGGMResults(found, correction, alpha, joint_alpha)


def load(path: str | os.PathLike[str]) -> "MatrixGGMResults | Any":
    """Open results written by `MatrixGGMResults.save` or `ComparisonResults.save`.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    MatrixGGMResults or ComparisonResults
        Whichever was saved.

    Raises
    ------
    ValueError
        If the file is truncated, is something else, or comes from a newer release.
    """
    with Path(path).expanduser().open("rb") as file:
        return read_results(file, str(path))
