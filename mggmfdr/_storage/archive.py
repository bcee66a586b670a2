"""The saved-results file: a zip archive of ``header.json`` and npy arrays.

The header has `format`, `version`, the options, the sample sizes and their `tallies`, the
jackknife's clusters, the `choices` of the fit, each with its option, value and reason, and the
notes made while fitting, each with its code, axis and parts.
Its list `axes` gives each axis's key, labels, estimator and tuning,
and the `folder` of its arrays. The list `untested` gives the other axes, each with the reason.
The archive's checksums show any damage, and its size is checked before it is unpacked.

The arrays `tvalues`, `pvalues`, `partial_correlation` and the standard `errors` of Fisher's z run
above the diagonal, row by row. So do the plain `correlations`, which are kept where the partial
ones do not determine them. The others are `vif`, the tuning's `deltas`, `lams` and `loss`, and the
attributes of the jackknife's `Sketch`. An axis with `lags` has its pairs by lag, source and target,
and also their `coefficients`.

A comparison's header has the key `comparison` instead. That holds the levels, such a record for
each of the `groups`, the `contrasts`, and for each of the `axes` a record of each contrast's tests.
A regression also has `on`.

The format is a promise to users, and the records' fields are saved under their own names. To change
any, raise `VERSION`, teach `upgraded` the older header, and add a file
of the new version beside the old one in the tests.
"""

import json
import zipfile
from collections.abc import Iterable
from dataclasses import asdict, fields
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from mggmfdr._inference.clusters import Resampling
from mggmfdr._inference.pairs import pairing
from mggmfdr._inference.records import (
    AxisEstimate,
    Comparison,
    Estimate,
    Restriction,
    SeriesFacts,
    Untested,
    estimates_of,
)
from mggmfdr._inference.sketch import Sketch
from mggmfdr._inference.statistics import EdgeStatistics, Tuning
from mggmfdr._inference.tally import Tally
from mggmfdr._input.files.binary import refusing_damage, require_room
from mggmfdr._input.labelled import Axis
from mggmfdr._prepare.prepare import Preparation
from mggmfdr._storage.label_codec import decode_index, encode_index
from mggmfdr._storage.upgrade import upgraded, upgraded_sketch
from mggmfdr._support import checks
from mggmfdr._typing import Array
from mggmfdr._version import __version__
from mggmfdr.messages import Advice, Choice, Message, Refusal, Term
from mggmfdr.options import checked_correction

FORMAT, VERSION = "mggmfdr-results", 6
# The attributes that are saved, each under its own name.
_FIT = ("method", "cov_type", "nobs", "effective_nobs", "design_effect", "ignored_groups")
_AXIS = ("key", "noun", "title", "graph", "lags")
_EXTRAS = ("vif", "correlations", "coefficients", "explained")
_CHOICE = ("delta", "lam", "variance_correction")
# P-values are kept because SciPy's last digits vary, and could move a pair across the level.
_PAIRS = ("tvalues", "pvalues", "partial_correlation")
_GRIDS = ("deltas", "lams", "loss")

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
    record["tallies"] = list(map(vars, comparison.tallies))
    record["contrasts"] = comparison.contrasts.tolist()
    record["axes"] = [
        [_write_statistics(archive, test, f"contrast{j}/axis{k}/") for j, test in enumerate(tests)]
        for k, tests in enumerate(comparison.differences)
    ]
    return record


