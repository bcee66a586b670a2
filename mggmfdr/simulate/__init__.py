"""Simulation: the paper's graphs, a sampler, scores against the truth, and a study runner."""

from mggmfdr.simulate._sampler import band_graph, hub_graph, random_graph, sample, sample_series
from mggmfdr.simulate._scores import Score, Scores, score
from mggmfdr.simulate._study import Replicate, Setting, run_study

__all__ = [
    "Replicate",
    "Score",
    "Scores",
    "Setting",
    "band_graph",
    "hub_graph",
    "random_graph",
    "run_study",
    "sample",
    "sample_series",
    "score",
]
