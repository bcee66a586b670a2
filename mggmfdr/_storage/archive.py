"""The saved-results file: a zip archive of ``header.json`` and npy arrays.

The format is a promise to users, so every field is spelled out here rather than taken from the
classes. To change it, raise `VERSION`, teach `upgraded` the older header, and add a file
of the new version beside the old one in the tests.
"""

import json
import zipfile
from collections.abc import Iterable
from typing import Any, BinaryIO

import numpy as np

from mggmfdr._core.groups import Resampling
from mggmfdr._core.multiple import checked_correction
from mggmfdr._core.pairs import pairing
from mggmfdr._core.records import AxisEstimate, Comparison, Estimate, SeriesFacts, Untested
from mggmfdr._core.sketch import Sketch
from mggmfdr._core.statistics import EdgeStatistics, Tuning
from mggmfdr._input.files.damage import read_member, refusing_damage
from mggmfdr._input.labelled import Axis
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.message import Message
from mggmfdr._messages.wording import Advice, Part, Term
from mggmfdr._prepare.prepare import Preparation
from mggmfdr._storage.label_codec import decode_index, encode_index
from mggmfdr._storage.upgrade import upgraded, upgraded_sketch
from mggmfdr._typing import Array
from mggmfdr._version import __version__

FORMAT, VERSION = "mggmfdr-results", 4
_FIT = (
    "method",
    "cov_type",
    "nobs",
    "effective_nobs",
    "design_effect",
    "ignored_groups",
    "separate_notes",
)
_RESAMPLING = ("n_groups", "given", "block_length", "detected", "noun")
_PREPARATION = (
    "standardize",
    "log1p",
    "diff",
    "n_dropped",
    "covariates",
    "mean_rank",
    "rank",
    "missing_share",
    "source",
    "scale",
    "relative",
)
_SERIES = ("n_subjects", "n_between", "lags")
_AXIS = ("key", "noun", "title", "graph", "lags")
_EXTRAS = ("vif", "correlations", "coefficients", "explained")
_CHOICE = ("delta", "lam", "variance_correction")
# P-values are kept because SciPy's last digits vary, and could move a pair across the level.
_PAIRS = ("tvalues", "pvalues", "partial_correlation")
_SKETCH = (
    "node_sums",
    "node_loadings",
    "codes",
    "pair_scales",
    "row_scales",
    "row_shares",
    "row_loadings",
)
_GRIDS = ("deltas", "lams", "loss")

State = tuple[Estimate | Comparison, str, float, float | None]
"""What was found, the correction, alpha and joint_alpha."""


