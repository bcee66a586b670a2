"""Positions for the nodes of a graph: the user's, a circle, a line, a map or a spring layout."""

import importlib.util
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._support import checks
from mggmfdr._typing import Array
from mggmfdr.labels import are_times, listed, map_positions
from mggmfdr.messages import Refusal, optional_module

_LAYOUTS = ("spring", "circle", "line")

# The spring layout.
_MAX_WITH_ISOLATED_NODES = 150  # a larger graph is drawn without the nodes that have no edge
_MAX_KAMADA_KAWAI = 500  # nodes in a component, beyond which Kamada and Kawai's layout is slow
_MIN_STRENGTH = 0.1  # relative to the strongest edge; it caps the length of weak edges
_MIN_GAP = 0.6  # between nodes, which have about a unit of area each


@dataclass(frozen=True, eq=False)
class Placement:
    """The positions of a graph's nodes.

    Attributes
    ----------
    labels : Index
        The nodes' labels.
    points : ndarray of shape (n_nodes, 2)
        Each node's (x, y); NaN for a node that is not drawn.
    kind : {"circle", "line", "free", "map"}
        Only a map's coordinates have a meaning. A spring layout is "free".
    coordinates : (str, str)
        The names of a map's x and y axes.
    """

    labels: pd.Index
    points: Array
    kind: str
    coordinates: tuple[str, str] = ("", "")

    def frame(self) -> pd.DataFrame:
        """Return the positions as a DataFrame that can be passed back as `pos`."""
        columns = list(self.coordinates) if self.kind == "map" else ["x", "y"]
        return pd.DataFrame(self.points, self.labels.copy(), columns)


@dataclass(frozen=True, eq=False)
class PlacementOptions:
    """The user's options for positioning nodes, each None if it was not given.

    Attributes
    ----------
    pos : DataFrame, mapping or array_like
        Each node's (x, y).
    kind : {"spring", "circle", "line"}
        The option `layout`.
    ordered : bool
        Whether the nodes have a natural order, and so belong on a line.
    """

    pos: Any = None
    kind: str | None = None
    ordered: bool | None = None

    def layout(self, labels: pd.Index, ends: Array, effects: Array, undirected: bool) -> Placement:
        """Return the layout that the options ask for, or else one that suits the graph.

        `ends` has the two nodes of each edge, of shape (n_edges, 2), and `effects` their weights.
        """
        if self.kind is not None and (self.pos is not None or self.ordered is not None):
            raise Refusal.BAD_OPTION("Give layout without pos or ordered, which also place nodes.")
        if self.pos is not None:
            return _layout_from_pos(labels, self.pos)
        links = ends[:, 0] != ends[:, 1]  # a self-loop says nothing about a node's position
        kind, size = self.kind or self._default_kind(labels, ends[links], undirected), len(labels)
        if kind == "map" and self.kind is None and (places := map_positions(labels)) is not None:
            return Placement(labels, places, "map", ("Longitude", "Latitude"))
        if checks.choice("layout", kind, _LAYOUTS) == "spring":
            return Placement(labels, _spring_layout(size, ends[links], effects[links]), "free")
        if kind == "line" and not undirected:
            raise Refusal.BAD_OPTION("A line has no room for a temporal network's arrows.")
        return Placement(labels, (_line if kind == "line" else _circle)(size), kind)

    def _default_kind(self, labels: pd.Index, ends: Array, undirected: bool) -> str:
        """Choose among "line", "map", "circle" and "spring" when no layout is named."""
        small, ordered = len(labels) <= MOST_LARGE_NODES, self.ordered
        if undirected and ordered is None:
            ordered = not small and _is_ordered(labels, ends)
        if undirected and ordered:
            return "line"
        if map_positions(labels) is not None:
            return "map"
        plain = len(labels) <= 3 or not len(ends) or importlib.util.find_spec("networkx") is None
        return "circle" if small and plain else "spring"


