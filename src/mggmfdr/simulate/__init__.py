"""Simulation: the paper's graphs, a sampler, scores against the truth, and a study runner."""

from mggmfdr.simulate._graphs import band_graph, hub_graph, random_graph
from mggmfdr.simulate._sampler import sample
from mggmfdr.simulate._scores import Score, Scores, score

__all__ = [
    "Score",
    "Scores",
    "band_graph",
    "hub_graph",
    "random_graph",
    "sample",
    "score",
]
