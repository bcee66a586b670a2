# %% [markdown]
# # A panel from a CSV file: which firms move together?
#
# Grunfeld's panel records the investment, market value and capital stock of 11 US firms from 1935
# to 1954. Each year is an 11 × 3 matrix. **Which firms' good and bad years coincide, beyond what
# the other firms explain?**
#
# To follow along, run `pip install ".[plot]"` in a clone. statsmodels ships the data; we write them
# to a file first, since that is how panels arrive.

# %%
import os

import matplotlib.pyplot as plt
import pandas as pd
from statsmodels.datasets import grunfeld

import mggmfdr

panel = grunfeld.load_pandas().data.astype({"year": int})
panel.to_csv("grunfeld.csv", index=False)
print(panel.head(3))

# %% [markdown]
# ## The levels, as they are
#
# `obs` names what tells the matrices apart, `row` their rows, and `value` their columns.

# %%
layout = {"obs": "year", "row": "firm", "value": ["invest", "value", "capital"]}
levels = mggmfdr.MatrixGGM.from_file("grunfeld.csv", **layout).fit(method="mle")
print(levels)

# %% [markdown]
# The warning is right. All these firms grew, so one year is much like the last, and any two series
# that trend look related. The paper's remedy is to take logs and then yearly differences, which
# are growth rates.

# %%
model = mggmfdr.MatrixGGM.from_file("grunfeld.csv", **layout, log1p=True, diff=1)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.2), layout="constrained")
invest = panel.pivot(index="year", columns="firm", values="invest")
invest.plot(ax=left, logy=True, legend=False, title="Investment", xticks=range(1935, 1955, 5))
growth = (1 + invest).transform("log").diff()
growth.plot(ax=right, legend=False, title="Its growth", xticks=range(1935, 1955, 5))
plt.show()

# %% [markdown]
# ## The fit
#
# Differences are not independent either: neighbours share a year, and some years are far wilder
# than others. `method="auto"` looks for serial dependence, and allows for it by leaving out
# blocks of years when it measures the variances.

# %%
results = model.fit(method="auto")
print(results.summary())
results.rows.plot_graph()
plt.show()

# %% [markdown]
# The same from a shell, with a report, edge lists and figures written to `results/`:
#
# ```sh
# mggmfdr fit grunfeld.csv --obs year --row firm --value invest value capital \
#     --log1p --diff --method auto --out results
# ```
#
# ## The paper's climate analysis
#
# Chen and Liu analyse 17 monthly climate factors at 125 North American locations (Lozano et al.,
# KDD 2009). We may not pass that file on. If you have `NA-1990-2002-Monthly.csv`, put its full path
# in the environment variable `CLIMATE_CSV`. As the paper does, we leave out `UV` and use 144
# months, differenced. We take no logs, because temperatures can be negative.

# %%
if path := os.environ.get("CLIMATE_CSV"):
    months = pd.read_csv(path).query("YEAR < 2002")
    factors = list(months.columns.drop(["YEAR", "MONTH", "LAT", "LONG", "UV"]))
    climate = mggmfdr.MatrixGGM.from_long(
        months, obs=["YEAR", "MONTH"], row=["LAT", "LONG"], value=factors, diff=1
    )
    fits = {
        "lasso": climate.fit(),
        "auto": climate.fit(method="auto"),
    }
    counts = {"paper": [30, 40, 42, 1059, 1539, 2065]}
    for name, fit in fits.items():
        at = [fit.with_alpha(alpha) for alpha in (0.1, 0.2, 0.3)]
        counts[name] = [each.cols.n_edges for each in at] + [each.rows.n_edges for each in at]
    header = pd.MultiIndex.from_product([["factor edges", "location edges"], [0.1, 0.2, 0.3]])
    print(pd.DataFrame(counts, header).T)

    shown = fits["lasso"].with_alpha(0.2)
    heat = ["TMX", "TMP", "TMN", "DTR"]
    print("Edges among the 4 temperatures:", shown.cols.adjacency.loc[heat, heat].sum().sum() // 2)
    figure, axes = plt.subplots(1, 2, figsize=(13, 5), width_ratios=[2, 3], layout="constrained")
    shown.cols.plot_graph(ax=axes[0])
    shown.rows.plot_graph(ax=axes[1])
    plt.show()
else:
    print("CLIMATE_CSV is not set, so the climate analysis was not run.")

# %% [markdown]
# The factor counts are near the paper's, and its clique of the four temperatures is there. We find
# only a little over half of its location edges. The paper does not state its preprocessing in full,
# the counts move with it, and we have not tuned toward them.
#
# ## What may be concluded
#
# - An edge between two firms says that their growth covaried, beyond the other firms', in these
#   years. A shared supplier or customer would do that as well as any direct influence.
# - Nineteen differences can find only strong links, and with so few the variances are themselves
#   rough. Treat edges near the threshold with caution.
# - The clique of temperatures is arithmetic, not climate: `TMP` and `DTR` are computed from `TMX`
#   and `TMN`. The summary of that fit has a note saying that they are nearly collinear.
# - Monthly differences keep their seasons, so the climate counts of the plain `lasso` fit, like the
#   paper's, do not have the stated error rate. `diff=12` would remove the seasons.
