"""The saved-results file: a zip archive of ``header.json`` and npy arrays.

The header has `format`, `version`, the options, the sample sizes, the jackknife's clusters, the
`choices` of the fit, each with its option, value and reason, and the notes made while fitting, each
with its code, axis and parts. Its list `axes` gives each axis's key, labels, estimator and tuning,
and the `folder` of its arrays. The list `untested` gives the other axes, each with the reason.
`schema.py` checks the header, and each array's shape is checked before it is unpacked.

The arrays `tvalues`, `pvalues`, `partial_correlation` and the standard `errors` of Fisher's z run
above the diagonal, row by row. So do the plain `correlations`, which are kept where the partial
ones do not determine them. The others are `vif`, the tuning's `deltas`, `lams` and `loss`, and the
attributes of the jackknife's `Sketch`. An axis with `lags` has its pairs by lag, source and target,
and also their `coefficients`.

A comparison's header has the key `comparison` instead. That holds the levels, such a record for
each of the `sets`, the `contrasts`, and for each of the `axes` a record of each contrast's tests.
A regression also has `on`.

The format is a promise to users, so every field is spelled out here rather than taken from the
classes. To change it, raise `VERSION`, teach `upgraded` the older header, and add a file
of the new version beside the old one in the tests.
"""

import json
import math
import zipfile
from collections.abc import Sequence
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from mggmfdr._core.groups import Resampling
from mggmfdr._core.multiple import checked_correction
from mggmfdr._core.pairs import pairing
from mggmfdr._core.records import (
    AxisEstimate,
    Comparison,
    Estimate,
    Restriction,
    SeriesFacts,
    Untested,
)
from mggmfdr._core.sketch import Sketch
from mggmfdr._core.statistics import EdgeStatistics, Tuning
from mggmfdr._input.files.damage import refusing_damage, require_room
from mggmfdr._input.labelled import Axis
from mggmfdr._messages.choice import Choice
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.message import Message
from mggmfdr._messages.wording import Advice, Term
from mggmfdr._prepare.prepare import Preparation
from mggmfdr._storage.label_codec import decode_index, encode_index
from mggmfdr._storage.schema import check_header
from mggmfdr._storage.upgrade import upgraded, upgraded_sketch
from mggmfdr._typing import Array
from mggmfdr._version import __version__

FORMAT, VERSION = "mggmfdr-results", 6
# The attributes that are saved, each under its own name.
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
    "latent",
    "course",
    "filled_in",
)
_SERIES = ("n_subjects", "n_between", "lags", "has_runs", "trend", "rhythm")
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
_SMALL_HEADER, _MOST_COMPRESSED = 2**20, 50  # bytes; and a ratio, if the file was zipped again

State = tuple[Estimate | Comparison, str, float, float | None]
"""The estimate or comparison, the correction, alpha and joint_alpha."""


