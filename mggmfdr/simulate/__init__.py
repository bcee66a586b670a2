"""Simulation: the paper's graphs, a sampler, scores against the truth, and a study runner."""

from mggmfdr.simulate._graphs import band_graph, hub_graph, random_graph
from mggmfdr.simulate._sampler import sample, sample_series
from mggmfdr.simulate._scores import Score, Scores, score
from mggmfdr.simulate._settings import Replicate, Setting
from mggmfdr.simulate._study import run_study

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
