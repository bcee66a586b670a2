"""The one Python function that R calls."""

import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from rpy2 import rinterface as ri

from mggmfdr._messages.message import message_of
from mggmfdr._messages.warnings import MGGMWarning
from mggmfdr.r._calls import CALLS
from mggmfdr.r._convert import from_r, to_sexp
from mggmfdr.r._wording import R_WORDS

PROTOCOL = 4  # raised whenever the R package must be upgraded with this one
_registered: list[dict[str, Any]] = []  # R's reference does not keep a callback alive in Python


def _condition(raised: Any) -> dict[str, Any]:
    message, classes = message_of(raised), [each.__name__ for each in type(raised).__mro__]
    fields = {"message": R_WORDS(message.parts), "code": message.code, "axis": message.axis}
    return {"classes": classes, **fields}


def register(during_call: Callable[[], AbstractContextManager[Any]], *, r_is_host: bool) -> None:
    """Put the dispatcher in R's options, where the R package looks for it."""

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
        reply["warnings"] = [_condition(each.message) for each in caught]
        return to_sexp(reply)

    bridge = {"dispatch": ri.rternalize(dispatch), "protocol": PROTOCOL, "r_is_host": r_is_host}
    _registered.append(bridge)
    ri.baseenv["options"](**{"mggmfdr.bridge": to_sexp(bridge)})
