# %% [markdown]
# # A questionnaire: ratings and a yes/no item
#
# Before the US presidential election of 1996, the American National Election Studies asked voters
# to place themselves and the two candidates on a scale from liberal to conservative. They also gave
# their party identification, their education, their income and their expected vote. statsmodels has
# 944 of their answers. **Which answers are linked directly, and which only through the others?**

# %%
import textwrap

import matplotlib.pyplot as plt
from statsmodels.datasets import anes96

from mggmfdr import VectorGGM

names = {"selfLR": "self", "ClinLR": "Clinton", "DoleLR": "Dole", "PID": "party"}
voters = anes96.load_pandas().data.rename(columns=names)
items = ["self", "Clinton", "Dole", "party", "educ", "income", "TVnews"]
print(voters[[*items, "vote", "age"]].head().astype(int))

# %% [markdown]
# ## The network
#
# A rating is a coarse reading of an opinion. Holding the rating fixed does not hold the opinion
# fixed, so an indirect link can look direct. `VectorGGM` therefore tests the network of the normal
# variables behind the answers. We adjust for age, and leave the vote for later.

# %%
model = VectorGGM(voters, nodes=items, exog="age")
results = model.fit(alpha=0.05)
print(results.summary())

# %%
results.plot()
plt.show()

# %% [markdown]
# The summary says which variables were taken as coarse. Income has 24 brackets, which is fine
# enough to be used as a number, once it is ranked for being skewed.
# The summary also gives the *weight* of the latent correlations.
# They are free of bias but noisy, so they get only as much weight as the false edges call for.
#
# ## How large are the links?
#
# With the weight 1, the estimates are the partial correlations of the polychoric correlations, and
# their intervals are for the latent variables. Taking the answers as numbers gives other values.

# %%
latent = model.fit(latent_weight=1).graph
plain = VectorGGM(voters, nodes=items, exog="age", latent=False, rank=False).fit().graph
table = latent.edges(all=True).merge(latent.conf_int()).head(5)
table["as numbers"] = [
    plain.partial_correlation.loc[a, b] for a, b in zip(table.source, table.target, strict=True)
]
print(table[["source", "target", "partial_correlation", "lower", "upper", "as numbers"]].round(2))

# %% [markdown]
# ## A yes/no item that the others nearly determine
#
# The expected vote is the coarsest item of all, and party and ideology predict it very well. The
# correction then goes far, and a note says that the result depends on its assumption.

# %%
with_vote = VectorGGM(voters, nodes=[*items, "vote"], exog="age").fit(alpha=0.05)
print(*(textwrap.fill(note) for note in with_vote.notes))

# %% [markdown]
# ## Do the links differ with age?
#
# Each group has thresholds of its own. Two groups that only differ in how often they give each
# answer are therefore not found to have different links.

# %%
generation = voters["age"].map(lambda age: "under 45" if age < 45 else "45 or over")
comparison = model.compare(generation, alpha=0.05)
print(f"P-value for any difference: {comparison.global_pvalue:.2f}")
print(comparison.graph.total_influence().round(2))

# %% [markdown]
# ## Checking and reporting

# %%
print(model.check_calibration(rng=0).verdict)

# %%
print(*map(textwrap.fill, results.methods().splitlines()), sep="\n")

# %% [markdown]
# Add that the survey's sampling weights were not used, since mggmfdr does not support them.
# [The page on questionnaires](../docs/tables.md) has the options and the assumptions.
