# %% [markdown]
# # Genes × tissues: more genes than samples
#
# An expression study measures many genes in a few tissues of a few dozen subjects. **Which genes
# are linked directly, and which tissues?** Forty subjects with nine tissues give about 350 samples
# of each gene, which is fewer than the number of genes. We simulate such a study, with the skewed
# values and the batch effects that real ones have.
#
# To follow along, run `pip install ".[plot]"` in a clone.
#
# ## The table
#
# The 600 genes form modules of ten, each with one hub. The subjects were processed in two batches,
# which shifts every gene's level. As usual, the file has a row for each gene, and a column for
# each tissue of each subject.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import mggmfdr
from mggmfdr import simulate

rng = np.random.default_rng(0)
tissues = ["adipose", "artery", "blood", "heart", "liver", "lung", "muscle", "nerve", "skin"]
truth = simulate.hub_graph(600), simulate.band_graph(9, f=2)
batch = pd.Series(["A", "B"] * 20, index=[f"s{k}" for k in range(1, 41)], name="batch")
shift = (batch == "B").to_numpy()[:, None, None] * rng.normal(size=(600, 1))
expression = np.exp(3 + 0.7 * (simulate.sample(40, *truth, rng=rng) + shift))

table = pd.DataFrame(
    np.hstack(expression),
    index=pd.Index([f"gene{k}" for k in range(1, 601)], name="gene"),
    columns=[f"{tissue}_{subject}" for subject in batch.index for tissue in tissues],
)
table.round(3).to_csv("expression.csv")
print(table.iloc[:3, :4].round(1))

# %% [markdown]
# ## The fit
#
# The pattern in `wide` says how to split a column's name into a tissue and a subject. We remove the
# batches' means with `exog`. The fit sees for itself that the values are skewed, and ranks them.

# %%
layout = {"row": "gene", "wide": "{col}_{obs}"}
model = mggmfdr.MatrixGGM.from_file("expression.csv", **layout, exog=batch)
results = model.fit()
print(results.summary(max_edges=3))

# %% [markdown]
# There are too few samples to hold all other genes fixed. The estimator `selection` therefore picks
# each gene's likely neighbours, and holds those fixed.
#
# Because the data are simulated, we can see what each choice was worth.

# %%
ranked = mggmfdr.MatrixGGM.from_file("expression.csv", **layout, rank="rows", exog=batch)
unadjusted = mggmfdr.MatrixGGM.from_file("expression.csv", **layout, rank=False, scale=False)
fits = {
    "auto, with ranks and batches": results,
    "the paper's method, with both": ranked.fit(method="lasso"),
    "auto, with neither": unadjusted.fit(),
}
for name, fit in fits.items():
    score = simulate.score(fit, *truth).rows
    print(f"{name}: {fit.rows.n_edges} edges, {score.fdp:.0%} false, power {score.power:.0%}")

# %% [markdown]
# Without ranks, a few huge values dominate each gene, and nothing true is found.
#
# ## Finding the hubs
#
# `nodes()` gives each gene's number of edges, their total strength, and the share of its variance
# that its neighbours explain. The true hubs are gene1, gene11, gene21 and so on.

# %%
nodes = results.rows.nodes()
print(nodes.nlargest(5, "strength").round(2))

# %% [markdown]
# A figure of every edge would be unreadable, so a large network shows its strongest ones and says
# so. Here we also colour the genes that have five edges or more.

# %%
roles = nodes.degree.ge(5).map({True: "5 edges or more", False: "fewer"})
results.rows.plot_graph(max_edges=120, node_groups=roles, max_labels=25)
plt.show()

# %% [markdown]
# For the whole network, `results.rows.to_graphml("genes.graphml")` writes a file for Cytoscape or
# Gephi. The tissues are few, so we can show every edge with its interval.

# %%
results.cols.plot_intervals()
plt.show()

# %% [markdown]
# ## What may be concluded
#
# - The genes' network is one network for all tissues. A link that only one tissue has is diluted.
# - Selection needs each gene to have few direct links. Unmeasured causes that move many genes, such
#   as the mix of cell types, break that. Give estimates of them as covariates.
# - The degree of a gene is an estimate too, and has no test of its own.
# - [Thousands of genes](../docs/performance.md) take seconds to minutes. Leave out genes that are
#   mostly zero, which ranks cannot mend.
