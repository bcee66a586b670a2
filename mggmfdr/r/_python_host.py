"""R embedded in a Python program."""

import contextlib
import functools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rpy2 import rinterface as ri

from mggmfdr import Results
from mggmfdr.messages import Refusal
from mggmfdr.r._convert import from_r, to_sexp
from mggmfdr.r._dispatch import register
from mggmfdr.r._fields import restore_results, result_fields

_RUN_SCRIPT = """
function(path, variables) {
  scope <- list2env(as.list(variables), parent = globalenv())
  code <- parse(text = readLines(path, encoding = "UTF-8", warn = FALSE), encoding = "UTF-8")
  tryCatch(list(value = eval(code, scope)), error = function(e) list(error = conditionMessage(e)))
}
"""


@functools.cache
def _r_namespace() -> Any:
    """Start R, and return the R package's namespace."""
    ri.initr()
    if not ri.baseenv["requireNamespace"]("mggmfdr", quietly=True)[0]:
        raise Refusal.NOT_INSTALLED(
            "The R package mggmfdr is not installed. In a clone of the project, run "
            "`R CMD INSTALL r_bridge`."
        )
    register(contextlib.nullcontext, r_is_host=False)
    return ri.baseenv["asNamespace"]("mggmfdr")


def to_r(value: Any) -> Any:
    """Convert to R, with the fits and data frames that `to_sexp` alone cannot build.

    Those need R code to be evaluated, which is safe here because this is not a callback.
    """
    package = _r_namespace()
    if isinstance(value, Results):
        return package["new_fit"](to_sexp(result_fields(value)))
    if isinstance(value, pd.DataFrame):
        return ri.baseenv["list2DF"](to_sexp(value))
    if isinstance(value, Mapping):
        return to_sexp({name: to_r(item) for name, item in value.items()})
    if isinstance(value, list | tuple) and not all(map(np.isscalar, value)):
        return to_sexp([to_r(item) for item in value])
    return to_sexp(value)


def _copied_from_r(value: Any) -> Any:
    """Turn R's fits back into results, and copy arrays, whose memory R may free."""
    if isinstance(value, dict):
        if isinstance(value.get("state"), bytes):
            return restore_results(value["state"])
        return {name: _copied_from_r(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_copied_from_r(item) for item in value]
    return value.copy() if isinstance(value, np.ndarray | pd.DataFrame) else value


def run_script(path: str | os.PathLike[str], variables: Mapping[str, Any]) -> Any:
    """Run a script and convert its last value."""
    script = Path(path).expanduser().resolve(strict=True)
    scope = to_r(variables)
    source: Any = ri.evalr(_RUN_SCRIPT)
    try:
        result = source(str(script), scope)
    except ri.embedded.RRuntimeError as error:
        raise Refusal.R_FAILED(f"{path} cannot be parsed: {error}") from None
    reply = _copied_from_r(from_r(result))
    if "error" in reply:
        raise Refusal.R_FAILED(f"{path} failed in R: {reply['error']}")
    return reply["value"]
