"""The results of a fit."""

from functools import cached_property

from mggmfdr._core.multiple import alpha_for_joint, checked_levels
from mggmfdr._core.records import Estimate
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.message import Message
from mggmfdr._results.axis import AxisResults
from mggmfdr._results.graphs import FitResults
from mggmfdr._results.joint import JointResults
from mggmfdr._results.named_axes import MatrixAxes
from mggmfdr._results.notes import notes_on
from mggmfdr._results.summary import fit_tables
from mggmfdr._results.tables import Table


class TensorGGMResults(FitResults):
    """The graph of each tested axis at one level. Made by `TensorGGM.fit` and by `load`.

    `axes` holds an `AxisResults` under each tested axis's name. The other attributes are those of
    `MatrixGGMResults`, but there is no joint graph.
    """

    def __init__(
        self, estimate: Estimate, correction: str, alpha: float, joint_alpha: float | None = None
    ) -> None:
        super().__init__(estimate, correction, alpha, joint_alpha)
        self.joint_alpha, self.effective_nobs = joint_alpha, estimate.effective_nobs
        self.missing_share = estimate.preparation.missing_share

    def _notes(self) -> list[Message]:
        return notes_on(self._estimate, [axis.n_edges for axis in self.axes.values()])

    def _tables(self, max_edges: int) -> list[Table]:
        axes, level = list(self.axes.values()), (self.correction, self.alpha, self.joint_alpha)
        return fit_tables(self._estimate, *level, axes, getattr(self, "joint", None), max_edges)


class MatrixGGMResults(TensorGGMResults, MatrixAxes[AxisResults]):
    """The row, column and joint graphs at one level. Made by `MatrixGGM.fit` and by `load`.

    Attributes
    ----------
    axes : dict of AxisResults
        The tests and the graph of each axis, under the keys "rows" and "cols". They are also the
        attributes `rows` and `cols`. Asking for an untested one raises an error that says why.
    alpha : float
        The false discovery rate of each axis.
    joint_alpha : float or None
        The target that `alpha` was derived from, if there was one.
    method, correction, cov_type : str
        As used by `MatrixGGM.fit`. Each axis has a `method` too: its estimator.
    nobs : int
        The number of observations analysed, after dropping and differencing.
    effective_nobs : float
        Under ``cov_type="robust"``, how many independent Gaussian observations they are worth.
        Otherwise `nobs`.
    n_dropped : int
        The number of incomplete observations dropped.
    missing_share : float
        Under ``missing="em"``, the share of the analysed cells that are missing.
    exog_names : list of str
        The covariates that were regressed out, each categorical one with its number of levels.
    n_groups : int or None
        Under the jackknife, the number of groups, blocks or single observations.
    block_length : int or None
        The length of its blocks, whether given or chosen; None if it has no blocks.
    """

    @cached_property
    def joint(self) -> JointResults:
        """The graph of the cells."""
        _require_both(self._estimate)
        return JointResults(self.rows, self.cols, self.alpha)

    @classmethod
    def _at_level(
        cls, estimate: Estimate, correction: str, alpha: float | None, joint_alpha: float | None
    ) -> "MatrixGGMResults":
        level, is_joint = checked_levels(alpha, joint_alpha)
        if not is_joint:
            return cls(estimate, correction, level, None)
        _require_both(estimate)
        pvalues = [each.statistics.pvalues for each in estimate.axes]
        alpha = alpha_for_joint(level, pvalues, correction, *(x.axis.size for x in estimate.axes))
        return cls(estimate, correction, alpha, level)

    def with_alpha(
        self, alpha: float | None = None, *, joint_alpha: float | None = None
    ) -> "MatrixGGMResults":
        """Return new results at another level, without fitting again.

        Parameters
        ----------
        alpha, joint_alpha : float
            One of the two, as in `MatrixGGM.fit`.

        Returns
        -------
        MatrixGGMResults

        Examples
        --------
        >>> from mggmfdr import MatrixGGM, simulate
        >>> data = simulate.sample(50, simulate.hub_graph(30), simulate.band_graph(4), rng=0)
        >>> results = MatrixGGM(data, col_names=list("abcd")).fit(method="auto", alpha=0.01)
        >>> results.with_alpha(0.2).rows.n_edges >= results.rows.n_edges
        True
        """
        if alpha is None and joint_alpha is None:
            raise Refusal.BAD_OPTION("", "Give {alpha} or {joint_alpha}.")
        return self._at_level(self._estimate, self.correction, alpha, joint_alpha)


def _require_both(estimate: Estimate) -> None:
    for each in estimate.untested:
        raise Refusal.NOT_TESTED("The joint graph needs both axes.", "{}", each.reason)
