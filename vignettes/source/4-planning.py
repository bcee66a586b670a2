# %% [markdown]
# # Choosing a method, and planning a study: how many subjects?
#
# Suppose that each subject will give a matrix of 30 sensors × 20 conditions. You expect a few hubs
# among the sensors, and each condition to be linked to its neighbours. **Which method should the
# protocol name, and how many subjects will find 80% of the links on both axes?** Simulation answers
# both before any data exist.
#
# To follow along, run `pip install ".[plot]"` in a clone.
#
# ## The weakest effect worth finding
#
# The factor `f` weakens the built-in graphs. Choose it by the partial correlations that it gives.

# %%
import matplotlib.pyplot as plt
import numpy as np

import mggmfdr
from mggmfdr import simulate

for name, precision in [
    ("hub", simulate.hub_graph(30, f=3)),
    ("band", simulate.band_graph(20, f=3)),
]:
    print(name, np.unique(abs(precision[0, 1:]) / precision[0, 0]).round(2))

# %% [markdown]
# ## Power against sample size

# %%
settings = [simulate.Setting(n, 30, 20, "hub", "band", f=3) for n in (10, 20, 30, 40, 60, 80)]
table = simulate.run_study(settings, ["lasso", "auto"], replications=100, rng=0)
columns = ["row_power", "col_power", "row_fdp", "col_fdp"]
means = table.groupby(["method", "n"])[columns].mean()
print(means.round(2))
print(f"Largest Monte Carlo error: {table.groupby(['method', 'n'])[columns].sem().max().max():.3f}")

# %%
figure, axes = plt.subplots(1, 2, figsize=(10, 3.5), sharey=True, layout="constrained")
for ax, column, title in zip(axes, columns, ["Sensors", "Conditions"], strict=False):
    means[column].unstack("method").plot(ax=ax, marker="o", title=title, ylabel="Power")
    ax.axhline(0.8, color="black", linestyle="dotted")
plt.show()

enough = means[(means.row_power >= 0.8) & (means.col_power >= 0.8)]
print("Least n tried that is enough:", enough.reset_index().groupby("method").n.min().to_dict())

# %% [markdown]
# The sensors are the harder axis: they have more pairs to test, and only 20 conditions to learn
# from. With links this weak there is little to choose between the methods. For a larger study, pass
# `executor=` to use more processes or a cluster, and `checkpoint=` to be able to resume.
#
# ## When the methods part
#
# Real sensors are often strongly correlated, and real subjects are often measured more than once.
# Your own design takes a few lines with `sample` and `score`. Here the sensors have correlation 0.9
# with their neighbours, and we score the graph of the conditions.

# %%
import warnings

import pandas as pd

distance = abs(np.subtract.outer(range(30), range(30)))
truth = np.linalg.inv(0.9**distance), simulate.band_graph(20, f=3)
rng, lines = np.random.default_rng(0), []
warnings.simplefilter("ignore", mggmfdr.DependenceWarning)
for _ in range(100):
    single = simulate.sample(40, *truth, rng=rng)
    visits = single + simulate.sample(10, *truth, rng=rng).repeat(4, axis=0)
    for design, data, groups in [
        ("40 subjects", single, None),
        ("10 subjects x 4 visits", visits, np.arange(40) // 4),
    ]:
        for method in ("lasso", "mle", "auto"):
            fit = mggmfdr.MatrixGGM(data, groups=groups).fit(method=method)
            score = simulate.score(fit, *truth).cols
            lines.append((design, method, score.fdp, score.power))
outcome = pd.DataFrame(lines, columns=["design", "method", "FDR", "power"])
print(outcome.groupby(["design", "method"], sort=False).mean().round(2))

# %% [markdown]
# `mle` and `auto` remove the correlation between sensors, where `lasso` can only discount for it,
# and so they have far more power. With repeated visits only `auto`, which uses the groups, keeps
# its level. It costs little when it is not needed.
#
# ## What may be concluded
#
# - Name `method="auto"` in the protocol, with the subjects as groups.
#   [The table](../docs/extensions.md#which-method) says when another method will do.
# - The sample size holds for the graphs and strengths that were simulated. Halving a partial
#   correlation takes about four times the subjects, so try a range.
# - Repeated visits are worth less than new subjects. Simulate the design that you will run.
# - Choose before seeing the edges. Trying every method and reporting the one with most edges voids
#   the error rate.
