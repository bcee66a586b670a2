"""Draw the figures and tables of docs/results from its CSV files, and check the main table."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from studies import DESIGN, PAIRS, PUBLISHED, RESULTS

COLORS = {"lasso": "#b2182b", "mle": "#2166ac", "scad": "0.35"}
# Chen and Liu's table for the de-correlation approach, in the order of PAIRS.
PUBLISHED_DECORRELATION = [0.376, 0.272, 0.323, 0.176, 0.199, 0.250]


def read(name):
    return pd.read_csv(RESULTS / f"{name}.csv")


def save(figure, name):
    figure.savefig(RESULTS / f"{name}.png", dpi=110)
    plt.close(figure)
    return f"![{name}]({name}.png)"


def grid(rows, cols, **options):
    return plt.subplots(rows, cols, figsize=(3.6 * cols, 3 * rows), layout="constrained", **options)


def markdown(table):
    return table.to_markdown(index=False, floatfmt=".3f")


def main_table():
    ours = read("main").set_index([*DESIGN, "method"])
    paper = PUBLISHED.set_index(DESIGN)
    lasso, mle = (ours.xs(method, level="method").loc[paper.index] for method in ("lasso", "mle"))
    lasso_met = (lasso.fdp <= np.maximum(paper.fdp, paper.alpha_prime) + 0.03) & (
        lasso.power >= paper.power - 0.02
    )
    mle_met = mle.fdp <= mle.alpha_prime + 0.015
    columns = {
        "paper α′": paper.alpha_prime,
        "paper FDP": paper.fdp,
        "paper power": paper.power,
        "lasso FDP": lasso.fdp,
        "lasso power": lasso.power,
        "mle α′": mle.alpha_prime,
        "mle FDP": mle.fdp,
        "mle power": mle.power,
        "missed": np.where(lasso_met, "", "lasso ") + np.where(mle_met, "", "mle").astype(object),
    }
    gap = lasso.fdp - paper.fdp
    text = (
        f"{ours.replications.min()} replications at α = 0.1; the Monte Carlo error of an FDP is at "
        f"most {ours.fdp_se.max():.3f}.\n\n"
        "- lasso has FDP at most 0.03 above the larger of the paper's FDP and α′, and power at "
        f"most 0.02 below the paper's, in {lasso_met.sum()} of {len(paper)} settings.\n"
        f"- Its FDP differs from the paper's by {gap.min():+.3f} to {gap.max():+.3f}, and by "
        f"{gap.abs().mean():.3f} in size on average.\n"
        f"- mle has FDP at most α′ + 0.015 in {mle_met.sum()} of {len(paper)}; the largest excess "
        f"is {(mle.fdp - mle.alpha_prime).max():+.3f}.\n\n"
    )
    met = lasso_met.sum() >= 46 and mle_met.all()
    return text + markdown(pd.DataFrame(columns).reset_index()), met


def boxplots():
    figure, axes = grid(2, 4, sharey=True)
    for ax, ((n, p, q), part) in zip(axes.flat, read("main").groupby(["n", "p", "q"]), strict=True):
        for shift, (method, lines) in zip((-0.18, 0.18), part.groupby("method"), strict=True):
            names = {"fdp_min": "whislo", "fdp_q1": "q1", "fdp_median": "med", "fdp_q3": "q3"}
            boxes = lines.rename(columns=names | {"fdp_max": "whishi"}).to_dict("records")
            style = {"color": COLORS[method]}
            ax.bxp(
                boxes,
                np.arange(6) + shift,
                widths=0.3,
                showfliers=False,
                boxprops=style,
                medianprops=style,
                label=method,
            )
        ax.hlines(
            lines.alpha_prime,
            np.arange(6) - 0.45,
            np.arange(6) + 0.45,
            "black",
            "dotted",
            label="α′",
        )
        ax.set_xticks(range(6), [f"{a}\n{b}" for a, b in PAIRS], fontsize=7)
        ax.set_title(f"n = {n}, p = {p}, q = {q}")
    axes[0, 0].legend(fontsize=8)
    figure.supylabel("FDP of the joint graph")
    return save(figure, "boxplots")


def correction():
    figure, ax = plt.subplots(figsize=(5.5, 3.5), layout="constrained")
    for n, part in read("correction").groupby("n"):
        ax.errorbar(part["size"], part["mean"], part.sd, marker="o", capsize=3, label=f"n = {n}")
    ax.axhline(1, color="black", linewidth=0.7)
    ax.set(xlabel="p = q", ylabel="Â / A, mean ± standard deviation")
    ax.legend()
    return save(figure, "correction")


def roc():
    figure, axes = grid(2, 4, sharex=True, sharey=True)
    panels = read("roc").groupby(["row_graph", "col_graph", "f"], sort=False)
    for ax, ((rows, cols, f), part) in zip(axes.flat, panels, strict=True):
        for method, curve in part.groupby("method"):
            ax.plot(curve.fdp, curve.power, ".-", color=COLORS[method], label=method)
        ax.set_title(f"{rows} × {cols}, f = {f:g}")
    axes[0, 0].legend()
    figure.supxlabel("FDP of the joint graph")
    figure.supylabel("Power")
    return save(figure, "roc")


def perturbation():
    figure, axes = grid(1, 4, sharex=True, sharey=True)
    panels = read("perturbation").groupby(["method", "row_graph"])
    for ax, ((method, rows), part) in zip(axes, panels, strict=True):
        for shade, (noise, curve) in enumerate(part.groupby("noise")):
            color = plt.cm.viridis(shade / 4.5)
            ax.plot(curve.fdp, curve.power, color=color, label=f"ν = {noise:g}")
            ax.plot(*curve.query("alpha == 0.1")[["fdp", "power"]].iloc[0], "o", color=color)
        ax.set(title=f"{method}, {rows} × random", xlabel="FDP of the joint graph")
    axes[0].set_ylabel("Power")
    axes[0].legend(fontsize=8)
    return save(figure, "perturbation")


def competitors():
    ours = read("competitors").set_index(["method", "row_graph", "col_graph"])
    paper = PUBLISHED.query("n == 20 and p == 100").set_index(["row_graph", "col_graph"])
    penalized = {"paper SCAD FDP": paper.scad_fdp, "paper SCAD power": paper.scad_power}
    for method in ("scad", "l1"):
        own = ours.xs(method)
        penalized |= {f"{method.upper()} FDP": own.fdp, f"{method.upper()} power": own.power}
    tests = {
        "paper α′": paper.alpha_prime,
        "paper de-correlation FDP": pd.Series(PUBLISHED_DECORRELATION, paper.index),
        "de-correlation FDP": ours.xs("decorrelation").fdp,
        "Liu's test alone, FDP": ours.xs("liu").fdp,
    }
    return "\n\n".join(markdown(pd.DataFrame(each).reset_index()) for each in (penalized, tests))


if __name__ == "__main__":
    table, met = main_table()
    sections = {
        "Main table": table,
        "FDP over the replications": f"Whiskers span all replications.\n\n{boxplots()}",
        "The variance correction": f"Hub graphs, unstandardised, 30 samples.\n\n{correction()}",
        "FDP against power": (
            f"n = 20, p = q = 100; 100 replications for the tests and 5 for SCAD.\n\n{roc()}"
        ),
        "The competitors": (
            "n = 20, p = q = 100; 5 replications for the penalised likelihood, and 10 for the "
            f"tests at α = 0.1.\n\n{competitors()}"
        ),
        "Covariance Σ ⊗ Ψ + νI": (
            f"n = 20, p = q = 30, 100 replications. The dots are at α = 0.1.\n\n{perturbation()}"
        ),
    }
    (RESULTS / "README.md").write_text(
        "# The paper's simulations, run again\n\n"
        "Written by `make paper` from the CSV files in this folder. Figures marked *paper* are "
        "Chen and Liu's. [Validation](../validation.md#the-papers-simulations) discusses the "
        "differences.\n" + "".join(f"\n## {title}\n\n{text}\n" for title, text in sections.items()),
        encoding="utf-8",
    )
    print(table)
    sys.exit(int(not met))
