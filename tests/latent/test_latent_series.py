import numpy as np
import pandas as pd
import pytest
from latent_cases import CHAIN, LAGGED, assert_unbiased, latent_series, normal
from scipy import stats

from mggmfdr import SeriesGGM, simulate


@pytest.mark.parametrize("covariate", [False, True])
def test_the_graphs_within_subjects_are_corrected(covariate, rng):
    series, true = latent_series(rng, 150, 100)
    stress = rng.normal(size=(150, 100)) + np.linspace(-1, 1, 100)
    values = np.digitize(series + covariate * stress[..., None], [0.3, 1.2])
    options = {"exog": list(stress)} if covariate else {}
    results = SeriesGGM(values, latent="auto", **options).fit(lags=1, latent_weight=1)
    plain = SeriesGGM(values, latent=False, **options).fit(lags=1)
    for key, graph in true.items():
        assert_unbiased(results.axes[key], graph)
        with pytest.raises(AssertionError):
            assert_unbiased(plain.axes[key], graph)
    assert results.between.latent_weight is None
    pd.testing.assert_frame_equal(results.between.tvalues, plain.between.tvalues)


@pytest.mark.parametrize("design", ["four waves", "dropout", "days", "covariate", "no lags"])
def test_the_graphs_of_short_series_are_corrected(design, rng):
    n, waves, lags = (1500, 12, 1) if design == "days" else (4000, 4, int(design != "no lags"))
    series, true = latent_series(rng, n, waves)
    if design == "days":  # of four occasions, which share only the subject's level
        noise = simulate.sample_series(3 * n, 4, np.linalg.inv(CHAIN[:4, :4]), LAGGED, rng=rng)
        series = noise.reshape(n, waves, 4) + rng.normal(size=(n, 1, 4))
    if not lags:
        series = normal(rng, n * waves, CHAIN[:4, :4]).reshape(n, waves, 4) + series[:, :1]
        del true["lagged"]
    stress = rng.normal(size=(n, waves)) * (design == "covariate")
    recovery = np.linspace(0.7, -0.7, waves)[:, None] * (design != "days")
    values = np.digitize(series + stress[..., None] + recovery, [0, 1.2])
    keys = pd.MultiIndex.from_product([range(n), range(waves // 4), range(4)], names=[*"idt"])
    table = pd.DataFrame(values.reshape(-1, 4), keys).assign(stress=stress.ravel())
    if design == "dropout":
        table = table[(np.arange(waves) <= rng.geometric(0.15, (n, 1))).ravel()]
    options = {"subject": "i", "time": ["d", "t"], "series": "d", "value": [0, 1, 2, 3]}
    options["exog"] = "stress" if design == "covariate" else None
    plain = SeriesGGM.from_long(table, latent=False, **options).fit(lags=lags)
    model = SeriesGGM.from_long(table, latent="auto", **options)
    results = model.fit(lags=lags, latent_weight=1)
    for key, graph in true.items():
        assert_unbiased(results.axes[key], graph)
        # As numbers, the ratings vary less once they near the floor, which rules out the lags.
        with pytest.raises((AssertionError, KeyError)):
            assert_unbiased(plain.axes[key], graph)
    assert "share those of each wave" in " ".join(str(results.summary()).split())


@pytest.mark.parametrize("lags", [0, 1])
def test_a_rated_panel_has_no_more_false_edges_than_it_should(lags, rng):
    latent = normal(rng, 4000).reshape(-1, 4, 8) + rng.normal(0, 0.6, (1000, 1, 8))
    for option, is_harmed in (False, True), ("auto", False):
        results = SeriesGGM(latent > 0.8, time_axis=1, latent=option).fit(lags=lags)
        assert (np.triu(results.within.adjacency, 2).sum() > 3) == is_harmed


def test_a_rated_panel_has_the_standard_errors_of_literal_refits(rng):
    values, groups = np.digitize(latent_series(rng, 1200, 4)[0], [0, 1.2]), np.arange(1200) % 12

    def fit(rows, **options):
        model = SeriesGGM(values[rows], time_axis=1, latent=True, **options)
        return model.fit(lags=1, latent_weight=1)

    results, refits = fit(slice(None), groups=groups), [fit(groups != k) for k in range(12)]
    for key in ("within", "lagged"):
        sums = [x.axes[key].total_influence().estimate.item() for x in refits]
        total = results.axes[key].total_influence().iloc[0]
        error = (total.upper - total.estimate) / stats.t.ppf(0.975, 11)
        assert error == pytest.approx(np.sqrt(11 * np.var(sums)), rel=0.1)
