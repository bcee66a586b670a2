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
_PREPARATION = ("standardize", "log1p", "diff", "n_dropped")
_CHOICE = ("delta", "lam", "variance_correction")
# P-values are kept because SciPy's last digits vary, and could move a pair across the level.
_PAIRS = ("tvalues", "pvalues", "partial_correlation")
_GRIDS = ("deltas", "lams", "loss")

State = tuple[Estimate, str, float, float | None]
"""The estimate, the correction, alpha and joint_alpha."""


def _pick(source: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def _pair_fields(record: dict[str, Any]) -> tuple[str, ...]:
    return (*_PAIRS, "errors") if record["has_errors"] else _PAIRS


def write(file: BinaryIO, state: State) -> None:
    """Save results."""
    estimate, correction, alpha, joint_alpha = state
    header: dict[str, Any] = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    header |= {"correction": correction, "alpha": alpha, "joint_alpha": joint_alpha}
    header |= _pick(estimate, _FIT) | _pick(estimate.preparation, _PREPARATION)
    header["resampling"] = estimate.resampling and _pick(estimate.resampling, _RESAMPLING)
    header["remarks"] = estimate.remarks
    arrays: dict[str, Array] = {}
    for axis in (estimate.rows, estimate.cols):
        tuning = axis.statistics.tuning
        header[axis.name] = {
            "labels": encode_index(axis.labels),
            "method": axis.method,
            "excess": axis.excess,
            "has_errors": axis.statistics.errors is not None,
            "df_resid": axis.statistics.df_resid,
            "tuning": _pick(tuning, _CHOICE) if tuning else None,
        }
        own = _pick(axis.statistics, _pair_fields(header[axis.name]))
        own |= {"collinearity": axis.collinearity} | (_pick(tuning, _GRIDS) if tuning else {})
        arrays |= {f"{axis.name}/{name}.npy": array for name, array in own.items()}

    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("header.json", json.dumps(header, allow_nan=False))
        for name, array in arrays.items():
            with archive.open(name, "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def read(file: BinaryIO, name: str) -> State:
    """Return what `write` was given; `name` is for messages."""
    damaged = f"{name} is truncated or damaged, or is not a file of mggmfdr results"
    advice = "Copy it again, or fit and save again."
    with refusing_damage(damaged, advice), zipfile.ZipFile(file) as archive:
        header = json.loads(archive.read("header.json"))
        if header["format"] != FORMAT:
            raise ValueError("another program's header")
        if header["version"] <= VERSION:
            estimate = _estimate(archive, _upgraded(header))
            correction = checked_correction(header["correction"])
            return estimate, correction, header["alpha"], header["joint_alpha"]
    raise ValueError(
        f"{name} was saved by a newer mggmfdr ({header.get('written_by')}) in format version "
        f"{header['version']}; this is {__version__}, which reads up to {VERSION}. Upgrade mggmfdr."
    )


def _upgraded(header: dict[str, Any]) -> dict[str, Any]:
    """Fill in what older versions did not record."""
    if header["version"] == 1:
        header |= {"resampling": None, "remarks": [], "ignored_groups": False}
        header["separate_notes"] = True
        for name in AXIS_NAMES:
            header[name] |= {"method": header["method"], "excess": None, "has_errors": False}
    return header


def _estimate(archive: zipfile.ZipFile, header: dict[str, Any]) -> Estimate:
    rows, cols = (_axis(archive, name, header[name]) for name in AXIS_NAMES)
    preparation = Preparation(**{name: header[name] for name in _PREPARATION})
    fit = {name: header[name] for name in _FIT}
    fit["resampling"] = header["resampling"] and Resampling(**header["resampling"])
    fit["remarks"] = tuple(header["remarks"])
    return Estimate(**fit, preparation=preparation, rows=rows, cols=cols)


def _axis(archive: zipfile.ZipFile, name: str, record: dict[str, Any]) -> AxisEstimate:
    def array(field: str) -> Array:
        return read_member(archive, f"{name}/{field}.npy")

    labels = decode_index(record["labels"])
    tuning = record["tuning"] and Tuning(**record["tuning"] | {key: array(key) for key in _GRIDS})
    pairs = {key: array(key) for key in _pair_fields(record)}
    if any(each.shape != (len(labels) * (len(labels) - 1) // 2,) for each in pairs.values()):
        raise ValueError(f"the {name} statistics do not match the labels")
    statistics = EdgeStatistics(**pairs, df_resid=record["df_resid"], tuning=tuning)
    return AxisEstimate(
        name, labels, record["method"], statistics, array("collinearity"), record["excess"]
    )