def _pick(source: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def _pair_fields(record: dict[str, Any]) -> tuple[str, ...]:
    return (*_PAIRS, "errors") if record["has_errors"] else _PAIRS


def write(file: BinaryIO, state: State) -> None:
    """Save results."""
    found, correction, alpha, joint_alpha = state
    header: dict[str, Any] = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    header |= {"correction": correction, "alpha": alpha, "joint_alpha": joint_alpha}
    with zipfile.ZipFile(file, "w") as archive:
        if isinstance(found, Comparison):
            header["comparison"] = _write_comparison(archive, found)
        else:
            header |= _write_estimate(archive, found, "")
        # A ZipInfo has no time of writing, so the same results always give the same bytes.
        archive.writestr(zipfile.ZipInfo("header.json"), json.dumps(header, allow_nan=False))


def _write_comparison(archive: zipfile.ZipFile, comparison: Comparison) -> dict[str, Any]:
    sets, axes = enumerate(comparison.estimates), enumerate(comparison.differences)
    return _pick(comparison, ("by", "n_paired")) | {
        "levels": encode_index(comparison.levels),
        "notes": list(map(_note_record, comparison.notes)),
        "sets": [_write_estimate(archive, each, f"set{k}/") for k, each in sets],
        "contrasts": comparison.contrasts.tolist(),
        "axes": [
            [_write_statistics(archive, x, f"contrast{j}/axis{k}/") for j, x in enumerate(each)]
            for k, each in axes
        ],
    }


def _write_estimate(archive: zipfile.ZipFile, estimate: Estimate, folder: str) -> dict[str, Any]:
    record = _pick(estimate, _FIT) | _pick(estimate.preparation, _PREPARATION)
    record["resampling"] = estimate.resampling and _pick(estimate.resampling, _RESAMPLING)
    record["notes"] = list(map(_note_record, estimate.notes))
    record["series"] = estimate.series and _pick(estimate.series, _SERIES)
    record["axes"] = [
        _axis_record(each.axis)
        | _pick(each, ("method", "excess"))
        | {"extras": [name for name in _EXTRAS if getattr(each, name) is not None]}
        | _write_statistics(archive, each.statistics, f"{folder}axis{k}/", **_pick(each, _EXTRAS))
        for k, each in enumerate(estimate.axes)
    ]
    record["untested"] = [
        _axis_record(each.axis) | {"position": each.position, "reason": _note_record(each.reason)}
        for each in estimate.untested
    ]
    return record


def _axis_record(axis: Axis) -> dict[str, Any]:
    return _pick(axis, _AXIS) | {"labels": encode_index(axis.labels)}


def _write_statistics(
    archive: zipfile.ZipFile, statistics: EdgeStatistics, folder: str, **arrays: Array | None
) -> dict[str, Any]:
    tuning = statistics.tuning
    record = {
        "folder": folder,
        "has_errors": statistics.errors is not None,
        "df_resid": statistics.df_resid,
        "bulk": statistics.bulk,
        "has_sketch": statistics.sketch is not None,
        "tuning": _pick(tuning, _CHOICE) if tuning else None,
    }
    arrays |= _pick(statistics, _pair_fields(record)) | (_pick(tuning, _GRIDS) if tuning else {})
    arrays |= _pick(statistics.sketch, _SKETCH) if statistics.sketch else {}
    for name, array in arrays.items():
        if array is not None:
            with archive.open(f"{folder}{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return record


def _note_record(note: Message) -> dict[str, Any]:
    parts = [part if isinstance(part, str) else vars(part) for part in note.parts]
    return {"code": note.code, "axis": note.axis, "parts": parts}


def read(file: BinaryIO, name: str) -> State:
    """Return what `write` was given; `name` is for messages."""
    damaged = f"{name} is truncated or damaged, or is not a file of mggmfdr results"
    advice = "Copy it again, or fit and save again."
    with refusing_damage(damaged, advice), zipfile.ZipFile(file) as archive:
        header = json.loads(archive.read("header.json"))
        if header["format"] != FORMAT:
            raise Refusal.DAMAGED_FILE("another program's header")
        if header["version"] <= VERSION:
            header = upgraded(header)
            reader = _comparison if "comparison" in header else _estimate
            found = reader(archive, header.get("comparison", header))
            correction = checked_correction(header["correction"])
            return found, correction, header["alpha"], header["joint_alpha"]
    raise Refusal.NEWER_FILE(
        f"{name} was saved by a newer mggmfdr ({header.get('written_by')}) in format version "
        f"{header['version']}; this is {__version__}, which reads up to {VERSION}. Upgrade mggmfdr."
    )


def _notes(records: list[dict[str, Any]]) -> list[Message]:
    def part(x: Any) -> Part:
        return x if isinstance(x, str) else Advice(**x) if "option" in x else Term(**x)

    return [Message(each["code"], map(part, each["parts"]), each["axis"]) for each in records]


def _comparison(archive: zipfile.ZipFile, record: dict[str, Any]) -> Comparison:
    sets = [_estimate(archive, each) for each in record["sets"]]
    axes = zip(record["axes"], sets[0].axes, strict=True)
    differences = [[_statistics(archive, x, own.axis) for x in each] for each, own in axes]
    levels, notes = decode_index(record["levels"]), _notes(record["notes"])
    contrasts = np.array(record["contrasts"], dtype=float)
    return Comparison(record["by"], levels, contrasts, sets, differences, record["n_paired"], notes)


def _estimate(archive: zipfile.ZipFile, record: dict[str, Any]) -> Estimate:
    record |= {name: tuple(record[name]) for name in ("covariates", "source", "relative")}
    return Estimate(
        **{name: record[name] for name in _FIT},
        preparation=Preparation(**{name: record[name] for name in _PREPARATION}),
        axes=[_tested(archive, each) for each in record["axes"]],
        resampling=record["resampling"] and Resampling(**record["resampling"]),
        notes=_notes(record["notes"]),
        untested=[
            Untested(_axis(each), each["position"], *_notes([each["reason"]]))
            for each in record["untested"]
        ],
        series=record["series"] and SeriesFacts(**record["series"]),
    )


def _arrays(archive: zipfile.ZipFile, record: dict[str, Any], names: Iterable[str]) -> Any:
    """Read some arrays of a record. An older file may have them under other names."""
    files = {name: record.get("old_names", {}).get(name, name) for name in names}
    return {
        name: read_member(archive, f"{record['folder']}{file}.npy") for name, file in files.items()
    }


def _axis(record: dict[str, Any]) -> Axis:
    return Axis(**{name: record[name] for name in _AXIS}, labels=decode_index(record["labels"]))


def _tested(archive: zipfile.ZipFile, record: dict[str, Any]) -> AxisEstimate:
    axis, arrays = _axis(record), _arrays(archive, record, record["extras"])
    statistics = _statistics(archive, record, axis)
    return AxisEstimate(axis, record["method"], statistics, **arrays, excess=record["excess"])


def _statistics(archive: zipfile.ZipFile, record: dict[str, Any], axis: Axis) -> EdgeStatistics:
    tuning = record["tuning"] and Tuning(**record["tuning"], **_arrays(archive, record, _GRIDS))
    pairs = _arrays(archive, record, _pair_fields(record))
    if any(each.shape != (pairing(axis).count,) for each in pairs.values()):
        raise Refusal.DAMAGED_FILE(f"the statistics in {record['folder']} do not match the labels")
    sketch = None
    if record["has_sketch"] and "old_names" in record:
        sketch = upgraded_sketch(**_arrays(archive, record, ("sides", "codes", "steps", "noise")))
    elif record["has_sketch"]:
        sketch = Sketch(**_arrays(archive, record, _SKETCH))
    figures = {name: record[name] for name in ("df_resid", "bulk")}
    return EdgeStatistics(**pairs, **figures, tuning=tuning, sketch=sketch)
