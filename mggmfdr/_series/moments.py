"""Moments within subjects, with the refusals, notes and summary that follow from them."""

from dataclasses import dataclass, replace

import numpy as np

from mggmfdr._diagnostics.blocks import SAMPLES, block_note
from mggmfdr._input.labelled import title_of
from mggmfdr._kernels.moments import add_powers
from mggmfdr._messages.kinds import Refusal, naming_redundant
from mggmfdr._messages.labels import counted
from mggmfdr._messages.message import Message
from mggmfdr._prepare.degenerate import is_extreme
from mggmfdr._series.data import SeriesData, centred
from mggmfdr._typing import Array


@dataclass(frozen=True, eq=False)
class SubjectMoments:
    """Moments about each subject's own means.

    `squares` has shape (subjects, nodes). Each node's `skewness` and `kurtosis` are pooled over the
    subjects, and the lag-1 `autocorrelation` over the nodes too.
    """

    data: SeriesData
    squares: Array
    skewness: Array
    kurtosis: Array
    autocorrelation: float

    @classmethod
    def of(cls, data: SeriesData, beyond_own_fit: bool = False) -> "SubjectMoments":
        """Compute the moments. Refuse nodes that are constant or of an extreme scale.

        `beyond_own_fit` asks for the shape of the residuals from each subject's course and
        covariates.
        """
        nodes, present = data.nodes, np.flatnonzero(data.counts > 1)
        if not len(present):
            raise Refusal.TOO_FEW_OBSERVATIONS(
                "No subject has two occasions with a value of every node and covariate.",
                "{}" if data.notes else "",
                *data.notes[:1],
            )
        squares = np.zeros((len(data.counts), nodes.size))
        powers, successive = np.zeros((3, nodes.size)), np.zeros(nodes.size)
        with np.errstate(over="ignore", invalid="ignore"):
            for subject in present.tolist():
                values = centred(data.values(subject))
                squares[subject] = np.einsum("ij,ij->j", values, values)
                successive += np.einsum("ij,ij->j", values[1:], values[:-1])
                if beyond_own_fit:
                    values = data.less_own_fit(subject, values)
                    values /= values.std(axis=0).clip(1e-6) if data.scale else 1
                add_powers(np.ascontiguousarray(values), powers)
        total, count = squares.sum(axis=0), data.counts[present].sum()
        if (constant := total == 0).any():
            refusal = Refusal.CONSTANT(
                f"The {nodes.named(constant)} never vary within any subject, so they have no "
                "network.",
                "Leave them out. If they describe the subjects, give them as {exog} or {groups}.",
            )
            raise naming_redundant(refusal, nodes.labels[constant])
        if (extreme := is_extreme(total)).any():
            raise Refusal.EXTREME_VALUES(
                f"The {nodes.named(extreme)} vary by more than 1e70 or less than 1e-70, which "
                "floating point cannot handle. Change their unit."
            )
        # Centring n occasions lowers a correlation r by about (1 + 3 r) / n.
        length, observed = count / len(present), float(np.mean(successive / total))
        corrected = np.clip((observed + 1 / length) / max(1 - 3 / length, 0.3), 0, 0.95)
        second, third, fourth = powers / count
        second = np.where(second > 0, second, np.inf)
        return cls(data, squares, third / second**1.5, fourth / second**2, float(corrected))

    def notes(self, is_latent: bool) -> list[Message]:
        """Return the notes on the data. A latent fit needs none on ties."""
        data = self.data
        notes = [*data.recordings.subjects.source.every_note, *data.notes]
        notes += [] if is_latent else data.tie_notes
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
