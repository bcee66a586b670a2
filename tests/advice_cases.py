"""Files that get a message with advice. The tests of each interface follow that advice."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
from helpers import long_table

from mggmfdr import MatrixGGM, MGGMError, SeriesGGM, VectorGGM, simulate
from mggmfdr.messages import Advice

FIT_OPTIONS = {"method", "cov_type", "lags", "block_length", "axes", "max_iter", "latent_weight"}


@dataclass(frozen=True)
class Case:
    """`make` gives a file's contents, and with these `options` they get a message with this `code`.

    `values` complete the advice that names only an option, and `also` is what goes with all of it.
    """

    code: str
    make: Callable
    options: dict = field(default_factory=dict)
    values: dict = field(default_factory=dict)
    also: dict = field(default_factory=dict)
    model: type = MatrixGGM
    path: str = ""

    def written(self):
        """Write the file into the working directory."""
        contents = self.make()
        if isinstance(contents, np.ndarray):
            np.save(path := "x.npy", contents)
        elif isinstance(contents, dict):
            np.savez(path := "x.npz", **contents)
        else:
            text = contents if isinstance(contents, str) else contents.to_csv(index=False)
            Path(path := "x.csv").write_text(text)
        return replace(self, path=path)

    def run(self, more):
        """Return the warnings and the notes of a fit with `more` options."""
        options = self.options | more
        fit_options = {name: options.pop(name) for name in FIT_OPTIONS & set(options)}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            notes = self.model.from_file(self.path, **options).fit(**fit_options).notes
        return [*(x.message.args[0] for x in caught), *notes]

    def message(self):
        try:
            messages = self.run({})
        except MGGMError as error:
            messages = [error.args[0]]
        return next(message for message in messages if message.code == self.code)


def advised(message, case):
    """Return each way to follow a message, as a list of options with their values."""
    ways = []
    for advice in message.advice:
        if advice.value is None and advice.option in case.values:
            ways.append(Advice(advice.option, case.values[advice.option]))
        elif advice.value is not None and advice.option not in case.also:
            # An option in force may be named as the cause, and is then no advice.
            in_force = {"method": "auto"} | case.options
            ways += [] if in_force.get(advice.option) == advice.value else [advice]
    assert ways
    return [[way, *(Advice(*item) for item in case.also.items())] for way in ways]


def matrices(n=40, p=12, q=5):
    return simulate.sample(n, simulate.band_graph(p), simulate.band_graph(q), rng=0)


def ratings(n):
    """Yes/no items from a chain of latent variables."""
    chain = 0.8 ** np.abs(np.subtract.outer(range(10), range(10)))
    return (noise(n, 10) @ np.linalg.cholesky(chain).T > 0.7).astype(float)


def series(length=40, size=4):
    return simulate.sample_series(20, length, np.eye(size), 0.5 * np.eye(size), np.eye(size), rng=0)


def changed(values, index, new):
    values[index] = new
    return values


def panel(**columns):
    table = pd.DataFrame(matrices(60, 1, 3)[:, 0].round(4), columns=list("abc"))
    return table.assign(id=range(60), **columns)


def diary():
    keys = pd.MultiIndex.from_product(map(range, (20, 10, 4)), names=["id", "day", "beep"])
    return pd.DataFrame(series().reshape(-1, 4), keys, list("abcd")).reset_index()


def texts(values):
    return "\n".join(" ".join(map(str, row)) for row in values)


def with_copy():
    values = matrices()
    return changed(values, np.s_[:, :, 1], values[:, :, 0])


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


AUTO, LASSO = {"method": "auto"}, {"method": "lasso"}
PANEL = AUTO | {"obs": "id", "value": list("abc")}
DIARY = {"subject": "id", "time": ["day", "beep"], "lags": 1}
CASES = {
    "gaps": Case(
        "missing-values", lambda: changed(matrices(), (3, 2, 1), np.nan), LASSO, also=AUTO
    ),
    "gaps and the paper's method": Case(
        "missing-values",
        lambda: changed(matrices(), (3, 2, 1), np.nan),
        LASSO | {"missing": "em"},
    ),
    "a code": Case(
        "missing-code",
        lambda: changed(matrices(), (3, 2, 1), -999),
        AUTO,
        {"na_values": -999},
    ),
    "a word": Case(
        "unreadable-number",
        lambda: panel(a=lambda x: x.a.astype(object).mask(x.index == 9, "refused")),
        PANEL | {"missing": "drop"},
        {"na_values": "refused"},
    ),
    "a flag": Case("unreadable-number", lambda: panel(a=lambda x: x.a.map("{} p".format)), PANEL),
    "a second header": Case(
        "header-lines",
        lambda: pd.concat(
            [pd.DataFrame([["Sad", "Calm", "Hot", "ID"]], columns=panel().columns), panel()]
        ),
        PANEL,
    ),
    "no header": Case(
        "ambiguous",
        lambda: texts(np.random.default_rng(0).poisson([20, 40, 60, 80], (60, 4))),
        model=SeriesGGM,
    ),
    "thousands": Case(
        "ambiguous",
        lambda: (
            panel()
            .abs()
            .assign(id=range(60))
            .add([1, 1, 1, 0])
            .to_csv(sep=";", decimal=",", float_format="%.3f", index=False)
        ),
        PANEL,
        {"decimal": ","},
    ),
    "no value": Case(
        "bad-option", panel, AUTO | {"obs": "id"}, {"value": list("abc"), "wide": "col"}
    ),
    "no time": Case(
        "bad-option", diary, {"subject": "id"}, {"time": ["day", "beep"]}, model=SeriesGGM
    ),
    "an odd column": Case(
        "passed-over",
        lambda: panel(age=noise(60)).rename(columns={"a": "q1", "b": "q2", "c": "q3"}),
        AUTO | {"obs": "id", "wide": "col"},
        {"nodes": ["q1", "q2", "age"], "exclude": "age"},
    ),
    "one matrix": Case("bad-shape", lambda: noise(40, 30), AUTO),
    "two arrays": Case(
        "ambiguous", lambda: {"a": matrices(), "b": matrices()}, AUTO, {"variable": "b"}
    ),
    "the observations last": Case("obs-axis", lambda: noise(4, 5, 400), AUTO),
    "a constant": Case("constant", lambda: changed(matrices(), np.s_[:, 3], 1.0), LASSO),
    "a copy": Case("untested", with_copy, {"drop_redundant": False}),
    "a copy and the paper's method": Case("copies", with_copy, LASSO),
    "a constant sum": Case(
        "constant-sum", lambda: (x := matrices()) - x.mean(1, keepdims=True), LASSO, also=AUTO
    ),
    "a reference": Case("relative", lambda: (x := matrices()) - x.mean(1, keepdims=True), AUTO),
    "log shares": Case(
        "normalised-block",
        lambda: (x := matrices()) - np.log(np.exp(x).sum(axis=1, keepdims=True)),
        {"method": "mle"},
    ),
    "skewed": Case("unsuited", lambda: np.exp(matrices(80)), LASSO),
    "dependent": Case("dependent", lambda: matrices().repeat(3, axis=0), {"method": "mle"}),
    "a long axis": Case("too-few-observations", lambda: matrices(20, 120, 5), {"method": "mle"}),
    "no jackknife": Case(
        "bad-option", matrices, LASSO | {"block_length": 2}, also={"cov_type": "jackknife"}
    ),
    "long blocks": Case(
        "too-few-groups", matrices, AUTO | {"block_length": 20}, {"block_length": 8}
    ),
    "clusters": Case(
        "clusters",
        lambda: long_table(matrices() + 3 * (np.arange(40) ** 2 % 41 > 20)[:, None, None]).eval(
            "arm = (obs ** 2 % 41 > 20) * 1"
        ),
        AUTO | {"obs": "obs", "row": "row", "col": "col", "value": "value"},
        {"exog": "arm"},
    ),
    "joined days": Case(
        "series",
        lambda: diary().query("id < 2").eval("day = day + 10 * id"),
        AUTO | {"obs": ["day", "beep"], "value": list("abcd"), "diff": True},
    ),
    "too much weight": Case(
        "not-positive-definite", lambda: ratings(50), {"latent_weight": 1}, model=VectorGGM
    ),
    "joined nights": Case("series", diary, DIARY, model=SeriesGGM),
    "time across": Case("time-axis", lambda: noise(20, 8, 30), model=SeriesGGM),
}
