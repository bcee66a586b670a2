"""``mggmfdr demo``."""

from mggmfdr import simulate
from mggmfdr._cli.report import summary_text
from mggmfdr._models.matrix import MatrixGGM


def demo() -> None:
    """Analyse a real panel, then simulated data whose graphs are known."""
    from statsmodels.datasets import grunfeld

    print(
        "1. Grunfeld's panel: investment, market value and capital of General Motors and\n"
        "   ten other firms, 1935 to 1954.\n"
        "   The observations are yearly changes in logs, and the fit is our own, auto.\n"
        "   The default, Chen and Liu's procedure, takes one variance for all pairs from\n"
        "   the model, which real data seldom follow. Auto chooses each axis's estimator\n"
        "   from the sizes, and measures each pair's variance in the data.\n"
    )
    model = MatrixGGM.from_long(
        grunfeld.load_pandas().data,
        obs="year",
        row="firm",
        value=["invest", "value", "capital"],
        log1p=True,
        diff=1,
    )
    print(summary_text(model.fit(method="auto"), max_edges=5), end="")

    print(
        "\n\n2. Simulated data: 20 matrices of 100 x 100, with a hub graph on the rows and a band\n"
        "   graph on the columns, fitted by Chen and Liu's procedure.\n"
    )
    truth = simulate.hub_graph(100), simulate.band_graph(100)
    results = MatrixGGM(simulate.sample(20, *truth, rng=0)).fit()
    print(summary_text(results, max_edges=3), end="")
    print("\nAgainst the true graphs:")
    scores = simulate.score(results, *truth)
    for name, score, level in (
        ("rows", scores.rows, results.alpha),
        ("columns", scores.cols, results.alpha),
        ("joint", scores.joint, results.joint.alpha_prime),
    ):
        print(f"  {name:8} true FDP {score.fdp:.3f} (nominal {level:.3f}), power {score.power:.3f}")
