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
import warnings

import matplotlib.pyplot as plt
from tensorly.datasets import load_covid19_serology

import mggmfdr

serology = load_covid19_serology()
_, antigens, receptors = serology.ticks
model = mggmfdr.MatrixGGM(serology.tensor, row_names=antigens, col_names=receptors)
print(model)

# %% [markdown]
# ## The fit
#
# The fit needs no option. It chooses each axis's estimator from the sizes, measures each pair's
# variance in the data, and deals with whatever in the values would make false edges.

# %%
results = model.fit(alpha=0.05)
print(results.summary(max_edges=5))

# %% [markdown]
# - **Jackknife over**: the variances come from leaving out these parts of the data in turn.
#   Neighbouring samples in this file resemble each other, which the fit has detected, so it leaves
#   out whole blocks of them. If you know which samples share a patient, pass that as `groups=`.
# - **Edges**: the pairs that pass. Among each axis's edges, about 5% at most are expected to be
#   false.
# - **Partial corr.**: the correlation of a pair with all other nodes of its axis held fixed.
# - **Joint edges** link the 66 cells themselves. A false edge on either axis makes many false joint
#   edges, so their estimated false share, alpha', is above alpha.
# - **Chosen by the fit** lists the options that it set, each with its reason. The file is sorted
#   by the course of the disease, so the means change along it, which the fit took for a trend.
# - **Notes** give reasons for doubt. This one says that even distant samples are still alike. It is
#   better to name the cause as a covariate, as [vignette 6](6-comparing.md) does.

# %%
results.plot()
plt.show()

# %% [markdown]
# The strongest link between antigens joins RBD to S1, of which it is a part. Among the receptors,
# the four Fc-gamma receptors (FcR2A to FcR3B) form one cluster, and the two IgA classes with their
# receptor FcRalpha another.
#
# ## Can these p-values be trusted?
#
# `check_calibration` makes many pairs truly unlinked, by flipping signs in these very data,
# and counts how often the fit rejects them. A fit that keeps its level has "Times level" near or
# below 1.

# %%
print(model.check_calibration(rng=0).summary())

# %% [markdown]
# `method="lasso"` is Chen and Liu's published procedure. It takes one variance for all pairs from a
# model that these data do not follow, and its notes say so.

# %%
warnings.simplefilter("ignore", mggmfdr.DependenceWarning)  # the first note repeats it
print(model.fit(method="lasso").summary(max_edges=0))

# %% [markdown]
# ## Taking the numbers further
#
# Everything is a DataFrame with your labels. There are confidence intervals too.

# %%
table = results.cols.edges().merge(results.cols.conf_int())
print(table[["source", "target", "partial_correlation", "lower", "upper"]].head().round(2))
print(results.cols.pvalues_corrected.loc["IgA1", "FcRalpha"])
results.cols.plot_intervals(max_edges=12)
plt.show()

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
# - The model takes the receptors' network to be the same for every antigen. If it is not, the
#   network is a kind of average.
# - The error rate is an average over studies. It does not say which edges are the false ones.
