"""The types and ranges of a saved file's header, which is checked before anything is unpacked.

A rule is a test of one JSON value, a list with the rule of its items, or a dict of rules by key.
The rules describe the current version, to which older headers are upgraded first.
"""

import math
from collections.abc import Callable
from typing import Any

from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.wording import PYTHON

Test = Callable[[Any], bool]
_MOST_NODES = 10**6


def check_header(header: dict[str, Any]) -> None:
    """Refuse a header that `write` cannot have written, and name the first field at fault."""
    _check(header, _LEVELS, "header")
    if (comparison := header.get("comparison")) is None:
        return _check(header, _ESTIMATE, "header")
    _check(comparison, _COMPARISON, "comparison")
    sets, contrasts = comparison["sets"], comparison["contrasts"]
    nodes = [[(axis["key"], axis["labels"]) for axis in record["axes"]] for record in sets]
    if (
        any(len(weights) != len(sets) or not any(weights) for weights in contrasts)
        or any(len(tests) != len(contrasts) for tests in comparison["axes"])
        or any(axes != nodes[0] for axes in nodes)
    ):
        raise Refusal.DAMAGED_FILE(
            "the comparison's groups do not match its contrasts or each other"
        )


def _check(value: Any, rule: Any, field: str) -> None:
    if isinstance(rule, _Optional):
        return None if value is None else _check(value, rule.rule, field)
    if isinstance(rule, dict) and isinstance(value, dict):
        for key, inner in rule.items():
            _check(value[key], inner, key)
    elif isinstance(rule, list) and isinstance(value, list) and (value or _MAY_BE_EMPTY in rule):
        for item in value:
            _check(item, rule[0], field)
    elif not (callable(rule) and rule(value)):
        raise Refusal.DAMAGED_FILE(f"its field {field} cannot be {value!r:.40}")


class _Optional:
    """A rule that null also meets."""

    def __init__(self, rule: Any) -> None:
        self.rule = rule


def _of_type(*types: type) -> Test:
    return lambda value: type(value) in types


def _one_of(*choices: str) -> Test:
    return lambda value: value in choices


def _between(low: float, high: float = 1e15, types: tuple[type, ...] = (int, float)) -> Test:
    return lambda value: type(value) in types and low <= value <= high


def _whole(low: int, high: float = 1e15) -> Test:
    return _between(low, high, (int,))


def _is_part(part: Any) -> bool:
    """Say whether a note's part is text, or a term or an option that can be worded."""
    if isinstance(part, dict) and "name" in part:
        return PYTHON.terms[part["name"]].count("{") <= len(part["subjects"])
    return isinstance(part.get("option") if isinstance(part, dict) else part, str)


def _is_index(record: Any) -> bool:
    """Bound a range of labels, which takes no room in the file. Others are checked by decoding."""
    if isinstance(record, dict) and "range" in record:
        return 0 < len(range(*record["range"])) <= _MOST_NODES
    parts = record.get("levels", [record.get("categories")]) if isinstance(record, dict) else [0]
    return all(part is None or (isinstance(part, dict) and _is_index(part)) for part in parts)


_MAY_BE_EMPTY = object()  # marks a list's rule
_TEXT, _FLAG, _KEY = _of_type(str), _of_type(bool), _of_type(str, int)
_TEXTS, _POSITIVE = [_TEXT, _MAY_BE_EMPTY], _between(math.ulp(0))
_LEVEL = _between(math.ulp(0), math.nextafter(1, 0))
_LEVELS = {
    "correction": _TEXT,
    "alpha": _between(0, math.nextafter(1, 0)),
    "joint_alpha": _Optional(_LEVEL),
}
_NOTE = {"code": _TEXT, "axis": _Optional(_KEY), "parts": [_is_part]}
_AXIS = {
    "key": _KEY,
    "noun": lambda value: _TEXT(value) and value != "",
    "title": _Optional(_TEXT),
    "graph": _Optional(_TEXT),
    "lags": _whole(0, _MOST_NODES),
    "labels": _is_index,
}
_STATISTICS = {
    "folder": _TEXT,
    "has_errors": _FLAG,
    "has_sketch": _FLAG,
    "df_resid": _Optional(_between(-1e15)),
    "bulk": _Optional(_POSITIVE),
    "tuning": _Optional(
        {"delta": _between(0), "lam": _Optional(_between(0)), "variance_correction": _POSITIVE}
    ),
}
_TESTED = _AXIS | _STATISTICS
_TESTED |= {
    "method": _TEXT,
    "excess": _Optional(_POSITIVE),
    "latent_weight": _Optional(_between(0, 1)),
    "extras": [_one_of("vif", "correlations", "coefficients", "explained")],
}
_ESTIMATE = {
    **dict.fromkeys(("method", "cov_type", "fitted_by"), _TEXT),
    **dict.fromkeys(("ignored_groups", "separate_notes", "standardize", "log1p"), _FLAG),
    "filled_in": _FLAG,
    "choices": [
        {"option": _TEXT, "value": _of_type(str, int, bool, list), "reason": _TEXT},
        _MAY_BE_EMPTY,
    ],
    **dict.fromkeys(("diff", "n_dropped", "mean_rank"), _whole(0)),
    **dict.fromkeys(("covariates", "source", "relative", "latent", "course"), _TEXTS),
    **dict.fromkeys(("rank", "scale"), _Optional(_TEXT)),
    "nobs": _whole(2),
    "effective_nobs": _POSITIVE,
    "design_effect": _Optional(_POSITIVE),
    "missing_share": _between(0, 1),
    "resampling": _Optional(
        {
            "n_groups": _whole(2),
            "given": _FLAG,
            "block_length": _Optional(_whole(1)),
            "detected": _FLAG,
        }
    ),
    "series": _Optional(
        dict.fromkeys(("n_subjects", "n_between", "lags", "trend"), _whole(0))
        | {"has_runs": _FLAG, "rhythm": _Optional(_TEXT)}
    ),
    "notes": [_NOTE, _MAY_BE_EMPTY],
    "axes": [_TESTED],
    "restrictions": [{"key": _KEY, "nodes": [_whole(0)], "others": [_whole(0)]}, _MAY_BE_EMPTY],
    "untested": [_AXIS | {"position": _whole(0), "reason": _NOTE}, _MAY_BE_EMPTY],
}
_COMPARISON = {
    **dict.fromkeys(("by", "on"), _Optional(_TEXT)),
    "adjust": _TEXTS,
    "levels": _is_index,
    "n_paired": _whole(0),
    "notes": [_NOTE, _MAY_BE_EMPTY],
    "sets": [_ESTIMATE],
    "contrasts": [[_between(-1e300, 1e300)]],
    "axes": [[_STATISTICS]],
}
