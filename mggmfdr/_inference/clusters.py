"""The independent clusters that the jackknife leaves out, and that the calibration check flips."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mggmfdr._prepare.labels import Labels
from mggmfdr._typing import Array
from mggmfdr.labels import counted, listed
from mggmfdr.messages import Message, Note, Refusal

LEAST_CLUSTERS = 5
_FEW_CLUSTERS = 8
_LARGE_LAG1_FACTOR = 1.6


@dataclass(frozen=True)
class Resampling:
    """The clusters of a jackknife, as in `Clustering`. They are labelled, if `given`."""

    n_groups: int
    given: bool
    block_length: int | None
    detected: bool
    noun: str = "group"

    @property
    def display_noun(self) -> str:
        """What results call one. They keep the word "cluster" for the groups of a comparison."""
        return "cluster" if self.noun == "group" else self.noun

    def units(self, single: str = "observation") -> str:
        """Return words such as "12 blocks of 5 observations". `single` names what is clustered."""
        if self.given:
            return counted(self.n_groups, self.display_noun)
        if (self.block_length or 1) == 1:
            return counted(self.n_groups, single)
        return f"{self.n_groups:,} blocks of {self.block_length} {single}s"


@dataclass(frozen=True, eq=False)
class Clustering:
    """A partition of the observations, or of the occasions of series, into independent clusters.

    Attributes
    ----------
    codes : ndarray
        The cluster of each observation, from 0 with none unused.
    ids : ndarray or None
        For labelled clusters, their increasing positions among the labels, by which the groups of a
        comparison recognise a cluster that they share. None for blocks and single observations.
    block_length : int or None
        Set if the clusters are consecutive blocks of a series.
    detected : bool
        Whether that length was chosen because serial dependence was found.
    noun : str
        What the summary calls a labelled cluster.
    parent : Clustering or None
        Set if independent clusters were `split` into these. Its codes are then of these clusters.
    covariates : ndarray or None
        In that case, a row for each of these clusters.
    """

    codes: Array
    ids: Array | None = None
    block_length: int | None = None
    detected: bool = False
    noun: str = "group"
    parent: "Clustering | None" = None
    covariates: Array | None = None

    @classmethod
    def union(cls, clusterings: Sequence["Clustering"]) -> "Clustering":
        """Return all the clusters of several groups, as `number_jointly` numbers them."""
        return cls.labelled(np.concatenate(number_jointly(clusterings)))

    @classmethod
    def labelled(cls, positions: Array, noun: str = "group") -> "Clustering":
        """Cluster the observations that have the same position among some labels."""
        ids, codes = np.unique(positions, return_inverse=True)
        return cls(codes, ids, noun=noun)

    @cached_property
    def count(self) -> int:
        """The number of clusters."""
        return int(self.codes.max()) + 1

    @property
    def is_serial(self) -> bool:
        """Whether the clusters are blocks of several observations, so that their order is real."""
        return (self.block_length or 1) > 1

    def joined(self, most: int) -> "Clustering":
        """Join neighbouring clusters, a few at a time, until there are at most `most`."""
        return replace(self, codes=self.codes // -(-self.count // most), ids=None)

    def split(self, covariates: Array | None) -> "Clustering":
        """Split each cluster into units that have one row of `covariates`, for a regression."""
        if covariates is None:
            return self
        order = np.lexsort((*covariates.T, self.codes))
        is_first = np.diff(np.column_stack([self.codes, covariates])[order], axis=0).any(axis=1)
        is_first = np.append(True, is_first)
        firsts, codes = order[is_first], np.empty_like(self.codes)
        codes[order] = is_first.cumsum() - 1
        parent = replace(self, codes=self.codes[firsts])
        ids = self.ids if len(firsts) == self.count else None
        return replace(self, codes=codes, ids=ids, parent=parent, covariates=covariates[firsts])

    @property
    def independent(self) -> "Clustering":
        """The clusters before any `split`."""
        return self.parent or self

    def unit_values(self, values: Array) -> Array:
        """Repeat a value of each `independent` cluster for the units that it was split into."""
        return values if self.parent is None else values[self.parent.codes]

    def record(self) -> Resampling:
        """Return what the results keep."""
        given = self.ids is not None
        return Resampling(self.count, given, self.block_length, self.detected, self.noun)


def choose_clustering(
    clusters: Labels | None,
    block_length: int | None,
    default: Callable[[], Clustering],
    noun: str,
    n_series: int = 1,
) -> Clustering:
    """Return the user's `groups`, or else the model's `default`; refuse fewer than five.

    `clusters` has a label for each `noun`, which is "observation" or "occasion". Blocks do not span
    two of the `n_series`.
    """
    if clusters is not None and block_length is not None:
        raise Refusal.BAD_OPTION(
            "",
            "Give {groups} or {block_length}, not both. For blocks within each subject, make "
            "groups with a label for each block.",
        )
    clustering = default() if clusters is None else Clustering.labelled(clusters.codes)
    count, total = clustering.count, len(clustering.codes)
    if count >= LEAST_CLUSTERS:
        return clustering
    need = f"The jackknife needs at least {LEAST_CLUSTERS}"
    if clusters is not None:
        raise Refusal.TOO_FEW_GROUPS(
            f"{need} groups, and there {'is' if count == 1 else 'are'} {count}: "
            f"{listed(clusters.labels[clustering.ids])}. Groups are independent units such as "
            "subjects or families, not conditions such as patients and controls. Without groups, "
            "the results hold for these units alone."
        )
    if total < LEAST_CLUSTERS:
        raise Refusal.TOO_FEW_GROUPS(f"{need} {noun}s, and there are {total}.")
    raise Refusal.TOO_FEW_GROUPS(
        f"{need} blocks, and {total} {noun}s make {counted(count, 'block')} of "
        f"{clustering.block_length}.",
        "Choose a {block_length} of at most {}.",
        max(1, total // (LEAST_CLUSTERS + n_series - 1)),  # each series may leave a remainder
    )


def order_free_shuffle(keys: Array) -> Array:
    """Rank some items in a random order that depends on their `keys`, and not on their places."""
    ranks = np.empty(len(keys), dtype=np.int64)
    ranks[np.argsort(keys)] = np.random.default_rng(0).permutation(len(keys))
    return ranks


def effective_count(lost_df: Array, df: int) -> float:
    """Return how many equal clusters would give as steady a variance (Satterthwaite, 1946)."""
    return min(float(lost_df.sum() ** 2 / (lost_df.astype(float) ** 2).sum()), df + 1)


@dataclass(frozen=True, eq=False)
class JackknifeDesign:
    """The clusters that the jackknife of one graph leaves out, in one group of observations.

    Attributes
    ----------
    clustering : Clustering
        The clusters.
    lost_df : ndarray
        How many of the residual degrees of freedom, `df`, go with each cluster.
    name : callable
        Names a cluster for a message.
    keys : callable
        Returns a number for each cluster that depends on its data alone, to sort the clusters by.
    overlap : float
        The share by which covariates make the clusters' residuals overlap: the clusters together
        lose that much more than `df` × n / (n − 1).
    least_df : float
        See `RawVariances`.
    """

    clustering: Clustering
    lost_df: Array
    df: int
    name: Callable[[int], str]
    keys: Callable[[], Array]
    overlap: float = 0.0
    least_df: float = 0.0

    @property
    def count(self) -> int:
        """The number of clusters that the covariates leave something of."""
        return int(np.count_nonzero(self.lost_df))

    @cached_property
    def variance_df(self) -> float:
        """The degrees of freedom of a jackknife variance: G − 1, or fewer for uneven clusters."""
        return effective_count(self.lost_df, self.df) - 1

    def notes(self, lag1_factor: float, noun: str, remedy: str) -> list[Message]:
        """Return the notes on too few clusters, and on blocks that are too short.

        `lag1_factor` is the correction that was made for adjacent blocks of `noun`s, and `remedy`
        is the model's own way to weaken their dependence.
        """
        notes, count, worth = [], self.clustering.count, self.variance_df + 1
        if worth < _FEW_CLUSTERS:
            cause = "so uneven" if worth < self.df + 1 else "with so many covariates"
            detail = f", {cause} as to be worth {worth:.1f}" if worth < 0.8 * count else ""
            notes.append(
                Note.FEW_GROUPS(
                    f"The jackknife has only {count} independent clusters{detail}. Its variances "
                    "then rest on the pairs being alike, and the p-values are approximate."
                )
            )
        if lag1_factor > _LARGE_LAG1_FACTOR:
            notes.append(
                Note.SHORT_BLOCKS(
                    f"The dependence reaches well beyond blocks of {self.clustering.block_length} "
                    f"{noun}s, so the p-values may be too small.",
                    remedy + ", or choose a larger {block_length}.",
                )
            )
        return notes


def number_jointly(clusterings: Sequence[Clustering]) -> list[Array]:
    """Number the clusters of several groups from 0, so that a shared cluster has one number in all.

    Return the increasing numbers of each group's clusters.
    """
    labelled = [clustering.ids for clustering in clusterings if clustering.ids is not None]
    ids = np.unique(np.concatenate([[], *labelled]))
    numbers, count = [], len(ids)
    for clustering in clusterings:
        if clustering.ids is None:
            numbers.append(count + np.arange(clustering.count))
            count += clustering.count
        else:
            numbers.append(ids.searchsorted(clustering.ids))
    return numbers
