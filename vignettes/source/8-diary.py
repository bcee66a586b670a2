# %% [markdown]
# # A diary: contemporaneous, temporal and between-subjects networks
#
# People rate their mood several times a day. **What goes together in one person, what predicts
# what, and what goes together between people?** These are three questions, and they can have
# opposite answers. We simulate a diary, so that we know what the answers should be.

# %%
import textwrap

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import mggmfdr
from mggmfdr import simulate

items = ["stress", "worry", "tired", "exercise", "cheerful", "company"]


def matrix(diagonal, entries):
    table = pd.DataFrame(diagonal * np.eye(len(items)), items, items)
    for (first, second), value in entries.items():
        table.loc[first, second] = value
    return table


def precision(links):
    table = matrix(0.5, {pair: -value for pair, value in links.items()})
    return table + table.T


within = precision(
    {("stress", "worry"): 0.4, ("exercise", "tired"): 0.3, ("cheerful", "company"): 0.3}
)
between = precision({("stress", "worry"): 0.5, ("exercise", "tired"): -0.5})
lagged = matrix(0.3, {("worry", "tired"): 0.2, ("exercise", "cheerful"): 0.15})

# %% [markdown]
# In this population, exercise makes a person tired at the time, but people who exercise a lot are
# less tired on the whole. Worry predicts tiredness at the next prompt, and exercise predicts cheer.
#
# We ask 120 people four times a day for two weeks. They skip 15% of the prompts, and everyone gets
# more tired as the day goes on.

# %%
rng = np.random.default_rng(0)
values = simulate.sample_series(120, 56, within, lagged, between, rng=rng)
keys = [range(1, 121), range(1, 15), range(1, 5)]
keys = pd.MultiIndex.from_product(keys, names=["person", "day", "beep"])
diary = pd.DataFrame(values.reshape(-1, 6), keys, items).reset_index()
diary["tired"] += 0.4 * diary["beep"]
diary = diary[rng.random(len(diary)) > 0.15]
print(diary.head().round(1).to_string(index=False))

# %% [markdown]
# ## The fit
#
# `series="day"` keeps lags from spanning a night. The fit finds the daily rhythm by itself, and
# gives each occasion a mean of its own, so that the rhythm is not taken for an edge.

# %%
model = mggmfdr.SeriesGGM.from_long(
    diary, subject="person", time=["day", "beep"], series="day", value=items
)
results = model.fit(lags=1, alpha=0.05)
print(results.summary())

# %%
results.plot()
plt.show()

# %% [markdown]
# Every true edge is found, and no other. A false discovery rate allows for a few false edges, so
# another sample might have one or two.
#
# Exercise and tiredness are joined in red within persons, and in blue between them. A single
# network of all the rows of the table would blend the two:

# %%
pooled = np.linalg.inv(diary[items].cov())
pair = items.index("exercise"), items.index("tired")
print(f"Blended: {-pooled[pair] / np.sqrt(np.diag(pooled)[list(pair)].prod()):.2f}")
for name in ("within", "between"):
    print(f"{name.capitalize()}: {results.axes[name].partial_correlation.iloc[pair]:.2f}")

# %% [markdown]
# ## Checking and reporting
#
# The check makes some pairs unlinked in these very data, and counts how often they are rejected.

# %%
print(model.check_calibration(lags=1, rng=0).verdict)

# %% [markdown]
# The fit writes its own paragraph for a methods section. [Series](../docs/series.md) has the
# options and the limits.

# %%
print(*map(textwrap.fill, results.methods().splitlines()), sep="\n")
