"""How the subjects of a cohort vary: what to refuse, what to note, and what the summary says."""

from dataclasses import dataclass, replace

import numpy as np

from mggmfdr._input.labelled import title_of
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import counted
from mggmfdr._messages.message import Message
from mggmfdr._messages.wording import Advice
from mggmfdr._prepare.degenerate import LARGEST, SMALLEST
from mggmfdr._prepare.scales import scales_note
from mggmfdr._series.data import SeriesData, centred
from mggmfdr._typing import Array

_SKEWED = 1.0


@dataclass(frozen=True, eq=False)
class SubjectMoments:
    """Each subject's sums of `squares` about its means, and figures that are pooled over them.

    `persistence` is the nodes' mean correlation between successive occasions.
    """

    data: SeriesData
    squares: Array
    skewness: Array
    persistence: float

    @classmethod
    def of(cls, cohort: SeriesData) -> "SubjectMoments":
        """Measure the values as they are analysed, and refuse nodes that never vary."""
        nodes, present = cohort.recordings.nodes, np.flatnonzero(cohort.counts > 1)
        if not len(present):
            raise Refusal.TOO_FEW_OBSERVATIONS(
                "No subject has two occasions with a value of every node and covariate.",
                "{}" * len(cohort.notes[:1]),
                *cohort.notes[:1],
            )
        squares = np.zeros((len(cohort.counts), nodes.size))
        cubes, successive = np.zeros((2, nodes.size))
        with np.errstate(over="ignore", invalid="ignore"):
            for subject in present.tolist():
                values = centred(cohort.values(subject))
                squares[subject] = np.einsum("ij,ij->j", values, values)
                cubes += np.einsum("ij,ij,ij->j", values, values, values)
                successive += np.einsum("ij,ij->j", values[1:], values[:-1])
        total, count = squares.sum(axis=0), cohort.counts[present].sum()
        if (constant := total == 0).any():
            raise Refusal.CONSTANT(
                f"The {nodes.named(constant)} never vary within any subject, so they have no "
                "graph.",
                "Leave them out. If they describe the subjects, give them as {exog} or {groups}.",
            )
        if (extreme := ~((total > SMALLEST) & (total < LARGEST))).any():
            raise Refusal.EXTREME_VALUES(
                f"The {nodes.named(extreme)} vary by more than 1e70 or less than 1e-70, which "
                "floating point cannot handle. Change their unit."
            )
        # Centring n occasions lowers a correlation r by about (1 + 3 r) / n.
        length, found = count / len(present), float(np.mean(successive / total))
        persistence = np.clip((found + 1 / length) / max(1 - 3 / length, 0.3), 0, 0.95)
        return cls(cohort, squares, cubes * np.sqrt(count) / total**1.5, float(persistence))

    def notes(self) -> list[Message]:
        """Return the notes on the subjects' scales, and on skewed nodes."""
        cohort, counts = self.data, self.data.counts
        notes, nodes = (
            [*cohort.recordings.subjects.source.notes, *cohort.notes],
            cohort.recordings.nodes,
        )
        if not cohort.scale:
            variances = self.squares / np.maximum(counts - 1, 1)[:, None]
            sizes = (variances / variances.mean(axis=0)).mean(axis=1)
            notes += scales_note(
                sizes, cohort.recordings.subjects.obs, "subject", Advice("scale", "node")
            )
        if (
            cohort.scores is None
            and (skewed := np.abs(self.skewness) > _SKEWED + 4 * np.sqrt(6 / counts.sum())).any()
        ):
            notes.append(
                Note.SKEWED(
                    f"The {nodes.named(skewed, 5)} are strongly skewed. Links between skewed "
                    "variables are seldom straight lines, which makes false edges and hides true "
                    "ones.",
                    "Take logs, or use {}.",
                    Advice("rank", True),
                )
            )
        return notes

    def sentences(self, kept: Array, lags: int) -> list[str]:
        """Say what was read, and what of it the `kept` occasions of each subject leave unused."""
        cohort, data = self.data, self.data.recordings
        subjects, lengths = data.subjects.obs, np.diff(data.starts)
        key = title_of(subjects.names)
        extent = f"{lengths.min():,} to " * bool(np.ptp(lengths)) + counted(
            lengths.max(), "occasion"
        )
        contents = (
            f"{counted(len(subjects), 'subject')}{f' ({key})' * bool(key)} with {extent} of "
            f"{counted(data.nodes.size, 'node')}"
        )
        source = data.subjects.source
        few = (kept == 0) & (True if cohort.members is None else cohort.members)
        source = source.without(
            subjects[few], "subject", "with too few occasions" + " in a row" * bool(lags)
        )
        if cohort.n_dropped:
            source = replace(
                source,
                left_out=[*source.left_out, counted(cohort.n_dropped, "incomplete occasion")],
            )
        found = list(source.sentences(contents))
        if lags:
            found.append(
                f"Of the {cohort.counts[kept > 0].sum():,} complete occasions, {kept.sum():,} "
                f"directly follow {'another' if lags == 1 else f'{lags} others'}, and are "
                "predicted."
            )
        flat = (self.squares == 0) & (kept > 0)[:, None]
        if flat.any():
            found.append(
                f"{counted(int(flat.any(axis=1).sum()), 'subject').capitalize()} never varied one "
                f"or more of the {data.nodes.named(flat.any(axis=0), 30)}. Their other nodes are "
                "used."
            )
        return found