def _write_estimate(archive: zipfile.ZipFile, estimate: Estimate, folder: str) -> dict[str, Any]:
    """Write an estimate's arrays under `folder`, and return its record for the header."""
    record = _pick(estimate, _FIT) | asdict(estimate.preparation)
    record["resampling"] = estimate.resampling and vars(estimate.resampling)
    record["notes"] = list(map(_note_record, estimate.notes))
    record["fitted_by"], record["tallies"] = estimate.version, list(map(vars, estimate.tallies))

    record["restrictions"] = [x._asdict() for x in estimate.restrictions]
    record["series"] = estimate.series and vars(estimate.series)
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
    record = _axis_record(tested.axis) | _pick(tested, ("method", "latent_weight"))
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
    arrays |= vars(statistics.sketch) if statistics.sketch else {}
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
        require_room(name, sum(member.file_size for member in archive.infolist()))
        header = json.loads(archive.read("header.json"))
        if header["format"] != FORMAT:
            raise Refusal.DAMAGED_FILE("another program's header")
        if header["version"] <= VERSION:
            header = upgraded(header)
            reader = _read_comparison if "comparison" in header else _read_estimate
            result = reader(archive, header.get("comparison", header))
            correction = checked_correction(header["correction"])
            if not estimates_of(result)[0].axes:
                raise Refusal.DAMAGED_FILE("it has no network")
            return result, correction, checks.level("alpha", header["alpha"]), header["joint_alpha"]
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
    groups = [_read_estimate(archive, estimate) for estimate in record["sets"]]
    differences = [
        [_read_statistics(archive, test, tested.axis) for test in tests]
        for tests, tested in zip(record["axes"], groups[0].axes, strict=True)
    ]
    levels, notes = decode_index(record["levels"]), list(map(_read_note, record["notes"]))
    contrasts = np.array(record["contrasts"], dtype=float)
    fields = levels, contrasts, groups, differences, record["n_paired"], notes
    tallies = [Tally(**item) for item in record["tallies"]]
    return Comparison(record["by"], *fields, record["on"], tuple(record["adjust"]), tallies)


def _read_estimate(archive: zipfile.ZipFile, record: dict[str, Any]) -> Estimate:
    record["choices"] = [Choice(**item) for item in record["choices"]]
    done: dict[str, Any] = {
        x.name: tuple(y) if isinstance(y := record[x.name], list) else y
        for x in fields(Preparation)
    }
    return Estimate(
        **{name: record[name] for name in _FIT},
        preparation=Preparation(**done),
        axes=[_read_tested(archive, tested) for tested in record["axes"]],
        resampling=record["resampling"] and Resampling(**record["resampling"]),
        notes=list(map(_read_note, record["notes"])),
        untested=[
            Untested(_read_axis(item), item["position"], _read_note(item["reason"]))
            for item in record["untested"]
        ],
        series=record["series"] and SeriesFacts(**record["series"]),
        restrictions=[Restriction(**item) for item in record["restrictions"]],
        version=record["fitted_by"],
        tallies=[Tally(**item) for item in record["tallies"]],
    )


def _read_arrays(archive: zipfile.ZipFile, record: dict[str, Any], names: Iterable[str]) -> Any:
    """Read some arrays of a record. An older file may have them under other names."""
    arrays, old = {}, record.get("old_names", {})
    for name in names:
        with archive.open(f"{record['folder']}{old.get(name, name)}.npy") as member:
            arrays[name] = np.lib.format.read_array(member, allow_pickle=False)
            member.read()  # the checksum is compared only at the member's end
    return arrays


def _read_axis(record: dict[str, Any]) -> Axis:
    labels, rank = decode_index(record["labels"]), record.get("input_rank")
    rank = None if rank is None else np.array(rank, dtype=np.int64).reshape(len(labels))
    return Axis(**{name: record[name] for name in _AXIS}, labels=labels, input_rank=rank)


def _read_tested(archive: zipfile.ZipFile, record: dict[str, Any]) -> AxisEstimate:
    axis, arrays = _read_axis(record), _read_arrays(archive, record, record["extras"])
    statistics, weight = _read_statistics(archive, record, axis), record["latent_weight"]
    return AxisEstimate(axis, record["method"], statistics, **arrays, latent_weight=weight)


def _read_statistics(
    archive: zipfile.ZipFile, record: dict[str, Any], axis: Axis
) -> EdgeStatistics:
    read, sketch = partial(_read_arrays, archive, record), None
    pairs, tuning = read(_pair_fields(record)), record["tuning"]
    if any(x.shape != (pairing(axis).count,) for x in pairs.values()):
        raise Refusal.DAMAGED_FILE("its statistics do not match its labels")
    if record["has_sketch"] and "old_names" in record:  # version 3
        sketch = upgraded_sketch(**read(["sides", "codes", "steps", "noise"]))
    elif record["has_sketch"]:
        sketch = Sketch(**read(x.name for x in fields(Sketch)))
    scalars = {name: record[name] for name in ("df_resid", "bulk")}
    return EdgeStatistics(
        **pairs, **scalars, tuning=tuning and Tuning(**tuning, **read(_GRIDS)), sketch=sketch
    )
