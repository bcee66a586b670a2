"""Where the nodes of a graph are drawn."""

import importlib.util
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import listed
from mggmfdr._plots.springs import packed_components
from mggmfdr._support import checks
from mggmfdr._typing import Array

_MOST_SMALL = 40
_LAYOUTS = ("spring", "circle", "line")
_TIMES = ("floating", "datetime64", "datetime", "date", "period", "timedelta64")


@dataclass(frozen=True, eq=False)
class Layout:
    """The `points` of the `labels`, which are NaN for a node that is not drawn.

    The `kind` is "circle", "line", "free", or "map" if the two `coordinates` mean something.
    """

    labels: pd.Index
    points: Array
    kind: str
    coordinates: tuple[str, str] = ("", "")

    def frame(self) -> pd.DataFrame:
        """Return the positions as `pos` takes them."""
        columns = list(self.coordinates) if self.kind == "map" else ["x", "y"]
        return pd.DataFrame(self.points, self.labels.copy(), columns)


@dataclass(frozen=True, eq=False)
class Placing:
    """The options that say where nodes go."""

    pos: Any = None
    kind: str | None = None
    ordered: bool | None = None

    def layout(self, labels: pd.Index, ends: Array, effects: Array, undirected: bool) -> Layout:
        """Take the positions given, or else choose some that suit the nodes and their edges."""
        if self.kind is not None and (self.pos is not None or self.ordered is not None):
            raise Refusal.BAD_OPTION("Give layout without pos or ordered, which also place nodes.")
        if self.pos is not None:
            return _given(labels, self.pos)
        links = ends[:, 0] != ends[:, 1]  # a node's own lag says nothing of its place
        kind, size = self.kind or self._suited(labels, ends[links], undirected), len(labels)
        if kind == "map" and self.kind is None and (places := map_positions(labels)) is not None:
            return Layout(labels, places, "map", ("Longitude", "Latitude"))
        if checks.choice("layout", kind, _LAYOUTS) == "spring":
            return Layout(labels, packed_components(size, ends[links], effects[links]), "free")
        if kind == "line" and not undirected:
            raise Refusal.BAD_OPTION("A line has no room for a lagged graph's arrows.")
        return Layout(labels, (_line if kind == "line" else _circle)(size), kind)

    def _suited(self, labels: pd.Index, ends: Array, undirected: bool) -> str:
        small, ordered = len(labels) <= _MOST_SMALL, self.ordered
        if undirected and (not small and _is_ordered(labels, ends) if ordered is None else ordered):
            return "line"
        if map_positions(labels) is not None:
            return "map"
        plain = len(labels) <= 3 or not len(ends) or importlib.util.find_spec("networkx") is None
        return "circle" if small and plain else "spring"


def _given(labels: pd.Index, pos: Any) -> Layout:
    names = [str(name) if isinstance(name, str) else "" for name in getattr(pos, "columns", "  ")]
    if isinstance(pos, pd.DataFrame):
        pos = dict(zip(pos.index, pos.to_numpy(), strict=True))
    if isinstance(pos, Mapping):
        absent = [label for label in labels if label not in pos]
        if absent:
            raise Refusal.BAD_OPTION(f"pos has no position for {listed(absent)}.")
        pos = [pos[label] for label in labels]
    points, own = np.array(pos, dtype=float), names == ["x", "y"]
    if points.shape != (len(labels), 2) or not (np.isfinite(points) | own & np.isnan(points)).all():
        raise Refusal.BAD_OPTION(
            f"pos must give a finite (x, y) for each of the {len(labels)} nodes."
        )
    for kind, usual in (("circle", _circle), ("line", _line)):
        if own and np.array_equal(points, usual(len(labels))):
            return Layout(labels, points, kind)
    return Layout(labels, points, "free" if own else "map", (names[0].strip(), names[1].strip()))


def are_times(labels: pd.Index) -> bool:
    """Say whether the labels are times, or other measurements, and are in increasing order."""
    measured = getattr(labels, "ordered", False) or labels.inferred_type in _TIMES
    return bool(measured and labels.is_monotonic_increasing)


def _is_ordered(labels: pd.Index, ends: Array) -> bool:
    """Recognise times and the like; or numbered nodes whose edges mostly join near neighbours."""
    if are_times(labels):
        return True
    numbered = all(
        re.fullmatch(r"\D{0,8}-?\d+(\.\d+)?", str(label)) for label in labels[:: len(labels) // 40]
    )
    return bool(numbered and len(ends) >= 10 and np.quantile(np.ptp(ends, axis=1), 0.75) <= 3)


def map_positions(labels: pd.Index) -> Array | None:
    """Return (longitude, latitude), if those are the two keys of the nodes."""
    found = [
        labels.get_level_values(level)
        for pattern in ("lon|long|longitude|lng", "lat|latitude")
        for level, name in enumerate(labels.names)
        if re.fullmatch(pattern, str(name), re.IGNORECASE)
    ]
    if len(found) != 2 or labels.nlevels != 2:
        return None
    points = np.column_stack([pd.to_numeric(key, errors="coerce") for key in found])
    return points if np.isfinite(points).all() else None


def _line(size: int) -> Array:
    return np.column_stack([np.arange(size), np.zeros(size)])


def _circle(size: int) -> Array:
    angles = np.pi / 2 - 2 * np.pi * np.arange(size) / size
    return np.column_stack([np.cos(angles), np.sin(angles)])
