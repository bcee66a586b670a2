"""Edge lists and graphs for other programs.

In the tables of `edges` given here, ``source`` and ``target`` are positions and not labels.
"""

import os
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mggmfdr._input.labelled import Axis
from mggmfdr._support.atomic import replacing
from mggmfdr.labels import label_texts
from mggmfdr.messages import optional_module

if TYPE_CHECKING:
    from networkx import Graph

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NUMBER = re.compile(r"[+-]?\d*\.?\d+(e[+-]?\d+)?")


def spreadsheet_text(text: str) -> str:
    """Keep a spreadsheet from running text as a formula."""
    formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if formula and not _NUMBER.fullmatch(text) else text


def effect_column(edges: pd.DataFrame) -> str:
    """Name the column that gives an edge its sign and its strength."""
    return next((x for x in ("difference", "slope") if x in edges), "partial_correlation")


def doubtful_signs(edges: pd.DataFrame) -> Any:
    """Mark the edges whose estimate and statistic differ in sign, as the paper's method allows."""
    if "tvalue" not in edges or effect_column(edges) != "partial_correlation":
        return np.zeros(len(edges), dtype=bool)
    return (edges["partial_correlation"] * edges["tvalue"] < 0).to_numpy()


def to_networkx(nodes: Sequence[Any], edges: pd.DataFrame, lags: int = 0) -> "Graph":
    """Build the graph on `nodes`: directed if it has `lags`, and a multigraph if it has several."""
    networkx = optional_module("networkx", extra="plot", purpose="Exporting a network")
    graph = (networkx.Graph, networkx.DiGraph, networkx.MultiDiGraph)[min(lags, 2)]()
    graph.add_nodes_from(nodes)
    for edge in edges.drop(columns="reject").to_dict("records"):
        source, target = nodes[edge.pop("source")], nodes[edge.pop("target")]
        graph.add_edge(source, target, weight=abs(edge[effect_column(edges)]), **edge)
    return graph


def write_graphml(path: str | os.PathLike[str], axis: Axis, edges: pd.DataFrame) -> None:
    """Write GraphML. Some programs show a node's id and others its label, so both are the text."""
    networkx = optional_module("networkx", extra="plot", purpose="Writing GraphML")
    texts = [_NOT_IN_XML.sub(lambda m: ascii(m[0])[1:-1], x) for x in label_texts(axis.labels)]
    # igraph refuses a file with a number below the normal range of floats.
    floats = edges.select_dtypes(float)
    edges = edges.assign(**floats.mask(floats.abs() < 2 * np.finfo(float).tiny, 0.0))
    graph = to_networkx(texts, edges, axis.lags)
    networkx.set_node_attributes(graph, dict(zip(texts, texts, strict=True)), "label")
    with replacing(path) as file:
        networkx.write_graphml(graph, file)


def write_csv(path: str | os.PathLike[str], labels: pd.Index, edges: pd.DataFrame) -> None:
    """Write an edge list as CSV."""
    write_labelled(path, labels, edges, {end: edges[end] for end in ("source", "target")})


def write_nodes(path: str | os.PathLike[str], table: pd.DataFrame) -> None:
    """Write a table that is indexed by label as CSV, with the labels in a first column, "node"."""
    rows = table.reset_index(drop=True).reindex(columns=["node", *table])
    write_labelled(path, table.index, rows, {"node": rows.index})


def write_labelled(
    path: str | os.PathLike[str], labels: pd.Index, table: pd.DataFrame, positions: dict[str, Any]
) -> None:
    """Write `table` as CSV. `positions` maps some of its columns to the labels that they get."""
    texts = np.array([spreadsheet_text(text) for text in label_texts(labels)], dtype=object)
    table = table.assign(**{name: texts[nodes] for name, nodes in positions.items()})
    # Excel reads UTF-8 as such only if it has a byte-order mark.
    encoding = "utf-8" if all(text.isascii() for text in texts) else "utf-8-sig"
    with replacing(path) as file:
        file.write(table.to_csv(index=False, lineterminator="\r\n").encode(encoding))
