"""Opening saved results, of either kind."""

import os
from pathlib import Path
from typing import Any, BinaryIO

from mggmfdr._procedures.comparison import Comparison
from mggmfdr._results.comparison import ComparisonResults
from mggmfdr._results.fit import MatrixGGMResults
from mggmfdr._storage import archive


def read_results(file: BinaryIO, name: str) -> MatrixGGMResults | ComparisonResults:
    """Read an open file; `name` is for messages."""
    state: Any = archive.read(file, name)
    return (ComparisonResults if isinstance(state[0], Comparison) else MatrixGGMResults)(*state)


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