def _layout_from_pos(labels: pd.Index, pos: Any) -> Placement:
    """Check the user's positions, and return them as a layout.

    A DataFrame with the columns x and y is taken to come from `Placement.frame`: it may hold NaN,
    and a circle or a line is recognised again. Any other positions are drawn as a map.
    """
    names = [str(name) if isinstance(name, str) else "" for name in getattr(pos, "columns", "  ")]
    if isinstance(pos, pd.DataFrame):
        pos = dict(zip(pos.index, pos.to_numpy(), strict=True))
    if isinstance(pos, Mapping):
        absent = [label for label in labels if label not in pos]
        if absent:
            raise Refusal.BAD_OPTION(f"pos has no position for {listed(absent)}.")
        pos = [pos[label] for label in labels]
    points, saved = np.array(pos, dtype=float), names == ["x", "y"]
    valid = np.isfinite(points) | saved & np.isnan(points)
    if points.shape != (len(labels), 2) or not valid.all():
        raise Refusal.BAD_OPTION(
            f"pos must give a finite (x, y) for each of the {len(labels)} nodes."
        )
    for kind, make_points in (("circle", _circle), ("line", _line)):
        if saved and np.array_equal(points, make_points(len(labels))):
            return Placement(labels, points, kind)
    return Placement(
        labels, points, "free" if saved else "map", (names[0].strip(), names[1].strip())
    )


