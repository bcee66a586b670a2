"""The one Python function that R calls."""

import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from rpy2 import rinterface as ri

from mggmfdr.messages import MGGMWarning, message_of
from mggmfdr.r._calls import CALLS
from mggmfdr.r._convert import from_r, to_sexp
from mggmfdr.r._wording import R_WORDS

PROTOCOL = 5  # raised whenever the R package must be upgraded with this one
_registered: list[dict[str, Any]] = []  # R's reference does not keep a callback alive in Python


def _condition(raised: Any) -> dict[str, Any]:
    """Return the fields of the R condition for a Python error or warning."""
    message = message_of(raised)
    # R gives every condition the package's own class, so it needs only the more specific ones.
    classes = [cls.__name__ for cls in type(raised).__mro__ if not cls.__name__.startswith("MGGM")]
    fields = {"message": R_WORDS(message.parts), "code": message.code, "axis": message.axis}
    return {"classes": classes, **fields}


def register(during_call: Callable[[], AbstractContextManager[Any]], *, r_is_host: bool) -> None:
    """Put the dispatcher in R's options, where the R package looks for it.

    Every call from R runs inside the context `during_call()`. `r_is_host` says whether R started
    Python, and not the other way round.
    """

    def dispatch(name: Any, arguments: Any) -> Any:
        # rpy2 would only log an exception, so errors and warnings travel in the reply.
        reply: dict[str, Any] = {"value": None, "error": None}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", MGGMWarning)
            try:
                with during_call(), np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
                    reply["value"] = to_sexp(CALLS[name[0]](**(from_r(arguments) or {})))
            except (Exception, KeyboardInterrupt) as error:
                reply["error"] = _condition(error)
        reply["warnings"] = [_condition(warning.message) for warning in caught]
        return to_sexp(reply)

    bridge = {"dispatch": ri.rternalize(dispatch), "protocol": PROTOCOL, "r_is_host": r_is_host}
    _registered.append(bridge)
    ri.baseenv["options"](**{"mggmfdr.bridge": to_sexp(bridge)})
