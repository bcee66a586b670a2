"""The results of a fit of matrices or of tensors."""

from functools import cached_property

from mggmfdr._core.multiple import alpha_for_joint, checked_levels
from mggmfdr._core.records import Estimate
from mggmfdr._input.labelled import shown
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.message import Message
from mggmfdr._results import summary
from mggmfdr._results.axis import AxisResults
from mggmfdr._results.base import MatrixAxes, TableAxes
from mggmfdr._results.graphs import FitResults
from mggmfdr._results.joint import JointResults
from mggmfdr._results.notes import notes_on
from mggmfdr._results.series import SeriesGGMResults
from mggmfdr._results.tables import Table, side_by_side

_SHAPES = {"table": "Variables:", "matrix": "Rows x columns:", "tensor": "Shape:"}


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
        return notes_on(self._estimate, [axis.n_edges for axis in self._unrestricted])

    def _tables(self, max_edges: int) -> list[Table]:
        return [
            self._overview(),
            *summary.input_tables([self._estimate.preparation]),
            self._graphs_table(),
            *summary.latent_tables(self._estimate),
            *summary.edge_tables(list(self.axes.values()), max_edges),
        ]

    def _overview(self) -> Table:
        estimate = self._estimate
        preparation, resampling = estimate.preparation, estimate.resampling
        of_table = estimate.model == "table"
        left = {
            "Method:": self.method,
            "Covariance type:": self.cov_type,
            "Correction:": self.correction,
            "Alpha:" if of_table else "Alpha, each axis:": f"{self.alpha:.4g}",
            "Standardized:": "yes" if preparation.standardize else "no",
            "Transform:": summary.transforms(preparation),
        }
        right, footer = {"Observations:": str(self.nobs)}, summary.missing_rows([preparation])
        if resampling is None:
            right["Effective observations:"] = f"{self.effective_nobs:.1f}".removesuffix(".0")
        else:
            right["Jackknife over:"] = summary.jackknife_groups(resampling)
            if resampling.detected or not (resampling.given or resampling.block_length or of_table):
                outcome = "detected" if resampling.detected else "none found"
                footer.append(["Serial dependence:", outcome, "", ""])
        right["Incomplete, dropped:"] = str(self.n_dropped)
        shape = " x ".join(str(axis.size) for axis in shown(estimate.every_axis))
        right[_SHAPES[estimate.model]] = shape
        # Only matrices have a joint graph, and only if both their axes were tested.
        if joint := getattr(self, "joint", None):
            target = "" if self.joint_alpha is None else f" (target {self.joint_alpha:g})"
            right["Joint edges:"] = str(joint.n_edges)
            right["Joint FDP (alpha'):"] = f"{joint.alpha_prime:.3f}{target}"
        title = f"{estimate.model.capitalize()}-variate Gaussian graphical model"
        title = "Gaussian graphical model" if of_table else title
        return side_by_side(title, left, right, *footer)

    def _graphs_table(self) -> Table:
        # Each column's header, with the attribute of `AxisResults` that it shows and its format.
        if self.method == "auto":
            columns = {"Estimator": ("method", ""), "Df": ("df_resid", ".1f")}
        elif self.method == "mle":
            columns = {"Df residuals": ("df_resid", ".1f")}
        else:
            columns = {"delta": ("delta", "g"), "lambda": ("lam", "g")}
            columns["Variance correction"] = "variance_correction", ".3f"
        if any(axis.bulk_factor for axis in self.axes.values()):
            columns["Bulk factor"] = "bulk_factor", ".3f"
        rows = [
            summary.axis_row(axis, [(getattr(axis, name), spec) for name, spec in columns.values()])
            for axis in self.axes.values()
        ]
        headers = ["Axis", "Nodes", "Tests", "Edges", *columns]
        return Table("Networks", headers, rows, "l".ljust(len(headers), "r"))


class VectorGGMResults(TensorGGMResults, TableAxes[AxisResults]):
    """The graph of a plain table at one level. Made by `VectorGGM.fit` and by `load`.

    Attributes
    ----------
    graph : AxisResults
        The tests and the graph. It is also the one entry of `axes`.
    alpha, method, correction, cov_type, nobs, n_dropped, missing_share, exog_names, n_groups
        As in `MatrixGGMResults`.
    """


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
        The share of the analysed cells that are missing.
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
        """Make the results at `alpha`, or at the level of each axis that meets `joint_alpha`."""
        level, is_joint = checked_levels(alpha, joint_alpha)
        if not is_joint:
            return cls(estimate, correction, level, None)
        _require_both(estimate)
        pvalues = [tested.statistics.pvalues for tested in estimate.axes]
        sizes = [tested.axis.size for tested in estimate.axes]
        alpha = alpha_for_joint(level, pvalues, correction, *sizes)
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
    if estimate.restrictions:
        raise Refusal.NOT_TESTED("The joint network needs the tests of all the pairs.")
    if estimate.untested:
        reason = estimate.untested[0].reason
        raise Refusal.NOT_TESTED("The joint network needs both axes.", "{}", reason)


def results_of(
    estimate: Estimate, correction: str, alpha: float, joint_alpha: float | None = None
) -> FitResults:
    """Return the results of a fit, in the class that belongs to its model."""
    classes = {
        "table": VectorGGMResults,
        "matrix": MatrixGGMResults,
        "tensor": TensorGGMResults,
        "series": SeriesGGMResults,
    }
    return classes[estimate.model](estimate, correction, alpha, joint_alpha)
