"""The saved-results file: a zip archive of ``header.json`` and npy arrays.

The format is a promise to users, so every field is spelled out here rather than taken from the
classes. To change it, raise `VERSION`, teach `_upgraded` the older header, and add a file
of the new version beside the old one in the tests.
"""

import json
import zipfile
from typing import Any, BinaryIO

import numpy as np

from mggmfdr._data.prepare import Preparation
from mggmfdr._files.damage import read_member, refusing_damage
from mggmfdr._inference.axis import AXIS_NAMES, EdgeStatistics, Tuning
from mggmfdr._inference.comparison import Comparison
from mggmfdr._inference.estimate import AxisEstimate, Estimate, Resampling
from mggmfdr._inference.multiple import checked_correction
from mggmfdr._storage.label_codec import decode_index, encode_index
from mggmfdr._typing import Array
from mggmfdr._version import __version__

FORMAT, VERSION = "mggmfdr-results", 2
_FIT = (
    "method",
    "cov_type",
    "nobs",
    "effective_nobs",
    "suspected_inflation",
    "ignored_groups",
    "separate_notes",
)
_RESAMPLING = ("n_groups", "given", "block_length", "detected")
_PREPARATION = (
    "standardize",
    "log1p",
    "diff",
    "n_dropped",
    "covariates",
    "mean_rank",
    "rank",
    "missing_share",
)
_COMPARISON, _SETS = ("by", "n_paired", "remarks"), ("first", "second")
_CHOICE = ("delta", "lam", "variance_correction")
# P-values are kept because SciPy's last digits vary, and could move a pair across the level.
_PAIRS = ("tvalues", "pvalues", "partial_correlation")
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
    arrays: dict[str, Array] = {}
    if isinstance(found, Comparison):
        header["comparison"] = _comparison_record(found, arrays)
    else:
        header |= _estimate_record(found, arrays, "")
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("header.json", json.dumps(header, allow_nan=False))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def _comparison_record(comparison: Comparison, arrays: dict[str, Array]) -> dict[str, Any]:
    record = _pick(comparison, _COMPARISON) | {"levels": encode_index(comparison.levels)}
    for name, estimate in zip(_SETS, comparison.estimates, strict=True):
        record[name] = _estimate_record(estimate, arrays, f"{name}/")
    for name, statistics in zip(AXIS_NAMES, comparison.differences, strict=True):
        record[name] = _statistics_record(statistics, arrays, f"difference/{name}/")
    return record


def _estimate_record(estimate: Estimate, arrays: dict[str, Array], folder: str) -> dict[str, Any]:
    record = _pick(estimate, _FIT) | _pick(estimate.preparation, _PREPARATION)
    record["resampling"] = estimate.resampling and _pick(estimate.resampling, _RESAMPLING)
    record["remarks"] = estimate.remarks
    for axis in (estimate.rows, estimate.cols):
        record[axis.name] = {
            "labels": encode_index(axis.labels),
            **_pick(axis, ("method", "excess", "title")),
            "has_correlations": axis.correlations is not None,
            **_statistics_record(axis.statistics, arrays, f"{folder}{axis.name}/"),
        }
        arrays[f"{folder}{axis.name}/collinearity"] = axis.collinearity
        if axis.correlations is not None:
            arrays[f"{folder}{axis.name}/correlations"] = axis.correlations
    return record


def _statistics_record(
    statistics: EdgeStatistics, arrays: dict[str, Array], folder: str
) -> dict[str, Any]:
    tuning = statistics.tuning
    record = {
        "has_errors": statistics.errors is not None,
        "df_resid": statistics.df_resid,
        "tuning": _pick(tuning, _CHOICE) if tuning else None,
    }
    own = _pick(statistics, _pair_fields(record)) | (_pick(tuning, _GRIDS) if tuning else {})
    arrays |= {folder + name: array for name, array in own.items()}
    return record


