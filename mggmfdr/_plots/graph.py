"""Drawing a graph."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mggmfdr import _checks
from mggmfdr._labels import listed
from mggmfdr._plots.diagnostics import LITERAL, NEGATIVE, POSITIVE, axes_or_new, short_texts
from mggmfdr._storage.export import effect_column, to_networkx
from mggmfdr._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ON_A_CIRCLE = 40


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each of `labels` is drawn."""

    labels: pd.Index
    points: Array
    on_circle: bool

    @classmethod
    def of(cls, labels: pd.Index, edges: pd.DataFrame, pos: Any) -> "Layout":
        """Take the positions given, or else choose some that suit the edges."""
        if pos is not None:
            return cls(labels, _given_positions(pos, labels), False)
        if len(labels) <= _MOST_ON_A_CIRCLE:
            return cls(labels, _circle(len(labels)), True)
        return cls(labels, _packed_components(len(labels), edges), False)


def draw(
    ax: "Axes | None",
    title: str,
    layout: Layout,
    edges: pd.DataFrame,
    max_labels: int,
    peers: Sequence[pd.DataFrame] = (),
) -> "Axes":
    """Draw edges whose `source` and `target` are positions, on one scale with those of `peers`."""
    labels, points, on_circle, size = (
        layout.labels,
        layout.points,
        layout.on_circle,
        len(layout.labels),
    )
    ax = axes_or_new(ax, (6.5, 6.5) if on_circle else (8, 8))
    _draw_edges(ax, points, edges, [edges, *peers])
    marker_area = float(np.clip(2000 / size, 8, 110))
    x, y = points.T
    ax.scatter(x, y, s=marker_area, color="white", edgecolors="0.2", linewidths=0.8, zorder=3)
    ax.set_title(title, **LITERAL)
    ax.set_aspect("equal")
    ax.set_axis_off()
    ax.margins(0.07)
    texts = short_texts(labels)
    if on_circle and size <= max_labels:
        _label_circle(ax, points, texts)
    else:
        degrees = np.bincount(edges[["source", "target"]].to_numpy().ravel(), minlength=size)
        _label_points(ax, points, texts, np.argsort(-degrees, kind="stable"), max_labels)
    return ax


def _given_positions(pos: Any, labels: pd.Index) -> Array:
    if isinstance(pos, pd.DataFrame):
        pos = dict(zip(pos.index, pos.to_numpy(), strict=True))
    if isinstance(pos, Mapping):
        absent = [label for label in labels if label not in pos]
        if absent:
            raise ValueError(f"pos has no position for {listed(absent)}.")
        pos = [pos[label] for label in labels]
    points = np.array(pos, dtype=float)
    if points.shape != (len(labels), 2) or not np.isfinite(points).all():
        raise ValueError(f"pos must give a finite (x, y) for each of the {len(labels)} nodes.")
    return points


def _circle(size: int) -> Array:
    angles = np.pi / 2 - 2 * np.pi * np.arange(size) / size
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _packed_components(size: int, edges: pd.DataFrame) -> Array:
    """Lay out each connected component by itself, and shelve them from large to small."""
    networkx = _checks.optional_module("networkx", extra="plot", purpose="Laying out a graph")
    graph = to_networkx(range(size), edges)
    # Strong edges are short, so that a few weak ones do not pull the clusters together.
    strongest = max(edges["partial_correlation"].abs().max(), 1e-9) if len(edges) else 1.0
    for _, _, edge in graph.edges(data=True):
        edge["length"] = 1 / np.sqrt(max(edge["weight"] / strongest, 0.15))

    components = sorted(map(sorted, networkx.connected_components(graph)), key=len, reverse=True)
    width = max(1.25 * np.sqrt(len(components[0])), np.ceil(np.sqrt(size)) + 1e-9)
    points, x, top, height = np.zeros((size, 2)), 0.0, 0.0, 0.0
    for nodes in components:
        local = np.zeros((1, 2))
        if len(nodes) > 1:
            part = graph.subgraph(nodes)
            if len(nodes) <= 500:
                layout = networkx.kamada_kawai_layout(part, weight="length")
            else:
                layout = networkx.spring_layout(part, seed=0)
            local = np.array([layout[node] for node in nodes])
            # Each node gets about a unit of area; small components less, to set them apart.
            side = np.sqrt(len(nodes)) * (1.25 if nodes is components[0] else 0.8) - 0.7
            local = (local - local.min(axis=0)) * side / np.ptp(local, axis=0).max()
        across, down = local.max(axis=0) + 1
        if x and x + across > width:
            x, top, height = 0.0, top - height, 0.0
        points[nodes] = (x, top) + local * (1, -1)
        x, height = x + across, max(height, down)
    return points


