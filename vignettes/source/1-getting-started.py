# %% [markdown]
# # Getting started: which antibody responses go together?
#
# Zohar et al. (2020, *Cell* 183, 1508) measured, in 438 serum samples from a COVID-19 study, how
# strongly 11 antibody classes and Fc receptors respond to 6 viral antigens. Each sample is a 6 × 11
# matrix. Nearly everything correlates with everything, because a strong immune response raises it
# all. **Which receptors are still linked once all the others are accounted for? And which
# antigens?**
#
# To follow along, run `pip install ".[plot]" tensorly` in a clone; TensorLy ships the data.

# %%
import matplotlib.pyplot as plt
from tensorly.datasets import load_covid19_serology

import mggmfdr

serology = load_covid19_serology()
_, antigens, receptors = serology.ticks
model = mggmfdr.MatrixGGM(serology.tensor, row_names=antigens, col_names=receptors)
print(model)

# %% [markdown]
# ## A first fit, and why not to stop there

# %%
first = model.fit()
print(first.summary(max_edges=0))

# %% [markdown]
# The default is Chen and Liu's procedure. Read its notes before its edges. Here they say two
# things: the samples do not behave like independent Gaussian draws, and the graphs are far too
# dense for a method that expects almost every pair to be unlinked. Each note names its cure.
#
# ## The fit to report

# %%
results = model.fit(method="mle", cov_type="robust", alpha=0.05)
print(results.summary(max_edges=5))

# %% [markdown]
# - **Effective observations**: for these tests, the 438 samples carry as much information as this
#   many independent Gaussian ones.
# - **Edges**: the pairs that pass. Among each axis's edges, about 5% at most are expected to be
#   false.
# - **Partial corr.**: the correlation of a pair with all other nodes of its axis held fixed.
# - **Joint edges** link the 66 cells themselves. A false edge on either axis makes many false joint
#   edges, so their estimated false share, alpha', is above alpha.

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 5.5), layout="constrained")
results.rows.plot_graph(ax=left)
results.cols.plot_graph(ax=right)
plt.show()

# %% [markdown]
# The strongest link between antigens joins RBD to S1, of which it is a part. Among the receptors,
# the four Fc-gamma receptors (FcR2A to FcR3B) form one cluster, and the two IgA classes with their
# receptor FcRalpha another.
#
# ## Taking the numbers further
#
# Everything is a DataFrame with your labels. `mle` also gives confidence intervals.

# %%
table = results.cols.edges().merge(results.cols.conf_int())
print(table[["source", "target", "partial_correlation", "lower", "upper"]].head().round(2))
print(results.cols.pvalues_corrected.loc["IgA1", "FcRalpha"])

# %% [markdown]
# Another level needs no new fit, and results can be kept.

# %%
print(results.with_alpha(0.001))
results.cols.to_csv("receptor_edges.csv")
results.save("serology.mggm")
print(mggmfdr.load("serology.mggm"))

# %% [markdown]
# ## What may be concluded
#
# - An edge says that two receptors covary beyond what the other nine explain, in this population.
# - It does **not** say that one acts on the other. Anything unmeasured that drives both, such as
#   disease severity or days since infection, makes an edge too.
# - A missing edge is not evidence of independence: the link may be too weak for this sample.
# - The model takes the receptors' graph to be the same for every antigen. If it is not, the graph
#   is a kind of average.
# - The error rate is an average over studies. It does not say which edges are the false ones.