def read(file: BinaryIO, name: str) -> State:
    """Return what `write` was given; `name` is for messages."""
    damaged = f"{name} is truncated or damaged, or is not a file of mggmfdr results"
    advice = "Copy it again, or fit and save again."
    with refusing_damage(damaged, advice), zipfile.ZipFile(file) as archive:
        header = json.loads(archive.read("header.json"))
        if header["format"] != FORMAT:
            raise ValueError("another program's header")
        if header["version"] <= VERSION:
            found = (
                _comparison(archive, header["comparison"])
                if "comparison" in header
                else _estimate(archive, _upgraded(header), "")
            )
            correction = checked_correction(header["correction"])
            return found, correction, header["alpha"], header["joint_alpha"]
    raise ValueError(
        f"{name} was saved by a newer mggmfdr ({header.get('written_by')}) in format version "
        f"{header['version']}; this is {__version__}, which reads up to {VERSION}. Upgrade mggmfdr."
    )


def _upgraded(header: dict[str, Any]) -> dict[str, Any]:
    """Fill in what older versions did not record."""
    if header["version"] == 1:
        header |= {"resampling": None, "remarks": [], "ignored_groups": False}
        header |= {"separate_notes": True, "covariates": [], "mean_rank": 1}
        header |= {"rank": None, "missing_share": 0.0}
        for name in AXIS_NAMES:
            header[name] |= {"method": header["method"], "excess": None, "has_errors": False}
            header[name] |= {"title": None, "has_correlations": False}
    return header


def _comparison(archive: zipfile.ZipFile, record: dict[str, Any]) -> Comparison:
    first, second = (_estimate(archive, record[name], f"{name}/") for name in _SETS)
    rows, cols = (
        _statistics(archive, record[axis.name], f"difference/{axis.name}/", len(axis.labels))
        for axis in (first.rows, first.cols)
    )
    levels, remarks = decode_index(record["levels"]), tuple(record["remarks"])
    return Comparison(
        record["by"], levels, (first, second), (rows, cols), record["n_paired"], remarks
    )


def _estimate(archive: zipfile.ZipFile, record: dict[str, Any], folder: str) -> Estimate:
    rows, cols = (_axis(archive, name, record[name], f"{folder}{name}/") for name in AXIS_NAMES)
    preparation = {name: record[name] for name in _PREPARATION}
    preparation["covariates"] = tuple(record["covariates"])
    fit = {name: record[name] for name in _FIT}
    fit["resampling"] = record["resampling"] and Resampling(**record["resampling"])
    fit["remarks"] = tuple(record["remarks"])
    return Estimate(**fit, preparation=Preparation(**preparation), rows=rows, cols=cols)


def _axis(archive: zipfile.ZipFile, name: str, record: dict[str, Any], folder: str) -> AxisEstimate:
    labels = decode_index(record["labels"])
    statistics = _statistics(archive, record, folder, len(labels))
    collinearity = read_member(archive, f"{folder}collinearity.npy")
    plain = (
        read_member(archive, f"{folder}correlations.npy") if record["has_correlations"] else None
    )
    return AxisEstimate(
        name,
        labels,
        record["method"],
        statistics,
        collinearity,
        record["excess"],
        record["title"],
        plain,
    )


def _statistics(
    archive: zipfile.ZipFile, record: dict[str, Any], folder: str, size: int
) -> EdgeStatistics:
    def array(field: str) -> Array:
        return read_member(archive, f"{folder}{field}.npy")

    tuning = record["tuning"] and Tuning(**record["tuning"] | {key: array(key) for key in _GRIDS})
    pairs = {key: array(key) for key in _pair_fields(record)}
    if any(each.shape != (size * (size - 1) // 2,) for each in pairs.values()):
        raise ValueError(f"the statistics in {folder} do not match the labels")
    return EdgeStatistics(**pairs, df_resid=record["df_resid"], tuning=tuning)
