"""Where the nodes of a graph are drawn."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import listed
from mggmfdr._storage.export import effect_column, to_networkx
from mggmfdr._support import checks
from mggmfdr._typing import Array

_MOST_ON_A_CIRCLE = 40
_MOST_WITH_LONE_NODES = 150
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

    @classmethod
    def of(
        cls, labels: pd.Index, edges: pd.DataFrame, pos: Any, ordered: bool | None = None
    ) -> "Layout":
        """Take the positions given, or else choose some that suit the nodes and their edges."""
        size = len(labels)
        if isinstance(pos, Layout):
            return pos
        if pos is not None:
            return _given(labels, pos)
        if "lag" in edges:  # a node's own lag says nothing of its place, and a line has no arrows
            edges, ordered = edges[edges["source"] != edges["target"]], False
        if ordered or (ordered is None and size > _MOST_ON_A_CIRCLE and _is_ordered(labels, edges)):
            return cls(labels, _line(size), "line")
        if (places := map_positions(labels)) is not None:
            return cls(labels, places, "map", ("Longitude", "Latitude"))
        if size <= _MOST_ON_A_CIRCLE:
            return cls(labels, _circle(size), "circle")
        return cls(labels, _packed_components(size, edges), "free")

    def frame(self) -> pd.DataFrame:
        """Return the positions as `of` takes them."""
        columns = list(self.coordinates) if self.kind == "map" else ["x", "y"]
        return pd.DataFrame(self.points, self.labels.copy(), columns)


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


def _is_ordered(labels: pd.Index, edges: pd.DataFrame) -> bool:
    """Recognise times and the like; or numbered nodes whose edges mostly join near neighbours."""
    if are_times(labels):
        return True
    numbered = all(
        re.fullmatch(r"\D{0,8}-?\d+(\.\d+)?", str(label)) for label in labels[:: len(labels) // 40]
    )
    lags = (edges["target"] - edges["source"]).abs()
    return bool(numbered and len(edges) >= 10 and lags.median() <= 2)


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


def _packed_components(size: int, edges: pd.DataFrame) -> Array:
    """Lay out each connected component by itself, and shelve them from large to small."""
    networkx = checks.optional_module("networkx", extra="plot", purpose="Laying out a graph")
    graph = to_networkx(range(size), edges)
    if size > _MOST_WITH_LONE_NODES and len(edges):
        graph.remove_nodes_from(list(networkx.isolates(graph)))
    # Strong edges are short, so that a few weak ones do not pull the clusters together.
    strongest = max(edges[effect_column(edges)].abs().max(), 1e-9) if len(edges) else 1.0
    for _, _, edge in graph.edges(data=True):
        edge["length"] = 1 / np.sqrt(max(edge["weight"] / strongest, 0.15))

    components = sorted(map(sorted, networkx.connected_components(graph)), key=len, reverse=True)
    width = max(1.25 * np.sqrt(len(components[0])), np.ceil(np.sqrt(len(graph))) + 1e-9)
    points, x, top, height = np.full((size, 2), np.nan), 0.0, 0.0, 0.0
    for nodes in components:
        local = np.zeros((1, 2))
        if len(nodes) > 1:
            part = graph.subgraph(nodes)
            if len(nodes) <= 500:
                layout = networkx.kamada_kawai_layout(part, weight="length")
            else:
                layout = networkx.spring_layout(part, seed=0)
            local = np.array([layout[node] for node in nodes])
            local = local @ np.linalg.eigh(np.cov(local.T))[1][:, ::-1]  # the long way across
            # Each node gets about a unit of area; small components less, to set them apart.
            side = np.sqrt(len(nodes)) * (1.25 if nodes is components[0] else 1.0) - 0.7
            local = (local - local.min(axis=0)) * side / np.ptp(local, axis=0).max()
        across, down = local.max(axis=0) + 1
        if x and x + across > width:
            x, top, height = 0.0, top - height, 0.0
        points[nodes] = (x, top) + local * (1, -1)
        x, height = x + across, max(height, down)
    return points
