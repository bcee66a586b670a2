"""The results of a fit of series."""

from mggmfdr._core.records import Estimate
from mggmfdr._messages.kinds import Note
from mggmfdr._messages.message import Message
from mggmfdr._results.axis import AxisResults
from mggmfdr._results.base import SeriesAxes
from mggmfdr._results.graphs import FitResults
from mggmfdr._results.notes import collinearity_note, completeness_note, in_priority_order
from mggmfdr._results.summary import (
    axis_row,
    edge_tables,
    input_tables,
    jackknife_groups,
    latent_tables,
    transforms,
)
from mggmfdr._results.tables import Table, prose, side_by_side

_MEANINGS = {
    "within": (
        "Contemporaneous network (within): two nodes are joined if they rise and fall together, or "
        "in opposition, within a subject, with the other nodes%(past)s held fixed."
    ),
    "lagged": (
        "Temporal network (lagged): an arrow says that, within a subject, the source predicts the "
        "target %(when)s, with the rest of the past held fixed. That need not be cause."
    ),
    "between": (
        "Between-subjects network (between): two nodes are joined if subjects with a high mean of "
        "one tend to have a high (or a low) mean of the other, with the other means held fixed."
    ),
}


class SeriesGGMResults(FitResults, SeriesAxes[AxisResults]):
    """The graphs of some series at one level. Made by `SeriesGGM.fit` and by `load`.

    Attributes
    ----------
    axes : dict of AxisResults
        The graphs that the data could give, under the keys "within", "lagged" and "between". They
        are attributes too. Asking for one that is absent raises an error that says why.
    alpha : float
        The false discovery rate of each graph.
    lags : int
        As given to `SeriesGGM.fit`.
    method, correction, cov_type : str
        As used. Each graph has a `method` too: its estimator.
    n_subjects, nobs : int
        The subjects, and their occasions, that the graphs within subjects rest on.
    n_dropped : int
        The number of occasions that were left out for lacking some of their values.
    exog_names : list of str
        The covariates, each categorical one with its number of levels.
    n_groups : int
        The number of subjects, groups or blocks that the jackknife left out in turn.
    block_length : int or None
        The length of its blocks, if it has any.
    """

    def __init__(
        self, estimate: Estimate, correction: str, alpha: float, joint_alpha: float | None = None
    ) -> None:
        super().__init__(estimate, correction, alpha)
        assert estimate.series is not None
        self.lags, self.n_subjects = estimate.series.lags, estimate.series.n_subjects

    def _notes(self) -> list[Message]:
        notes = list(self._estimate.notes)
        for axis in self._unrestricted:
            if not axis._axis.lags:
                notes += collinearity_note(axis._estimate)
                notes += completeness_note(axis._estimate, axis.n_edges, self._estimate.preparation)
        absent = (entry.reason for entry in self._estimate.untested)
        return in_priority_order(
            notes + [note for note in absent if note.code != Note.NOT_ASKED.code]
        )

    def _meanings(self) -> list[str]:
        """Return a sentence on how to read each graph."""
        words = {
            "past": " and the past" if self.lags else "",
            "when": "at the next occasion" if self.lags == 1 else "so many occasions later",
        }
        return [_MEANINGS[str(key)] % words for key in self.axes]

    def _tables(self, max_edges: int) -> list[Table]:
        estimate = self._estimate
        assert estimate.resampling is not None
        assert estimate.series is not None
        left = {
            "Lags:": str(self.lags),
            "Correction:": self.correction,
            "Alpha, each network:": f"{self.alpha:.4g}",
            "Transform:": transforms(estimate.preparation),
        }
        right = {
            "Subjects:": str(self.n_subjects),
            "Occasions:": str(self.nobs),
            "Incomplete, dropped:": str(self.n_dropped),
            "Jackknife over:": jackknife_groups(estimate.resampling),
        }
        rows = []
        for key, axis in self.axes.items():
            count = estimate.series.n_between if key == "between" else self.n_subjects
            rows.append(axis_row(axis, [(count, "d"), (axis.method, ""), (axis.df_resid, ".1f")]))
        headers = ["Network", "Nodes", "Tests", "Edges", "Subjects", "Estimator", "Df"]
        return [
            side_by_side("Gaussian graphical models of series", left, right),
            *input_tables([estimate.preparation], of_series=True),
            Table("Networks", headers, rows, "lrrrrrr"),
            prose("What the networks mean", self._meanings()),
            *latent_tables(estimate),
            *edge_tables(list(self.axes.values()), max_edges),
        ]
