"""Moments within subjects, with the refusals, notes and summary that follow from them."""

from dataclasses import dataclass, replace

import numpy as np

from mggmfdr._diagnostics.blocks import SAMPLES, block_note
from mggmfdr._input.labelled import title_of
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import counted
from mggmfdr._messages.message import Message
from mggmfdr._messages.wording import Advice
from mggmfdr._prepare.coarse import CoarseNodes, needs_no_ranks
from mggmfdr._prepare.degenerate import is_extreme
from mggmfdr._prepare.scales import scales_note
from mggmfdr._series.data import SeriesData, centred
from mggmfdr._typing import Array

_SKEWED = 1.0


@dataclass(frozen=True, eq=False)
class SubjectMoments:
    """Moments about each subject's own means.

    `squares` has shape (subjects, nodes). Each node's `skewness` is pooled over the subjects, and
    the lag-1 `autocorrelation` over the nodes too.
    """

    data: SeriesData
    squares: Array
    skewness: Array
    autocorrelation: float

    @classmethod
    def of(cls, data: SeriesData) -> "SubjectMoments":
        """Compute the moments. Refuse nodes that are constant or of an extreme scale."""
        nodes, present = data.nodes, np.flatnonzero(data.counts > 1)
        if not len(present):
            raise Refusal.TOO_FEW_OBSERVATIONS(
                "No subject has two occasions with a value of every node and covariate.",
                "{}" if data.notes else "",
                *data.notes[:1],
            )
        squares = np.zeros((len(data.counts), nodes.size))
        cubes, successive = np.zeros((2, nodes.size))
        with np.errstate(over="ignore", invalid="ignore"):
            for subject in present.tolist():
                values = centred(data.values(subject))
                squares[subject] = np.einsum("ij,ij->j", values, values)
                cubes += np.einsum("ij,ij,ij->j", values, values, values)
                successive += np.einsum("ij,ij->j", values[1:], values[:-1])
        total, count = squares.sum(axis=0), data.counts[present].sum()
        if (constant := total == 0).any():
            raise Refusal.CONSTANT(
                f"The {nodes.named(constant)} never vary within any subject, so they have no "
                "network.",
                "Leave them out. If they describe the subjects, give them as {exog} or {groups}.",
            )
        if (extreme := is_extreme(total)).any():
            raise Refusal.EXTREME_VALUES(
                f"The {nodes.named(extreme)} vary by more than 1e70 or less than 1e-70, which "
                "floating point cannot handle. Change their unit."
            )
        # Centring n occasions lowers a correlation r by about (1 + 3 r) / n.
        length, observed = count / len(present), float(np.mean(successive / total))
        corrected = np.clip((observed + 1 / length) / max(1 - 3 / length, 0.3), 0, 0.95)
        return cls(data, squares, cubes * np.sqrt(count) / total**1.5, float(corrected))

    def notes(self, coarse: CoarseNodes | None) -> list[Message]:
        """Return the notes on the subjects' scales, and on skewed nodes that are not `coarse`."""
        data, counts, subjects = self.data, self.data.counts, self.data.recordings.subjects
        notes = [*subjects.source.notes, *data.notes]
        if coarse is not None:
            notes = [note for note in notes if note.code != Note.TIES.code]
        elif not data.scale:
            variances = self.squares / np.maximum(counts - 1, 1)[:, None]
            sizes = (variances / variances.mean(axis=0)).mean(axis=1)
            advice: Advice | None = Advice("scale", "node")
            if data.is_short:  # its scales would be so noisy as to bias the fit
                advice = Advice("rank", True) if data.scores is None else None
            notes += scales_note(sizes, subjects.obs, subjects.noun, advice)
        # The skewness of n normal values has a standard error of about √(6 / n).
        skewed = np.abs(self.skewness) > _SKEWED + 4 * np.sqrt(6 / counts.sum())
        skewed &= ~needs_no_ranks([data.nodes], 0, data.first_values, coarse)
        if data.scores is None and skewed.any():
            notes.append(
                Note.SKEWED(
                    f"The {data.nodes.named(skewed, 5)} are strongly skewed. Links between skewed "
                    "variables are seldom straight lines, which makes false edges and hides true "
                    "ones.",
                    "Take logs, or use {}.",
                    Advice("rank", True),
                )
            )
        longest = data.raw(int(data.counts.argmax()))
        first = longest[np.isfinite(longest).all(axis=1)][:SAMPLES]
        if note := block_note(data.nodes, first.T[:, :, None], None):
            notes.append(note._about(None))
        return notes

    def sentences(self, kept: Array, lags: int) -> list[str]:
        """Return the summary's sentences on the data. `kept` counts each subject's occasions."""
        data, subjects = self.data, self.data.recordings.subjects
        names, lengths = data.recordings.subject_names, np.diff(data.recordings.starts)
        contents = counted(len(names), "subject")
        if key := title_of(names.names):
            contents += f" ({key})"
        if data.recordings.people is not None:
            contents += f" and {counted(len(lengths), 'run')}, each"
        contents += f" with {lengths.min():,} to " if np.ptp(lengths) else " with "
        contents += f"{counted(lengths.max(), 'occasion')} of {counted(data.nodes.size, 'node')}"
        few = (kept == 0) & (True if data.members is None else data.members)
        reason = "with too few occasions in a row" if lags else "with too few occasions"
        source = subjects.source.without(subjects.obs[few], subjects.noun, reason)
        if data.n_dropped:
            dropped = counted(data.n_dropped, "incomplete occasion")
            source = replace(source, left_out=[*source.left_out, dropped])
        sentences = list(source.sentences(contents))
        if lags:
            sentences.append(
                f"Of the {data.counts[kept > 0].sum():,} complete occasions, {kept.sum():,} "
                f"directly follow {'another' if lags == 1 else f'{lags} others'}, and are "
                "predicted."
            )
        flat = (self.squares == 0) & (kept > 0)[:, None]
        if flat.any():
            sentences.append(
                f"{counted(int(flat.any(axis=1).sum()), subjects.noun)} never varied one or more "
                f"of the {data.nodes.named(flat.any(axis=0), 30)}. Their other nodes are used."
            )
        return sentences
