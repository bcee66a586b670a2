# %% [markdown]
# # One long series: the American economy
#
# A single subject with many occasions has a contemporaneous and a temporal network too. These are
# quarterly figures for the United States from 1959 to 2009, from the Federal Reserve Bank of
# St. Louis and the Bureau of Labor Statistics. **What moves together, and what comes first?**

# %%
import textwrap

import matplotlib.pyplot as plt
import numpy as np
from statsmodels.datasets import macrodata

import mggmfdr

economy = macrodata.load_pandas().data
amounts = {"realcons": "spending", "realinv": "investing", "realdpi": "income", "cpi": "prices"}
rates = {"unemp": "jobless", "tbilrate": "interest"}

# %% [markdown]
# Series that grow all look related, so we take the changes: of the logs for amounts, and of the
# values themselves for rates.

# %%
levels = np.log(economy[list(amounts)]).join(economy[list(rates)])
changes = levels.diff().dropna().rename(columns=amounts | rates)
results = mggmfdr.SeriesGGM([changes]).fit(lags=1)
results.plot()
plt.show()

# %%
print(results.lagged.edges()[["source", "target", "partial_correlation", "pvalue"]].round(3))
print(*map(textwrap.fill, results.notes), sep="\n")

# %% [markdown]
# An arrow says that one change predicts another a quarter later, given all the other changes. A
# loop is a change that persists. Neither shows cause: spending may come before investment only
# because households learn the same news sooner.
#
# With one series, the jackknife leaves out blocks of quarters, as the methods paragraph says.

# %%
print(*map(textwrap.fill, results.methods().splitlines()), sep="\n")
