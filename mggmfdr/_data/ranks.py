"""Normal scores, and the note that suggests them."""

import numpy as np
import pandas as pd
from scipy import special

from mggmfdr._labels import listed
from mggmfdr._typing import Array

_STRONG = 1.0  # mean skewness of a node's cells
_BEYOND_CHANCE = 4.5  # standard errors


def to_normal_scores(values: Array, axis: str) -> None:
    """Replace each variable of `axis` by Φ⁻¹(rank / (N + 1)), over all its N values, in place.

    Ties share their mean rank, and NaN stays.
    """
    for variable in np.moveaxis(values, 1 if axis == "rows" else 2, 0):
        ranks = pd.Series(variable.ravel()).rank()
        variable[...] = special.ndtri(ranks.to_numpy() / (ranks.count() + 1)).reshape(
            variable.shape
        )


def skewed_nodes(
    skewness: Array, labels: tuple[pd.Index, pd.Index], dimensions: list[float], df: int
) -> list[str]:
    """Name the rows or columns whose cells are strongly skewed, all in one direction.

    Each axis is worth `dimensions` independent nodes.
    """
    found = []
    for axis, name, option in ((1, "column", "cols"), (0, "row", "rows")):
        means = skewness.mean(axis=1 - axis)
        noise = np.maximum(np.sqrt(6 / (df + 6)), skewness.std(axis=1 - axis))
        chance = _BEYOND_CHANCE * noise / np.sqrt(dimensions[1 - axis])
        skewed = np.abs(means) > np.maximum(_STRONG, chance)
        if skewed.any() and len(skewed) > 1:
            order = np.argsort(-np.abs(means), kind="stable")
            found.append((skewed.mean(), name, option, labels[axis][order[skewed[order]]]))
    if not found:
        return []
    # A skewed variable also shows, diluted, in every node of the other axis.
    share, name, option, nodes = min(found, key=lambda each: each[0] > 0.5)
    other = (
        ', or rank="rows" if the rows are the variables' if len(found) > 1 and share > 0.5 else ""
    )
    subject = (
        f"{name} {listed(nodes)} is" if len(nodes) == 1 else f"{name}s {listed(nodes, most=5)} are"
    )
    return [
        f"The {subject} strongly skewed. Links between skewed variables "
        "are seldom straight lines, which makes false edges and hides true ones. Take logs, or use "
        f'rank="{option}"{other}.'
    ]
