"""The bridge to R, and the only part of mggmfdr that uses rpy2.

The functions here are for Python programs. They need R, rpy2 (the ``r`` extra, or ``r-legacy``
before R 4.5) and the R package in the project's ``r_bridge`` folder.
"""

import importlib
import os
from collections.abc import Mapping
from typing import Any

from mggmfdr.messages import optional_module

__all__ = ["run_script", "to_r"]


def _import_host() -> Any:
    """Import the module that embeds R, or say how to install rpy2."""
    optional_module("rpy2.rinterface", extra="r", purpose="The bridge to R")

    return importlib.import_module("mggmfdr.r._python_host")


def to_r(value: Any) -> Any:
    """Turn results, or plain data, into an R object.

    Parameters
    ----------
    value : MatrixGGMResults, ComparisonResults, DataFrame, ndarray, dict, list or scalar
        Results become the list that R's ``mggm_fdr()`` or ``mggm_compare()`` returns. An array
        keeps its shape, so one of shape (n, p, q) needs ``obs_axis = 1`` in R.

    Returns
    -------
    rpy2.rinterface.Sexp
    """
    return _import_host().to_r(value)


def run_script(path: str | os.PathLike[str], variables: Mapping[str, Any] | None = None) -> Any:
    """Run an R script in embedded R, where ``library(mggmfdr)`` calls back into this process.

    Parameters
    ----------
    path : str or path
        The script, in UTF-8. It runs in a new environment.
    variables : mapping, optional
        Values to define there first, converted by `to_r`.

    Returns
    -------
    object
        The value of the last expression. A fit becomes `MatrixGGMResults`, a data frame a
        DataFrame, a named list a dict, a vector or array an ndarray, and one of length 1 a scalar.

    Raises
    ------
    RuntimeError
        With R's message, if the script fails.
    """
    return _import_host().run_script(path, variables or {})
