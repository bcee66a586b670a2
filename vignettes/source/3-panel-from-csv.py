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
import matplotlib.pyplot as plt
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
# than others. The default fit looks for serial dependence, and allows for it by leaving out
# blocks of years when it measures the variances.

# %%
results = model.fit()
print(results.summary())
results.rows.plot_graph()
plt.show()

# %% [markdown]
# The same from a shell, with a report, edge lists and figures written to `results/`:
#
# ```sh
# mggmfdr fit grunfeld.csv --obs year --row firm --value invest value capital \
#     --log1p --diff --out results
# ```
#
# ## What may be concluded
#
# - An edge between two firms says that their growth covaried, beyond the other firms', in these
#   years. A shared supplier or customer would do that as well as any direct influence.
# - Nineteen differences can find only strong links, and with so few the variances are themselves
#   rough. Treat edges near the threshold with caution.
# - Monthly data would also have seasons, which the default fit finds and removes.