def _draw_edges(ax: "Axes", points: Array, edges: pd.DataFrame, peers: list[pd.DataFrame]) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.colors import to_rgba_array
    from matplotlib.lines import Line2D

    if edges.empty:
        return
    effect, most = effect_column(edges), max(map(len, peers))
    edges = edges.sort_values(effect, key=np.abs)  # the strongest on top
    strength = edges[effect].abs().to_numpy()
    largest = max(each[effect_column(each)].abs().max() for each in peers if len(each)) or 1.0
    widest = float(np.clip(40 / np.sqrt(most), 1.8, 5))
    colors = to_rgba_array(np.where(edges["tvalue"] > 0, POSITIVE, NEGATIVE).tolist())
    faintest = 0.7 if most <= 100 else 0.3
    colors[:, 3] = faintest + (0.9 - faintest) * strength / largest
    segments = points[edges[["source", "target"]].to_numpy()]
    widths = np.maximum(widest * strength / largest, 0.3)
    ax.add_collection(LineCollection(list(segments), colors=colors, linewidths=widths))

    keys = [(POSITIVE, 1), (POSITIVE, 0.25), (NEGATIVE, -0.25), (NEGATIVE, -1)]
    ax.legend(
        [Line2D([], [], color=color, linewidth=widest * abs(share)) for color, share in keys],
        [f"{share * largest:+.2g}".replace("-", "−") for _, share in keys],
        title=effect.replace("_", " ").capitalize(),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=4,
        frameon=False,
        fontsize=8,
        title_fontsize=8,
    )


def _label_circle(ax: "Axes", points: Array, texts: list[str]) -> None:
    """Put labels outside the circle: level if there is room, and else along the radius."""
    radial = len(texts) > 16 or (len(texts) > 8 and max(map(len, texts)) > 10)
    for (x, y), text in zip(points, texts, strict=True):
        style: dict[str, Any] = {"ha": "right" if x < -1e-9 else "left", "va": "center"}
        if radial:
            angle = np.degrees(np.arctan2(y, x))
            style |= {"rotation": angle + 180 * (x < -1e-9), "rotation_mode": "anchor"}
        elif abs(x) < 0.1:
            style = {"ha": "center", "va": "bottom" if y > 0 else "top"}
        ax.text(1.08 * x, 1.08 * y, text, fontsize=8 if radial else 10, **style, **LITERAL)
    reach = 1.15 + 0.04 * max(map(len, texts))
    height = reach if radial else 1.25
    ax.set(xlim=(-reach, reach), ylim=(-height, height))


def _label_points(ax: "Axes", points: Array, texts: list[str], order: Array, most: int) -> None:
    """Label nodes in `order`. If not all may be labelled, skip any that would overlap another."""
    font_size = 8 if len(texts) <= 100 else 7
    ax.autoscale_view()
    ax.apply_aspect()
    centres = ax.transData.transform(points) * 72 / ax.figure.dpi
    placed: list[tuple[Array, Array]] = []
    for node in order:
        if len(placed) == most:
            break
        half = np.array([0.34 * len(texts[node]) + 0.3, 0.8]) * font_size
        crowded = any((np.abs(centres[node] - at) < half + other).all() for at, other in placed)
        if crowded and len(texts) > most:
            continue
        placed.append((centres[node], half))
        ax.annotate(
            texts[node],
            points[node],
            xytext=(0, 4),
            textcoords="offset points",
            ha="center",
            va="bottom",
            fontsize=font_size,
            bbox={"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.5},
            **LITERAL,
        )
