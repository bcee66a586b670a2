"""Runs: several series of one subject, such as the scans of one session or of several."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.labelled import Observed
from mggmfdr._input.series.align import align_option
from mggmfdr._input.series.recordings import Recordings
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import counted, listed
from mggmfdr._messages.wording import Advice

_ENTITY = re.compile(r"(?:^|[_/])([a-z]+)-([A-Za-z0-9]+)(?=$|[_/.])")


def bids_entities(names: Iterable[str]) -> dict[str, list[str | None]]:
    """Return each key's labels in file names such as sub-01_run-1, if all have the key "sub"."""
    entities = [dict(_ENTITY.findall(name)) for name in names]
    if not all("sub" in of_file for of_file in entities):
        return {}
    keys = dict.fromkeys(key for of_file in entities for key in of_file)
    return {key: [of_file.get(key) for of_file in entities] for key in keys}


def with_subjects(data: Recordings, given: Any) -> Recordings:
    """Take the series as runs, of which the option `subjects` has been `given` the owners."""
    runs = data.subjects.obs
    table, changing, *_ = align_option("subjects", given, data)
    if data.people is not None or changing.shape[1] or not table.shape[1]:
        raise Refusal.BAD_OPTION(
            "",
            "{subjects} must have one label for each series. For a long table, give only "
            "{subject} and {runs}.",
        )
    if (unlabelled := table.isna().any(axis=1).to_numpy()).any():
        raise Refusal.MISSING_TRAIT(
            f"subjects has no label for {counted(unlabelled.sum(), 'run')}: "
            f"{listed(runs[unlabelled])}."
        )
    return with_owners(data, table)


def with_owners(data: Recordings, table: pd.DataFrame) -> Recordings:
    """Take the series as runs. A `table` has their subjects' keys, or no column for one subject."""
    table = table if table.shape[1] else pd.DataFrame(np.zeros(len(table), dtype=int))
    keys = pd.MultiIndex.from_frame(table.infer_objects())
    keys = keys.set_names([x if isinstance(x, str) else None for x in table.columns])
    owners, labels = (keys if keys.nlevels > 1 else keys.get_level_values(0)).factorize()
    # In a table the runs are sorted, and the subjects may have come in another order.
    source, positional = data.subjects.source, data.subjects.positional
    source = replace(
        source, orders={k: pd.unique(owners[x]) for k, x in source.orders.items() if not k}
    )
    people = Observed(
        obs=labels.set_names(keys.names), positional=positional, source=source, noun="subject"
    )
    return replace(data, subjects=replace(data.subjects, noun="run"), owners=owners, people=people)


def warn_of_shared_subjects(data: Recordings) -> None:
    """Warn of files whose BIDS names show that they are not independent subjects."""
    labels = pd.Index(data.subjects.metadata.get("sub", []))
    if data.people is None and labels.has_duplicates:
        Note.RUNS.warn(
            f"The {len(labels):,} series belong to {counted(labels.nunique(), 'subject')}: for "
            f"example, several have the label sub-{labels[labels.duplicated()][0]}. They were "
            "taken as independent subjects, so the p-values may be far too small.",
            "Pass {}.",
            Advice("subjects", "sub"),
        )
