"""`Cube`: values with labels, as they come from any container, table or file."""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._compute.blocks import others
from mggmfdr._compute.stack import head
from mggmfdr._input.labelled import Labelled, Observed, spelled_shape
from mggmfdr._input.layout import Keys, Layout, all_labels
from mggmfdr._input.table import Source, Table, without_arrow
from mggmfdr._support import checks
from mggmfdr._typing import NUMERIC, Array
from mggmfdr.labels import enumerated, label_text, listed, quoted
from mggmfdr.messages import Advice, Note, Refusal


@dataclass(frozen=True, eq=False)
class Cube:
    """Values and their labels, before a model has named the axes and chosen the nodes.

    - `values`: an array, or a list with an array for each entry of the first dimension.
    - `labels`: an index, or None, for each dimension.
    - `dims`: the dimensions' names, if they have any.
    - `source`: the record of the input.
    - `usual_axis`: the dimension of the observations, unless the user names another.
    - `attributes`: for each dimension, vectors by name that describe its entries.
    - `loose`: the dimensions whose labels were taken from such a vector.
    - `own`: for a list, each item's labels, until they are aligned.

    The rest is for tables and folders.

    - `observed`: what is known of the entries of the first dimension.
    - `occasions`: the other columns of files that each hold a series.
    - `orders`: for a dimension that was sorted, the positions of its labels as the input had them.
    - `across`: the dimensions whose labels came from the header.
    - `series`: the keys of the subjects and of time.
    """

    values: Any
    labels: Sequence[pd.Index | None]
    dims: Sequence[Any] = ()
    source: Source = field(default_factory=Source)
    usual_axis: int = 0
    attributes: Mapping[int, Mapping[Hashable, Any]] = field(default_factory=dict)
    loose: Collection[int] = ()
    own: Sequence[Sequence[pd.Index | None]] = ()
    observed: Observed | None = None
    occasions: Observed | None = None
    orders: Mapping[int, Array] = field(default_factory=dict)
    across: Collection[int] = ()
    series: Keys | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each dimension. For a list, those of its first item."""
        if not isinstance(self.values, list):
            return self.values.shape
        return len(self.values), *(self.values[0].shape if self.values else (0, 0))

    def labels_of(self, dim: int) -> pd.Index:
        """Return a dimension's labels, or 0, 1, ... if it has none."""
        labels, size = self.labels[dim], self.shape[dim]
        if labels is not None and len(labels) != size:
            raise Refusal.BAD_LABELS(
                f"There are {len(labels)} labels ({listed(labels, most=3)}) for an axis of {size}.",
                "Check {obs_axis}.",
            )
        return pd.RangeIndex(size) if labels is None else labels

    def moved(self, option: str, axis: int | None) -> "Cube":
        """Return the cube with the `axis` that an `option` gives, or else the usual one, first."""
        front = checked_axis(option, axis, len(self.labels), self.usual_axis)
        if not front:
            return replace(self, usual_axis=0)
        if isinstance(self.values, list) or self.observed:
            raise Refusal.BAD_OPTION("", "{} applies only to an array.", Advice(option))
        order = [front, *others(range(len(self.labels)), front)]
        return replace(
            self,
            values=self.values.transpose(order),
            labels=[self.labels[k] for k in order],
            dims=[self.dims[k] for k in order] if self.dims else (),
            usual_axis=0,
            attributes={order.index(k): x for k, x in self.attributes.items()},
            loose=[order.index(k) for k in self.loose],
        )

    def first(self) -> Observed:
        """Return what is known of the entries of the first dimension."""
        if self.observed is not None:
            return replace(self.observed, source=self.source)
        obs, source = self.labels_of(0), self.source
        if isinstance(obs.dtype, pd.ArrowDtype):
            obs = pd.Index(without_arrow(obs.to_series()))
        if 0 in self.loose and not isinstance(obs, pd.DatetimeIndex):
            source = replace(source, times=pd.RangeIndex(len(obs)))
            # Numbers that are no index are a covariate, such as age.
            obs = pd.RangeIndex(len(obs)) if obs.dtype.kind in NUMERIC else obs
        table = Table(pd.DataFrame(dict(self.attributes.get(0, {})), pd.RangeIndex(len(obs))))
        return Observed(obs=obs, positional=True, table=table, source=source)

    def aligned(self, dim: int, noun: str) -> "Cube":
        """Give all the items of a list the union of their labels on one dimension."""
        names, indexes = self.labels_of(0), [labels[dim - 1] for labels in self.own]
        if len(labelled := [x for x in indexes if x is not None]) < max(len(indexes), 1):
            if labelled:
                raise Refusal.WRONG_TYPE(
                    f"{noun} {quoted(names[[x is None for x in indexes].index(True)])} has no "
                    "labels, but others have, so they cannot be aligned. Pass all as DataFrames or "
                    "all as arrays."
                )
            return self
        union = labelled[0]
        for name, index in zip(names, labelled, strict=True):
            if index.has_duplicates:
                twice = listed(index[index.duplicated()].unique())
                raise Refusal.BAD_LABELS(f"{noun} {quoted(name)} repeats the label {twice}.")
            union = union if index.equals(union) else union.append(index[~index.isin(union)])
        values = [
            x
            if index.equals(union)
            else pd.api.extensions.take(np.asarray(x), index.get_indexer(union), dim - 1, True)
            for x, index in zip(self.values, labelled, strict=True)
        ]
        labels = [union if k == dim else x for k, x in enumerate(self.labels)]
        return replace(self, values=values, labels=labels)


