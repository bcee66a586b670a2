"""`Cube`: values with labels, as they come from any container, table or file."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.labelled import Observed
from mggmfdr._input.layout import Keys
from mggmfdr._input.source import Source
from mggmfdr._input.table import Table, without_arrow
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import listed, quoted
from mggmfdr._messages.wording import Advice
from mggmfdr._stack.blocks import others
from mggmfdr._support import checks
from mggmfdr._typing import NUMERIC, Array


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
