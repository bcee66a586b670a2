"""Positions for the nodes of a graph: the user's, a circle, a line, a map or a spring layout."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._support import checks
from mggmfdr._typing import Array
from mggmfdr.labels import are_times, listed, map_positions
from mggmfdr.messages import Refusal

_LAYOUTS = ("spring", "circle", "line")

# The spring layout.
MOST_WITH_LONE_NODES = 150  # a larger graph is drawn without the nodes that have no edge
_STEPS, _MOST_REPELLING = 300, 400  # of the layout; and the nodes that stand for all in each
_PULL, _GRAVITY = 3.0, 0.25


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

    def layout(
        self, labels: pd.Index, ends: Array, effects: Array, ties: Array | None, undirected: bool
    ) -> Placement:
        """Return the layout that the options ask for, or else one that suits the graph.

        `ends` has the two nodes of each edge, of shape (n_edges, 2), and `effects` their weights.
        `ties` are those of `ties_of`, unless the graph is large.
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
            return Placement(
                labels, _spring_layout(size, ends[links], effects[links], ties), "free"
            )
        if kind == "line" and not undirected:
            raise Refusal.BAD_OPTION("A line has no room for a temporal network's arrows.")
        return Placement(labels, (_line if kind == "line" else _circle)(size), kind)

    def _default_kind(self, labels: pd.Index, ends: Array, undirected: bool) -> str:
        """Choose among "line", "map", "circle" and "spring" when no layout is named."""
        ordered = _is_ordered(labels, ends) if self.ordered is None else self.ordered
        if undirected and ordered:
            return "line"
        if map_positions(labels) is not None:
            return "map"
        return "circle" if len(labels) <= 3 else "spring"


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
    """Say whether the nodes lie on a scale, or are many numbered ones joined to neighbours."""
    if len(labels) <= MOST_LARGE_NODES or are_times(labels):
        return len(labels) > 3 and are_times(labels)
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


def ties_of(estimates: Array) -> Array:
    """Return how closely each two nodes belong together, from a square matrix of all `estimates`.

    Paths of two steps count too. They add up within a cluster of weak links, while noise cancels.
    """
    links = (estimates + estimates.T) * (1 - np.eye(len(estimates)))
    links /= max(np.abs(np.linalg.eigvalsh(links)).max(), 1e-300)
    ties = (links + links @ links) ** 2 * (1 - np.eye(len(links)))
    return ties / max(ties.max(), 1e-300)


def _spring_layout(size: int, ends: Array, effects: Array, ties: Array | None) -> Array:
    """Return positions of shape (size, 2), by Fruchterman and Reingold's (1991) forces.

    All nodes repel each other, and springs join the ends of the edges and of any `ties`. Without
    ties, the nodes that have no edge are left out, and have NaN.
    """
    strengths = np.abs(effects) / np.abs(effects).max(initial=1e-9)
    nodes = np.unique(ends) if ties is None and len(ends) else np.arange(size)
    count, first, second = len(nodes), *nodes.searchsorted(ends.T)
    weights = (0.3 + 0.7 * strengths) / 6
    if ties is not None:
        pairs, totals = np.triu_indices(size, 1), np.sqrt(ties.sum(axis=0)).clip(1e-9)
        # Each node is pulled about as hard, however weak its links.
        weights = np.append(weights, (ties / np.outer(totals, totals))[pairs])
        first, second = np.append(first, pairs[0]), np.append(second, pairs[1])
    places = np.sqrt(np.arange(count) + 0.5) * np.exp(2.4j * np.arange(count))  # a sunflower's
    stride = -(-count // _MOST_REPELLING)
    for step in range(_STEPS if len(weights) else 0):
        offsets = places[:, None] - places[step % stride :: stride]
        forces = stride * (offsets / (offsets.real**2 + offsets.imag**2 + 1e-6)).sum(axis=1)
        spans = places[second] - places[first]
        pulls = _PULL * weights * spans * np.abs(spans)
        np.add.at(forces, np.append(first, second), np.append(pulls, -pulls))
        forces -= _GRAVITY * places
        limit = np.sqrt(count) * (1 - step / _STEPS) ** 3  # of a move, which cools
        places = places + forces * np.minimum(limit / np.abs(forces).clip(1e-9), 0.3)
    points = np.full((size, 2), np.nan)
    points[nodes] = as_xy(places * np.exp(-0.5j * np.angle(np.sum((places - places.mean()) ** 2))))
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