def _pick(source: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def _pair_fields(record: dict[str, Any]) -> tuple[str, ...]:
    return (*_PAIRS, "errors") if record["has_errors"] else _PAIRS


def write(file: BinaryIO, state: State) -> None:
    """Write the state of some results to a binary file."""
    result, correction, alpha, joint_alpha = state
    header: dict[str, Any] = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    header |= {"correction": correction, "alpha": alpha, "joint_alpha": joint_alpha}
    with zipfile.ZipFile(file, "w") as archive:
        if isinstance(result, Comparison):
            header["comparison"] = _write_comparison(archive, result)
        else:
            header |= _write_estimate(archive, result, "")
        # A ZipInfo has no time of writing, so the same results always give the same bytes.
        archive.writestr(zipfile.ZipInfo("header.json"), json.dumps(header, allow_nan=False))


def _write_comparison(archive: zipfile.ZipFile, comparison: Comparison) -> dict[str, Any]:
    record = _pick(comparison, ("by", "n_paired", "on", "adjust"))
    record["levels"] = encode_index(comparison.levels)
    record["notes"] = list(map(_note_record, comparison.notes))
    record["sets"] = [
        _write_estimate(archive, estimate, f"set{k}/")
        for k, estimate in enumerate(comparison.estimates)
    ]
    record["contrasts"] = comparison.contrasts.tolist()
    record["axes"] = [
        [_write_statistics(archive, test, f"contrast{j}/axis{k}/") for j, test in enumerate(tests)]
        for k, tests in enumerate(comparison.differences)
    ]
    return record


def _write_estimate(archive: zipfile.ZipFile, estimate: Estimate, folder: str) -> dict[str, Any]:
    """Write an estimate's arrays under `folder`, and return its record for the header."""
    record = _pick(estimate, _FIT) | _pick(estimate.preparation, _PREPARATION)
    record["resampling"] = estimate.resampling and _pick(estimate.resampling, _RESAMPLING)
    record["notes"] = list(map(_note_record, estimate.notes))
    record["choices"] = list(map(vars, estimate.preparation.choices))
    record["fitted_by"] = estimate.version
    record["restrictions"] = [x._asdict() for x in estimate.restrictions]
    record["series"] = estimate.series and _pick(estimate.series, _SERIES)
    record["axes"] = [
        _write_tested(archive, tested, f"{folder}axis{k}/")
        for k, tested in enumerate(estimate.axes)
    ]
    record["untested"] = [
        _axis_record(item.axis) | {"position": item.position, "reason": _note_record(item.reason)}
        for item in estimate.untested
    ]
    return record


def _write_tested(archive: zipfile.ZipFile, tested: AxisEstimate, folder: str) -> dict[str, Any]:
    extras = {name: array for name, array in _pick(tested, _EXTRAS).items() if array is not None}
    record = _axis_record(tested.axis) | _pick(tested, ("method", "excess", "latent_weight"))
    record["extras"] = list(extras)
    return record | _write_statistics(archive, tested.statistics, folder, **extras)


def _axis_record(axis: Axis) -> dict[str, Any]:
    rank = None if axis.input_rank is None else axis.input_rank.tolist()
    return _pick(axis, _AXIS) | {"labels": encode_index(axis.labels), "input_rank": rank}


def _write_statistics(
    archive: zipfile.ZipFile, statistics: EdgeStatistics, folder: str, **arrays: Array
) -> dict[str, Any]:
    """Write the statistics and any further `arrays` under `folder`, and return their record."""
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
    """Return the state that `write` was given. Messages call the file `name`."""
    damaged = f"{name} is truncated or damaged, or is not a file of mggmfdr results"
    advice = "Copy it again, or fit and save again."
    with refusing_damage(damaged, advice), zipfile.ZipFile(file) as archive:
        info = archive.getinfo("header.json")
        if info.file_size > max(_SMALL_HEADER, _MOST_COMPRESSED * info.compress_size):
            raise Refusal.DAMAGED_FILE("its header is far too large")
        header = json.loads(archive.read(info))
        if header["format"] != FORMAT:
            raise Refusal.DAMAGED_FILE("another program's header")
        if header["version"] <= VERSION:
            check_header(header := upgraded(header))
            require_room(name, sum(member.file_size for member in archive.infolist()))
            reader = _read_comparison if "comparison" in header else _read_estimate
            result = reader(archive, header.get("comparison", header))
            correction = checked_correction(header["correction"])
            return result, correction, header["alpha"], header["joint_alpha"]
    raise Refusal.NEWER_FILE(
        f"{name} was saved by a newer mggmfdr ({header.get('written_by')}) in format version "
        f"{header['version']}; this is {__version__}, which reads up to {VERSION}. Upgrade mggmfdr."
    )


def _read_note(record: dict[str, Any]) -> Message:
    parts = [
        part if isinstance(part, str) else Advice(**part) if "option" in part else Term(**part)
        for part in record["parts"]
    ]
    return Message(record["code"], parts, record["axis"])


def _read_comparison(archive: zipfile.ZipFile, record: dict[str, Any]) -> Comparison:
    sets = [_read_estimate(archive, estimate) for estimate in record["sets"]]
    differences = [
        [_read_statistics(archive, test, tested.axis) for test in tests]
        for tests, tested in zip(record["axes"], sets[0].axes, strict=True)
    ]
    levels, notes = decode_index(record["levels"]), list(map(_read_note, record["notes"]))
    contrasts = np.array(record["contrasts"], dtype=float)
    fields = levels, contrasts, sets, differences, record["n_paired"], notes
    return Comparison(record["by"], *fields, record["on"], tuple(record["adjust"]))


def _read_estimate(archive: zipfile.ZipFile, record: dict[str, Any]) -> Estimate:
    record |= {
        x: tuple(record[x]) for x in ("covariates", "source", "relative", "latent", "course")
    }
    choices = tuple(Choice(**item) for item in record["choices"])
    axes = [_read_tested(archive, tested) for tested in record["axes"]]
    restrictions = [Restriction(**item) for item in record["restrictions"]]
    sizes = {tested.axis.key: tested.axis.size for tested in axes}
    for key, nodes, others in restrictions:
        if max(*nodes, *others) >= sizes.get(key, 0):
            raise Refusal.DAMAGED_FILE("it is restricted to nodes that it lacks")
        sizes[key] = len({*nodes, *others})
    return Estimate(
        **{name: record[name] for name in _FIT},
        preparation=Preparation(**{name: record[name] for name in _PREPARATION}, choices=choices),
        axes=axes,
        resampling=record["resampling"] and Resampling(**record["resampling"]),
        notes=list(map(_read_note, record["notes"])),
        untested=[
            Untested(_read_axis(item), item["position"], _read_note(item["reason"]))
            for item in record["untested"]
        ],
        series=record["series"] and SeriesFacts(**record["series"]),
        restrictions=restrictions,
        version=record["fitted_by"],
    )


def _read_arrays(
    archive: zipfile.ZipFile, record: dict[str, Any], **shapes: Sequence[int | None]
) -> Any:
    """Read the arrays of a record that have these names and shapes, and refuse any NaN.

    An older file may have them under other names.
    """
    folder, old = record["folder"], record.get("old_names", {})
    arrays = {
        name: _read_member(archive, f"{folder}{old.get(name, name)}.npy", shape)
        for name, shape in shapes.items()
    }
    if any(np.isnan(array.min(initial=0)) for array in arrays.values()):
        raise Refusal.DAMAGED_FILE(f"some numbers in {folder} are missing")
    return arrays


def _read_axis(record: dict[str, Any]) -> Axis:
    labels, rank = decode_index(record["labels"]), record.get("input_rank")
    rank = None if rank is None else np.array(rank, dtype=np.int64).reshape(len(labels))
    if labels.has_duplicates or not len(labels):
        raise Refusal.DAMAGED_FILE("its labels are absent, or repeat")
    return Axis(**{name: record[name] for name in _AXIS}, labels=labels, input_rank=rank)


def _read_tested(archive: zipfile.ZipFile, record: dict[str, Any]) -> AxisEstimate:
    axis = _read_axis(record)
    sizes = {x: axis.size if x in ("vif", "explained") else pairing(axis).count for x in _EXTRAS}
    arrays = _read_arrays(archive, record, **{name: [sizes[name]] for name in record["extras"]})
    statistics = _read_statistics(archive, record, axis)
    numbers = {name: record[name] for name in ("excess", "latent_weight")}
    return AxisEstimate(axis, record["method"], statistics, **arrays, **numbers)


def _read_statistics(
    archive: zipfile.ZipFile, record: dict[str, Any], axis: Axis
) -> EdgeStatistics:
    read, count = partial(_read_arrays, archive, record), pairing(axis).count
    if (tuning := record["tuning"]) is not None:
        grids = read(deltas=[None], lams=[None])
        tuning = Tuning(**tuning, **grids, **read(loss=[len(grids["deltas"]), None]))
    pairs = read(**{name: [count] for name in _pair_fields(record)})
    if not 0 <= pairs["pvalues"].min(initial=0) <= pairs["pvalues"].max(initial=1) <= 1:
        raise Refusal.DAMAGED_FILE(f"the p-values in {record['folder']} are out of range")
    df, has_errors = record["df_resid"], record["has_errors"]
    if count and df is not None and (tuning is not None or df <= (0 if has_errors else 1)):
        raise Refusal.DAMAGED_FILE(f"its field df_resid cannot be {df}")
    sketch = None
    if record["has_sketch"] and "old_names" in record:  # version 3
        arrays = read(sides=[None, 2 * axis.size], codes=[None, count], steps=[count])
        sketch = upgraded_sketch(**arrays, **read(noise=[len(arrays["sides"])]))
    elif record["has_sketch"]:
        arrays = read(node_sums=[None, 2 * axis.size], codes=[None, count], pair_scales=[count])
        rows, nodes = [len(arrays["codes"])], [len(arrays["node_sums"])]
        arrays |= read(node_loadings=nodes, row_scales=rows, row_shares=rows, row_loadings=[None])
        sketch = Sketch(**arrays)
    scalars = {name: record[name] for name in ("df_resid", "bulk")}
    return EdgeStatistics(**pairs, **scalars, tuning=tuning, sketch=sketch)


def _read_member(archive: zipfile.ZipFile, name: str, shape: Sequence[int | None]) -> Array:
    """Read an npy array from a zip archive, and verify its checksum.

    Before it is unpacked, its size must agree with its header, and it must
    hold numbers in the `shape`, in which None stands for any length.
    """
    with archive.open(name) as member:
        version = np.lib.format.read_magic(member)
        read_header = (
            np.lib.format.read_array_header_1_0
            if version == (1, 0)
            else np.lib.format.read_array_header_2_0
        )
        stored, _, dtype = read_header(member)
        size = member.tell() + math.prod(stored) * dtype.itemsize
        if not dtype.hasobject and size != archive.getinfo(name).file_size:
            raise Refusal.DAMAGED_FILE(f"the header of {name} does not match its size")
        fits = len(shape) == len(stored) and all(map(_allows, shape, stored))
        if not fits or dtype.kind not in "if":
            raise Refusal.DAMAGED_FILE(f"{name} does not match the labels")
        member.seek(0)
        values = np.lib.format.read_array(member, allow_pickle=False)
        member.read()  # the checksum is compared only at the member's end
    return values


def _allows(wanted: int | None, length: int) -> bool:
    return wanted in (None, length)