def _is_ordered(labels: pd.Index, ends: Array) -> bool:
    """Say whether the nodes are times, or are numbered and mostly joined to near neighbours."""
    if are_times(labels):
        return True
    # Labels such as "t12" or "0.5", judged from an evenly spaced sample.
    numbered = all(
        re.fullmatch(r"\D{0,8}-?\d+(\.\d+)?", str(label)) for label in labels[:: len(labels) // 40]
    )
    return bool(numbered and len(ends) >= 10 and np.quantile(np.ptp(ends, axis=1), 0.75) <= 3)


def _line(size: int) -> Array:
    return np.column_stack([np.arange(size), np.zeros(size)])


def _circle(size: int) -> Array:
    """Return `size` points on the unit circle, clockwise from the top."""
    angles = np.pi / 2 - 2 * np.pi * np.arange(size) / size
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _spring_layout(size: int, ends: Array, effects: Array) -> Array:
    """Return positions of shape (size, 2) in which strongly joined nodes lie close together.

    Each connected component is laid out separately. The components are then packed in rows, from
    the largest to the smallest. Nodes that are left out have NaN.
    """
    networkx = optional_module("networkx", extra="plot", purpose="Laying out a network")
    graph = networkx.empty_graph(size if size <= _MAX_WITH_ISOLATED_NODES or not len(ends) else 0)
    strengths = np.abs(effects) / np.abs(effects).max(initial=1e-9)
    # Weakest first, so that the stronger of two edges between the same nodes replaces the other.
    for k in np.argsort(strengths, kind="stable"):
        length = 1 / np.sqrt(max(strengths[k], _MIN_STRENGTH))
        graph.add_edge(*ends[k].tolist(), weight=strengths[k], length=length)

    components = sorted(map(sorted, networkx.connected_components(graph)), key=len, reverse=True)
    row_width = max(1.25 * np.sqrt(len(components[0])), np.ceil(np.sqrt(len(graph))) + 1e-9)
    points, x, top, row_height = np.full((size, 2), np.nan), 0.0, 0.0, 0.0
    for nodes in components:
        # Small components get less room for each node, which sets them apart.
        side = np.sqrt(len(nodes)) * (1.25 if nodes is components[0] else 1.0) - 0.7
        local = _component_xy(networkx, graph, nodes, side) if len(nodes) > 1 else np.zeros((1, 2))
        box_width, box_height = local.max(axis=0) + 1
        if x and x + box_width > row_width:
            x, top, row_height = 0.0, top - row_height, 0.0
        points[nodes] = (x, top) + local * (1, -1)
        x, row_height = x + box_width, max(row_height, box_height)
    return _spread_evenly(points, ends, strengths) if size <= MOST_LARGE_NODES else points


def _spread_evenly(xy: Array, ends: Array, strengths: Array) -> Array:
    """Move the nodes until they fill a square, clear of each other and of the edges.

    Strong edges stay short, so that clusters still show.
    """
    xy = (xy - xy.min(axis=0)) / np.ptp(xy, axis=0).clip(1e-9)
    size = len(points := xy @ [1, 1j] + 0.01 * np.exp(1j * np.arange(len(xy))))
    springs = np.zeros((size, size))
    np.maximum.at(springs, (ends[:, 0], ends[:, 1]), strengths)
    springs = np.maximum(springs, springs.T)
    springs /= 3 * springs.sum(axis=1, keepdims=True).clip(2)
    ends, gap = np.unique(np.sort(ends, axis=1), axis=0), 1 / np.sqrt(size)
    is_end = (ends[:, :, None] == np.arange(size)).any(axis=1)
    for share in np.linspace(0.5, 1.6, 150).clip(max=1):
        offsets = points[:, None] - points
        stretches = share * gap / np.abs(offsets).clip(1e-9) - 1
        moves = (offsets * stretches * np.where(stretches > 0, 1 / 3, springs * (share < 1))).sum(
            axis=1
        )
        # The offset of each node from the nearest point of each edge.
        starts, spans = points[ends[:, :1]], np.diff(points[ends], axis=1)
        offsets = points - starts - ((points - starts) / spans).real.clip(0, 1) * spans
        pushes = offsets * (0.5 * gap / np.abs(offsets).clip(1e-9) - 1).clip(0) * ~is_end
        points = points + moves + pushes.sum(axis=0) / max(4, 2 * len(ends) / size)
        points = points.real.clip(0, 1) + 1j * points.imag.clip(0, 1)
    return as_xy(points)


def _component_xy(networkx: Any, graph: Any, nodes: list[int], side: float) -> Array:
    """Return positions for the connected `nodes`, about `side` wide and with minimum (0, 0)."""
    subgraph = graph.subgraph(nodes)
    if len(nodes) > _MAX_KAMADA_KAWAI:
        layout = networkx.spring_layout(subgraph, seed=0)
    else:
        lengths = networkx.floyd_warshall_numpy(subgraph, nodes, weight="length")
        # Classical scaling is a start that does not depend on the order of the nodes.
        centring = np.eye(len(nodes)) - 1 / len(nodes)
        start = np.linalg.eigh(centring @ lengths**2 @ centring)[1][:, :2]
        start += np.random.default_rng(0).normal(0, 0.01, start.shape)
        layout = networkx.kamada_kawai_layout(
            subgraph, pos=dict(zip(nodes, start * lengths.max(), strict=True)), weight="length"
        )
    points = np.array([layout[node] for node in nodes])
    points = points @ np.linalg.eigh(np.cov(points.T))[1][:, ::-1]  # the principal axis is x
    points *= side / np.ptp(points, axis=0).max()
    # Push apart nodes that are too close. Each step takes quadratic time and memory.
    for _ in range(30 if len(nodes) <= _MAX_KAMADA_KAWAI else 0):
        offsets = points[:, None] - points
        gaps = np.linalg.norm(offsets, axis=2, keepdims=True) + 1e-9
        points += (offsets / gaps * np.maximum(_MIN_GAP - gaps, 0)).sum(axis=1) / 3
    return points - points.min(axis=0)


# --------------------------------------------------------------------------------------------------
# The shapes in a drawn network: how large its nodes are, and how its edges pass between them.
#
# Points are complex numbers in data units, so that a figure looks the same at any size.

MOST_LARGE_NODES = 40
# A panel as wide as a journal's column has room for so many characters of 6-point type.
_CHARACTERS = 70
_LARGEST_RADIUS = 0.085  # as a share of the layout's extent
_BEND = 0.17  # the step between the curvatures that are tried
_ALONG = np.linspace(0, 1, 41)
_LOOP, _LOOP_CENTRE = 0.5, 1.2  # in radii of the node


def node_radius(points: Array, extent: float, is_circle: bool) -> float:
    """Return the radius of nodes that leave room for the edges between them."""
    gaps = np.abs(points[:, None] - points)[~np.eye(len(points), dtype=bool)]
    return min((0.42 if is_circle else 0.36) * gaps.min(initial=np.inf), _LARGEST_RADIUS * extent)


def capacity(radius: float, extent: float) -> int:
    """Return how many characters can be read across a node."""
    return round(_CHARACTERS * 2 * radius / (extent + 2 * radius))


def wrapped(text: str, width: int) -> str | None:
    """Put a label on at most two lines of this `width`, or return None if it is too long."""
    breaks = [
        (text[: m.start()], text[m.end() :]) for m in re.finditer(r"(?<=\S)[ _]+(?=\S)", text)
    ]
    best = min(breaks, key=lambda lines: max(map(len, lines)), default=None)
    if best and len(text) > min(width, 7) and max(map(len, best)) <= width:
        return "\n".join(best)
    if len(text) <= width:
        return text
    half = len(text) // 2
    return f"{text[:half]}-\n{text[half:]}" if 5 <= width > half and text.isalpha() else None


def edge_paths(points: Array, ends: Array, lags: Array | None, radius: float) -> list[Array]:
    """Return a curve for each edge, which bends round any node in its way.

    Arrows, which have `lags`, stop at the nodes' rims. One from a node to itself is a loop.
    """
    present = {(source, target) for source, target in ends.tolist()}
    visible, paths = points[~np.isnan(points)], dict[int, Array]()
    low, high = as_xy(visible).min(axis=0) - radius, as_xy(visible).max(axis=0) + radius
    for k, (source, target) in enumerate(ends.tolist()):
        start, stop = points[source], points[target]
        if source == target:
            continue
        # Opposite arrows, and later lags, must lie apart.
        least = 0 if lags is None else 0.2 * (lags[k] - 1 + ((target, source) in present))
        bends = least + _BEND * np.array(
            [0, 1, 2, 3, -0.7, -5] if least else [0, 1, -1, 2, -2, 3, -3]
        )
        bends = bends[: 1 if len(visible) > MOST_LARGE_NODES else None, None]
        curves = start + (stop - start) * (_ALONG - 2j * bends * _ALONG * (1 - _ALONG))
        others = visible[(visible != start) & (visible != stop)]
        gaps = np.abs(curves[:, :, None] - others).min(axis=1)
        outside = np.maximum(low - as_xy(curves), as_xy(curves) - high).max(axis=(1, 2)).clip(0)
        # Passing close to a node is bad, and touching one or leaving the frame is worse.
        costs = ((1.25 * radius - gaps).clip(0) + 4 * (radius - gaps).clip(0)).sum(axis=1)
        curve = curves[np.argmin(costs + 5 * outside + 0.3 * radius * np.abs(bends[:, 0]))]
        paths[k] = curve if lags is None else _trimmed(_trimmed(curve, radius)[::-1], radius)[::-1]
    obstacles = np.concatenate([visible, *paths.values()])
    for k in np.flatnonzero(ends[:, 0] == ends[:, 1]).tolist():
        paths[k] = _loop(points[ends[k, 0]], radius, obstacles)
        obstacles = np.append(obstacles, paths[k])
    return [paths[k] for k in range(len(ends))]


def _trimmed(curve: Array, length: float) -> Array:
    """Cut a curve where it is last so far from its end. A curve too short for that is halved."""
    distances = np.abs(curve - curve[-1])
    length = min(length, 0.6 * distances.max())
    last = np.flatnonzero(distances >= length)[-1]
    share = (distances[last] - length) / (distances[last] - distances[last + 1] or 1)
    return np.append(curve[: last + 1], curve[last] + share * (curve[last + 1] - curve[last]))


def _loop(centre: complex, radius: float, obstacles: Array) -> Array:
    """Return a loop on the side of a node where there is most room."""
    directions = np.exp(2j * np.pi * np.arange(16) / 16) * 1j
    near = obstacles[(np.abs(obstacles - centre) > 0) & (np.abs(obstacles - centre) < 5 * radius)]
    room = np.abs(centre + 1.5 * radius * directions[:, None] - near).min(axis=1, initial=np.inf)
    # The loop meets the rim at this angle from its own far side.
    reach = np.arccos((1 - _LOOP_CENTRE**2 - _LOOP**2) / (2 * _LOOP_CENTRE * _LOOP))
    arc = _LOOP_CENTRE + _LOOP * np.exp(1j * np.linspace(reach, -reach, len(_ALONG)))
    return centre + radius * directions[room.argmax()] * arc


def with_heads(paths: Sequence[Array], sizes: Array) -> tuple[list[Array], list[Array]]:
    """Return the shafts of arrows, and the corners of heads of these `sizes`."""
    shafts, heads = [], []
    for path, size in zip(paths, sizes, strict=True):
        shafts.append(shaft := _trimmed(path, 0.8 * size))
        back = (shaft[-1] - path[-1]) / 0.8
        heads.append(path[-1] + back * np.array([0, 1 + 0.45j, 1 - 0.45j]))
    return shafts, heads


def as_xy(points: Array) -> Array:
    """Return complex points with a last axis of (x, y)."""
    return np.stack([points.real, points.imag], axis=-1)
