"""The screen of every column that is used, for values that stand for no answer."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mggmfdr._input.labelled import Axis, Observed
from mggmfdr._input.missing import Doubt, unanswered
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.wording import Advice
from mggmfdr._prepare.invalid_values import CodeCounts, suspected_codes
from mggmfdr._stack.scaling import Range
from mggmfdr._stack.stack import LocalStack


def column_doubts(table: pd.DataFrame, *, are_ids: bool = False) -> list[Doubt]:
    """Screen covariates or labels, as the nodes are screened.

    If they `are_ids`, as keys and clusters are, only a negative code is in doubt.
    """
    levels = {name: x.dropna().unique() for name, x in table.items() if x.dtype.kind == "O"}
    doubts = unanswered(levels)
    for name, column in table.items():
        if column.dtype.kind not in "iuf":
            continue
        values = column.dropna().to_numpy(dtype=float)[:, None]
        if not len(values) or (are_ids and values.min() > -9):
            continue
        suspects = suspected_codes(LocalStack.of(values), Range(values.min(0), values.max(0)))
        # With only two values, it makes no difference what they are.
        if len(suspects) and len(np.unique(values)) > 2:
            counts = CodeCounts(suspects, [1])
            counts.add(values)
            found = counts.doubts([Axis("", "column", pd.Index([name]))])
            doubts += [
                x._replace(elsewhere=True) for x in found if not are_ids or float(x.code) < 0
            ]
    return doubts


def screen(observed: Observed, doubts: Sequence[Doubt], covariates: Sequence[pd.DataFrame]) -> None:
    """Refuse at once all that is in doubt in the nodes, the `covariates` and the keys."""
    names = [name for name in observed.obs.names if name is not None]
    keys = observed.obs.to_frame(index=False)[names] if names else pd.DataFrame()
    if coded := observed.codes.unsettled(column_doubts(keys, are_ids=True)):
        raise Refusal.MISSING_CODE(
            " ".join(doubt.cause for doubt in coded),
            "A key cannot be missing, so correct or remove those lines. If it is real, pass {}.",
            Advice("na_values", {name: [] for doubt in coded for name in doubt.columns}),
        )
    doubts = [
        x._replace(
            elsewhere=x.elsewhere or any(y.isin([x.code]).any(axis=None) for y in covariates)
        )
        for x in (*observed.source.doubts, *doubts)
    ]
    observed.codes.refuse([*doubts, *(x for table in covariates for x in column_doubts(table))])
