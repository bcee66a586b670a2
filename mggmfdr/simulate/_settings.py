"""The design of a simulation, and the data of one replication."""

import hashlib
import json
from dataclasses import asdict, dataclass

import numpy as np

from mggmfdr._support import checks
from mggmfdr._typing import Array
from mggmfdr.simulate._graphs import band_graph, hub_graph, random_graph
from mggmfdr.simulate._sampler import sample

_GRAPHS = {
    "hub": lambda size, f, rng: hub_graph(size, f=f),
    "band": lambda size, f, rng: band_graph(size, f=f),
    "random": lambda size, f, rng: random_graph(size, f=f, rng=rng),
    "empty": lambda size, f, rng: np.eye(size),
}


@dataclass(frozen=True)
class Setting:
    """One design of a simulation study.

    Parameters
    ----------
    n, p, q : int
        The numbers of observations, rows and columns.
    row_graph, col_graph : {"hub", "band", "random", "empty"}
        The true graphs. A random one is drawn anew in each replication.
    f : float, default 1
        The signal factor of both graphs: larger values give weaker edges.
    noise : float, default 0
        The ν of the covariance Σ ⊗ Ψ + νI.
    """

    n: int
    p: int
    q: int
    row_graph: str
    col_graph: str
    f: float = 1.0
    noise: float = 0.0

    def __post_init__(self) -> None:
        # Plain types, so that equal settings have equal seeds.
        checked = {
            "n": checks.integer("n", self.n, least=2),
            "p": checks.integer("p", self.p, least=1),
            "q": checks.integer("q", self.q, least=1),
            "row_graph": str(checks.choice("row_graph", self.row_graph, _GRAPHS)),
            "col_graph": str(checks.choice("col_graph", self.col_graph, _GRAPHS)),
            "f": checks.positive("f", self.f),
            "noise": checks.positive("noise", self.noise, or_zero=True),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)


class Replicate:
    """The data of one replication, which depend on its setting, its number and the seed alone.

    Parameters
    ----------
    setting : Setting
        The design.
    replication : int
        The number of the replication.
    seed : int
        The study's seed.

    Attributes
    ----------
    data : ndarray of shape (n, p, q)
        The sample; read-only, because every method sees it.
    row_precision, col_precision : ndarray
        The truth.
    """

    def __init__(self, setting: Setting, replication: int, seed: int) -> None:
        # The stream is keyed by the setting's values, so other settings in a study do not affect
        # it.
        digest = hashlib.sha256(json.dumps(asdict(setting), sort_keys=True).encode()).digest()
        key = int.from_bytes(digest[:8], "big"), replication
        data_seed, self._held_out_seed = np.random.SeedSequence(seed, spawn_key=key).spawn(2)
        rng = np.random.default_rng(data_seed)
        self.setting = setting
        self.row_precision: Array = _GRAPHS[setting.row_graph](setting.p, setting.f, rng)
        self.col_precision: Array = _GRAPHS[setting.col_graph](setting.q, setting.f, rng)
        self.data = self._draw(rng)
        self.data.flags.writeable = False

    def held_out(self) -> Array:
        """Return a second, independent sample of the same size; the same one at each call."""
        return self._draw(np.random.default_rng(self._held_out_seed))

    def _draw(self, rng: np.random.Generator) -> Array:
        truth = self.row_precision, self.col_precision
        return sample(self.setting.n, *truth, noise=self.setting.noise, rng=rng)
