"""The decisions of a fit of matrices or tensors: its variance, and then its estimators.

Each is made here, once, from the options and the sizes. A fit departs from the `Plan` only for what
the values show: it pools if the likelihood has no maximum, and whitens a nearly singular untested
axis with a ridge.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from mggmfdr._compute.blocks import others
from mggmfdr._diagnostics.dependence import Diagnostics, start_diagnostics
from mggmfdr._estimators.deletion import Deletions
from mggmfdr._inference.clusters import LEAST_CLUSTERS, Clustering, choose_clustering
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.messages import Message, Note, Refusal
from mggmfdr.options import FitOptions

ENOUGH_SAMPLES = 80  # for selection to be trusted
_CROWDED = 0.5  # nodes for each sample, beyond which adjusting for all of them wastes too many
_UNSTABLE = 0.85  # the same without the largest cluster, beyond which the refits are erratic
_LEAST_SAMPLES = 12  # that selection needs without the largest cluster


def natural_clustering(
    data: Prepared, block_length: int | None, diagnostics: Diagnostics
) -> Clustering:
    """Return the user's clusters or blocks; or else blocks if the observations depend serially.

    The rows of a plain table are independent unless they were found to be a series.
    """
    if data.clusters is not None:
        return Clustering.labelled(data.clusters.codes)
    is_ordered = data.sample.request.is_series or not data.axes[-1].of_table
    detects = block_length is None and is_ordered
    detected = diagnostics().block_length if detects else None
    length = block_length or detected
    return Clustering(np.arange(data.nobs) // (length or 1), None, length, detected is not None)


@dataclass(frozen=True, eq=False)
class Plan:
    """How one group's `data` are fitted. The groups of a comparison share their `estimator`.

    Attributes
    ----------
    place : str
        Names the group in messages.
    cov_type : str
        The variance. The jackknife has `deletions`, and `notes` say why there is none.
    estimator : str
        "lasso" or "dantzig" for the paper's method; "mle"; "mle or pooled", which falls back on
        "pooled" if the likelihood has no maximum; "pooled"; or "selection" for the longest axis.
        It and the attributes below are set by `with_estimator`.
    tested : sequence of int
        The axes to test.
    relative : sequence of int
        The axes of which only the differences are used. Each loses its last node, so as to have
        full rank, except for those that are `centred_only` because they are never inverted.
    high_dimensional : sequence of bool
        Whether each axis has too few samples in this group to adjust a pair for all other nodes.
    missing_nodes : bool
        Whether observations lack whole nodes of the short axis, beside a high-dimensional one.
    """

    data: Prepared
    place: str
    options: FitOptions
    workers: Workers
    diagnostics: Diagnostics
    cov_type: str
    deletions: Deletions | None = None
    notes: Sequence[Message] = ()
    estimator: str = ""
    tested: Sequence[int] = ()
    relative: Sequence[int] = ()
    centred_only: Sequence[int] = ()
    high_dimensional: Sequence[bool] = ()
    missing_nodes: bool = False

    @classmethod
    def of(cls, options: FitOptions, workers: Workers, data: Prepared, place: str) -> "Plan":
        """Choose the variance that the options ask for, or what the sample allows in its place."""
        diagnostics = start_diagnostics(data, options.variance == "jackknife", workers)
        plan, length = (
            cls(data, place, options, workers, diagnostics, options.variance),
            options.block_length,
        )
        if plan.cov_type != "jackknife":
            return plan
        need = f"The jackknife needs at least {LEAST_CLUSTERS} observations"
        if data.nobs < LEAST_CLUSTERS and not (options.cov_type or length or data.clusters):
            note = Note.NO_JACKKNIFE(
                f"{need}, and there are {data.nobs}. The robust variance was used in its place, so "
                "the p-values hold only as far as the covariance is separable."
            )
            return replace(plan, cov_type="robust", notes=[note])
        default = partial(natural_clustering, data, length, diagnostics)
        clustering = choose_clustering(data.clusters, length, default, "observation")
        deletions = Deletions(data, clustering, workers)
        if (left := min(deletions.design.count, data.df + 1)) < LEAST_CLUSTERS:
            raise Refusal.TOO_MANY_COVARIATES(
                f"{need} or groups, and the covariates leave the worth of {left}: they take "
                f"{data.design.rank} coefficients, of {data.nobs} observations. Use fewer."
            )
        return replace(plan, deletions=deletions)

    @property
    def lost_df(self) -> int:
        """The most degrees of freedom that any refit goes without."""
        return 0 if self.deletions is None else int(self.deletions.design.lost_df.max())


def with_estimator(
    plans: Sequence[Plan], tested: Sequence[int], relative: Sequence[int]
) -> list[Plan]:
    """Give every group the estimator that the weakest of them allows."""
    groups, sizes, method = [x.data for x in plans], plans[0].data.sizes, plans[0].options.method
    high = [_high_dimensional(sizes, relative, x.data.observed_df, x.lost_df) for x in plans]
    in_any = np.any(high, axis=0)
    centred_only = [
        k
        for k in relative
        if method not in ("auto", "mle") or (in_any[k] and (method == "auto" or k not in tested))
    ]
    missing_nodes = method == "auto" and any(
        flags[longest(sizes)] and data.missing is not None and absent_nodes(data) is not None
        for data, flags in zip(groups, high, strict=True)
    )
    reduced = [size - (k in relative and k not in centred_only) for k, size in enumerate(sizes)]
    if method != "auto":
        estimator = method
    elif not missing_nodes and any(data.missing is not None for data in groups):
        estimator = "mle"  # the only one that can use scattered gaps
    elif in_any.any():
        estimator = "selection"
    elif min(data.df for data in groups) + 1 >= min_nobs(reduced):
        estimator = "mle or pooled"
    else:
        estimator = "pooled"
    shared: dict[str, Any] = {"tested": tested, "relative": relative, "centred_only": centred_only}
    shared |= {"estimator": estimator, "missing_nodes": missing_nodes}
    return [replace(x, high_dimensional=y, **shared) for x, y in zip(plans, high, strict=True)]


def _high_dimensional(
    sizes: Sequence[int], relative: Sequence[int], df: int, lost_df: int
) -> list[bool]:
    """Say for each axis whether it needs selection, if a refit loses `lost_df` of the `df`."""
    ranks, flags = [size - (k in relative and size > 1) for k, size in enumerate(sizes)], []
    for k, size in enumerate(sizes):
        samples, fewest = (count * prod(others(ranks, k)) for count in (df, df - lost_df))
        # With few samples selection is not to be trusted, so it is put off as long as possible.
        crowded = size > _CROWDED * samples and samples >= ENOUGH_SAMPLES
        flags.append(size > 1 and (crowded or size > _UNSTABLE * fewest))
    return flags


def require_enough_to_select(data: Prepared, plan: Plan) -> None:
    """Refuse unless only the longest tested axis needs selection, and has some samples for it."""
    index, lost_df = longest(data.sizes), plan.lost_df

    def suffices(df: int, lost: int) -> bool:
        flags = _high_dimensional(data.sizes, (), df, lost)
        high = {k for k in plan.tested if flags[k]}
        return not high or (high == {index} and (df - lost) * data.others(index) >= _LEAST_SAMPLES)

    if not suffices(data.df, lost_df):
        # A sample that is large enough for the jackknife would get it.
        needed = next(
            df
            for df in itertools.count(data.df)
            if suffices(df, max(lost_df, df + 1 >= LEAST_CLUSTERS))
        )
        axis = data.axes[index]
        raise Refusal.TOO_FEW_OBSERVATIONS(
            "",
            "{method:auto} {}. Gather more, or keep fewer {}s." + to_lasso(data),
            data.shortfall(needed),
            axis.noun,
            axis=axis.key,
        )


def to_lasso(data: Prepared) -> str:
    """Return the advice for too few observations, if the paper's method could take them."""
    is_possible = len(data.sizes) == 2 and data.missing is None
    return " The paper's {method:lasso} needs only two observations." if is_possible else ""


def min_nobs(sizes: Sequence[int]) -> int:
    """Return the least n for the mle: (n − 1) p q > p² + q², and likewise with more axes."""
    return sum(size**2 for size in sizes) // prod(sizes) + 2


def longest(sizes: Sequence[int]) -> int:
    """Return the index of the longest axis; of equals, the last."""
    return max(range(len(sizes)), key=lambda index: (sizes[index], index))


def absent_nodes(data: Prepared) -> Array | None:
    """Return a mask of the nodes of a matrix's short axis that each observation lacks.

    It has shape (observations, nodes). Return None if there are any other missing cells.
    """
    if len(data.sizes) != 2:
        return None
    index = longest(data.sizes)
    if data.missing is None:
        return np.zeros((data.nobs, data.others(index)), dtype=bool)
    absent = np.asarray(data.missing.all(axis=1 + index))
    return absent if absent.sum() * data.sizes[index] == data.missing.sum() else None
