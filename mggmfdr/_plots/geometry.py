"""The shapes in a drawn network: how large its nodes are, and how its edges pass between them.

Points are complex numbers in data units, so that a figure looks the same at any size.
"""

import re
from collections.abc import Sequence

import numpy as np

from mggmfdr._typing import Array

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
