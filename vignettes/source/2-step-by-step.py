# %% [markdown]
# # The method step by step: how can 20 matrices test 4,950 pairs?
#
# Twenty observations are far too few for an ordinary graphical model of 100 variables. But each of
# 20 matrices of 100 × 100 has 100 rows, which makes 2,000 samples of the columns. The catch is that
# those samples are correlated. **What does that do to the tests, and how do Chen and Liu mend it?**
# We simulate, so that the truth is known, and build the column graph from the public steps.
#
# To follow along, run `pip install ".[plot]"` in a clone.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import mggmfdr
from mggmfdr import simulate

n, p, q = 20, 100, 100
row_precision, col_precision = simulate.hub_graph(p), simulate.band_graph(q)
data = simulate.sample(n, row_precision, col_precision, rng=0)

# %% [markdown]
# ## 1. Two covariance matrices
#
# After centring, nothing else about the data is needed.

# %%
centred = data - data.mean(axis=0)
col_cov = sum(y.T @ y for y in centred) / ((n - 1) * p)
row_cov = sum(y @ y.T for y in centred) / ((n - 1) * q)

# %% [markdown]
# ## 2. Regress each column on the others, and correlate the residuals
#
# For each pair, each column's coefficient in the other's regression is first set to zero, as the
# null hypothesis says it is. If the pair is not linked, the two residuals are uncorrelated.

# %%
delta = 0.8
penalty = n / (n - 1) * delta * np.sqrt(np.log(max(q, n * p)) / (n * p))
coefficients = mggmfdr.nodewise_lasso(col_cov, penalty)
pairs = np.triu_indices(q, 1)
correlation = mggmfdr.residual_correlation(col_cov, coefficients)[pairs]
naive = np.sqrt((n - 1) * p) * correlation

null = col_precision[pairs] == 0
print(f"Variance of the statistics of unlinked pairs: {naive[null].var():.2f}")

# %% [markdown]
# With independent rows that variance would be 1.
#
# ## 3. The variance correction
#
# Correlated rows inflate it by A = p‖Σ‖² / tr(Σ)², which depends on the covariance Σ of the *rows*.
# It is estimated after zeroing the entries of their sample covariance that look like noise.

# %%
lam = 2
threshold = lam * np.sqrt(np.log(max(p, n * q)) / (n * q))
correction = mggmfdr.variance_correction(mggmfdr.threshold_covariance(row_cov, threshold))
corrected = naive / np.sqrt(correction)
true_correction = mggmfdr.variance_correction(np.linalg.inv(row_precision))
print(f"Estimated {correction:.2f}, true {true_correction:.2f}")

# %% [markdown]
# ## 4. Benjamini and Hochberg, with and without it

# %%
figure, axes = plt.subplots(1, 2, figsize=(10, 3.5), sharey=True, layout="constrained")
grid = np.linspace(-8, 8, 200)
for ax, name, values in zip(axes, ["Without", "With"], [naive, corrected], strict=True):
    found = stats.false_discovery_control(2 * stats.norm.sf(abs(values))) <= 0.1
    print(f"{name} the correction: {found.sum()} edges, {null[found].mean():.0%} of them false")
    ax.hist(values[null], bins=grid[::3], density=True, color="0.75", label="Unlinked pairs")
    ax.plot(grid, stats.norm.pdf(grid), color="black", label="N(0, 1)")
    ax.set(title=f"{name} the correction", xlabel="Statistic")
axes[0].legend()
plt.show()

# %% [markdown]
# Both were asked for 10% of false edges. The steps so far are exactly what `fit` does when δ and λ
# are fixed and standardising is off:

# %%
fixed = mggmfdr.MatrixGGM(data, standardize=False).fit(delta=delta, lam=lam)
print(np.allclose(fixed.cols.tvalues.to_numpy()[pairs], corrected, atol=1e-5))

# %% [markdown]
# ## 5. Tuning, and the joint graph
#
# Given neither, the paper's method picks the δ and λ under which the bulk of the statistics looks
# most normal.

# %%
results = mggmfdr.MatrixGGM(data).fit(method="lasso")
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
results.cols.plot_tuning(ax=left)
results.cols.plot_calibration(ax=right)
plt.show()

# %% [markdown]
# The row graph is the same computation, transposed. The graph of all 10,000 cells is the Kronecker
# product of the two, and α′ estimates its share of false edges.

# %%
edges = {"row_edges": results.rows.n_edges, "col_edges": results.cols.n_edges}
print(f"alpha' = {mggmfdr.joint_fdp(0.1, p=p, q=q, **edges):.3f}")
print(simulate.score(results, row_precision, col_precision).joint)

# %% [markdown]
# ## What may be concluded
#
# - Treating the rows of a matrix as independent samples can make most edges false. The correction
#   is what makes the p-values mean something.
# - It has a price: the sample counts as A times smaller. The default fit whitens the rows instead,
#   and [does not pay it](../docs/validation.md#the-other-methods).
# - This was one sample of a sparse model with independent Gaussian observations. It shows nothing
#   about dense graphs or dependent observations; see [the limits](../docs/limits.md).