def checked_axis(option: str, axis: int | None, ndim: int, default: int) -> int:
    """Return the `axis` that an `option` gives as one of ``range(ndim)``, or else the `default`."""
    if axis is None:
        return default
    if checks.integer(option, axis, least=-ndim) >= ndim:
        raise Refusal.BAD_OPTION("", "{} is beyond the data's {} axes.", Advice(option, axis), ndim)
    return axis % ndim


# --------------------------------------------------------------------------------------------------
# Checks for input that could be fitted, but is probably not what the user meant.

_DATES = ("datetime64", "datetime", "date", "period")
_TOTAL = re.compile(r"(?i)\W*((grand |sub)?totals?|sum|mean|average)\W*")
_LAST_LINES, _COMPARED_COLUMNS = 5, 50  # in which a line of totals with no label is looked for
_NEEDS_RAW_DATA = (
    "The data look like a correlation or covariance matrix. The tests need the raw data, n "
    "observations that are each a matrix or a vector, and cannot start from a summary of them."
)


def is_symmetric(matrix: Array) -> bool:
    """Say whether a matrix is symmetric, at least 3 × 3, and not constant off the diagonal."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or len(matrix) < 3:
        return False
    if matrix.dtype.kind not in "iuf" or np.ptp(matrix[np.triu_indices(len(matrix), 1)]) == 0:
        return False
    return bool(np.allclose(matrix, matrix.T, rtol=1e-5, atol=0, equal_nan=True))


def refuse_correlations(table: object) -> None:
    """Refuse a symmetric table or matrix, which is probably one of correlations or covariances."""
    if isinstance(table, pd.DataFrame):
        table = table.select_dtypes("number").to_numpy(dtype=float, na_value=np.nan)
    try:
        matrix = np.asarray(table)
    except ValueError:  # ragged, which has its own message
        return
    if is_symmetric(matrix):
        raise Refusal.CORRELATIONS(_NEEDS_RAW_DATA)


def check_for_correlations(data: Labelled) -> None:
    """Refuse one correlation matrix cut into vectors, and warn of a stack of them."""
    (count, *sizes), longest = data.stack.shape, max(data.axes, key=lambda axis: axis.size)
    if count == prod(sizes) == longest.size:
        matrix = head(data.stack, count).squeeze()
        # A table's lines are sorted, so they may not be in the order of its columns.
        lines, columns = ([label_text(x) for x in index] for index in (data.obs, longest.labels))
        same = sorted(lines) == sorted(columns)
        refuse_correlations(matrix[[lines.index(x) for x in columns]] if same else matrix)
    elif len(set(sizes)) == 1 and is_symmetric(head(data.stack)[0]):
        Note.SYMMETRIC.warn(
            f"Observation {quoted(data.obs[0])} is symmetric, and looks like a correlation or "
            "connectivity matrix. The model does not suit those: it needs the raw data that they "
            "were computed from, such as channels × times."
        )


def ask_for_obs_axis(cause: str, taken: int, likely: int) -> None:
    """Warn that the observations may be on the axis `likely`, and not on the axis `taken`.

    `cause` ends in an if-clause, which the advice "pass obs_axis=..." completes.
    """
    choices = Advice("obs_axis", likely), Advice("obs_axis", taken)
    Note.OBS_AXIS.warn(cause, "pass {}. If not, pass {} to say so.", *choices)


def warn_of_obs_axis(cube: Cube, taken: int, is_dataset: bool) -> None:
    """Warn if another axis than the usual one, which has been `taken`, may count the observations.

    That is a Dataset's second if it has the dates, or one that is much longer. A long axis, such as
    genes, gives no warning if the observations clearly outnumber the remaining one, such as
    tissues.
    """
    shape, dated = cube.shape, [getattr(x, "inferred_type", "") in _DATES for x in cube.labels]
    count, (shorter, longer) = shape[0], sorted(shape[1:])
    # R's default, the last axis, goes against the habit of putting observations first, so a
    # smaller ratio of lengths is enough for a warning there.
    least_ratio = 25 if taken == 0 else 6 if count == shorter else 10
    if is_dataset and dated[:2] == [False, True] and cube.dims[2] == "variable":
        cause = (
            f"The Dataset's first dimension, {quoted(cube.dims[0])}, was taken to count the "
            f"observations. If {quoted(cube.dims[1])} does,"
        )
        ask_for_obs_axis(cause, 0, 1)
    elif longer >= max(least_ratio * count, 4 * shorter) and 2 <= count <= 1.5 * shorter:
        name = cube.labels_of(position := shape.index(longer, 1)).name
        named = f" ({quoted(name)})" if name else ""
        cause = (
            f"The data were taken as {count} observations of {spelled_shape(shape[1:])}. If the "
            f"axis of length {longer}{named} counts the observations,"
        )
        ask_for_obs_axis(cause, taken, others(range(3), taken)[position - 1])


def _are_totals(labels: pd.Index | pd.Series) -> list[str]:
    """Return those of some labels that name a total or a mean."""
    texts = labels.unique() if labels.dtype.kind == "O" else ()
    return [label for label in texts if isinstance(label, str) and _TOTAL.fullmatch(label)]


def totals_among(lines: pd.Index, keys: Sequence[pd.Series], values: Array | None = None) -> Array:
    """Return a mask of the `lines` that sum up the others, and warn that they are left out.

    Their `keys` say so; or they end the table, and begin with the sums or means of the `values`.
    """
    found = np.zeros(len(lines), dtype=bool)
    for key in keys:
        if words := _are_totals(key):
            found |= key.isin(words).to_numpy()
    if values is not None and len(values) >= 2 * _LAST_LINES + 5:
        found[-_LAST_LINES:] |= np.logical_or.accumulate(_sum_up(values[:, :_COMPARED_COLUMNS]))
    if found.any():
        Note.TOTALS.warn(
            f"Left out for holding totals or means: {enumerated(lines[found], 'line')}."
        )
    return found


def _sum_up(values: Array) -> Array:
    """Say of each last line whether its values are all the sums, or the means, of those above."""
    body, last = values[:-_LAST_LINES], values[-_LAST_LINES:]
    with np.errstate(all="ignore"):
        sums, counts = (
            np.cumsum([np.nansum(of(body), axis=0), *np.nan_to_num(of(last[:-1]))], axis=0)
            for of in (np.asarray, np.isfinite)
        )
        spread = np.fmax.reduce(np.abs(body[:100] - sums[0] / counts[0]))
        misses = np.abs(last - np.array([sums, sums / counts])) / spread
    compared = np.isfinite(misses[1])
    return ((misses < 0.005) | ~compared).all(axis=2).any(axis=0) & (compared.sum(axis=1) > 2)


def warn_of_totals(labels: Sequence[pd.Index], layout: Layout) -> None:
    """Warn of nodes that are named like totals, which spreadsheets often have at their edge."""
    named = [*all_labels(layout.nodes), *all_labels(layout.exclude)]
    if totals := [x for own in labels for x in _are_totals(own) if x not in named]:
        Note.TOTALS.warn(
            f"The table's {listed(totals)} was read as data.",
            "If it is computed from the rest, name it in {exclude}, or it will be linked to all.",
        )
