# %% [markdown]
# # EEG trials: why the subjects must be groups
#
# An EEG study records several trials from each subject, and each trial is a matrix of channels ×
# times. **Which channels are linked in the population that the subjects come from?** We simulate
# such a study, so that we know the answer and can see which fit finds it.
#
# To follow along, run `pip install ".[plot]"` in a clone.
#
# ## The simulated study
#
# There are 24 channels on a 4 × 6 grid, each linked to its neighbours, and 48 times, each linked to
# the next. Sixteen subjects give six trials each. As in real recordings, every subject has an
# evoked response of their own, and a pattern of links that differs somewhat from the population's.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import mggmfdr
from mggmfdr import simulate

places = pd.DataFrame(
    [(k % 6, k // 6) for k in range(24)],
    index=[f"{'OPCF'[k // 6]}{k % 6 + 1}" for k in range(24)],
    columns=["Left to right", "Back to front"],
)
steps = abs(places.to_numpy()[:, None] - places.to_numpy()).sum(axis=2)
channel_truth = np.eye(24) - 0.2 * (steps == 1)
time_truth = np.eye(48) - 0.45 * (np.eye(48, k=1) + np.eye(48, k=-1))

rng, trials = np.random.default_rng(0), []
for _ in range(16):
    own_covariance = stats.wishart(100, np.linalg.inv(channel_truth) / 100).rvs(random_state=rng)
    evoked, *noise = simulate.sample(7, np.linalg.inv(own_covariance), time_truth, rng=rng)
    trials += [0.5 * evoked + each for each in noise]
subjects = np.repeat(np.arange(16), 6)
labels = {"row_names": places.index, "col_names": pd.Index(4.0 * np.arange(48), name="ms")}
model = mggmfdr.MatrixGGM(trials, groups=subjects, **labels)
print(model)

# %% [markdown]
# With real recordings, pass MNE's `Epochs` or an array in place of `trials`.
#
# ## Three fits
#
# Each is asked for at most 10% of false edges. The first two take the 96 trials to be independent.

# %%
warnings.simplefilter("ignore", mggmfdr.DependenceWarning)  # the first fit warns, and rightly
ungrouped = mggmfdr.MatrixGGM(trials, **labels)
fits = {
    "the paper's method": model.fit(method="lasso"),
    "auto, trials independent": ungrouped.fit(block_length=1),
    "auto, subjects as groups": model.fit(),
}
for name, fit in fits.items():
    score = simulate.score(fit, channel_truth, time_truth).rows
    print(f"{name}: {fit.rows.n_edges} edges, {score.fdp:.0%} false, power {score.power:.0%}")

# %%
figure, axes = plt.subplots(1, 2, figsize=(12, 5), layout="constrained")
for ax, name in zip(axes, ["the paper's method", "auto, subjects as groups"], strict=True):
    fits[name].rows.plot_graph(ax=ax, pos=places)
    ax.set_title(f"Channel network by {name}")
plt.show()

# %% [markdown]
# The false edges are links that these particular subjects happen to have. More trials measure them
# ever more precisely, but other subjects would not show them. Only a fit that compares subjects
# with each other can tell the difference.
#
# ## Seeing this without knowing the truth
#
# With real data there is no true network to score against. `check_calibration` makes some pairs
# unlinked in the population by flipping signs, a whole subject at a time, and counts how often the
# fit rejects them. The ratio of that rate to the nominal level should be near 1, or below it.

# %%
checks = [model.check_calibration(method=x, replications=20, rng=0) for x in ("lasso", "auto")]
figure, axes = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
for ax, check in zip(axes, checks, strict=True):
    check.plot(ax=ax)
    print(f"{check.method}: {check.verdict}\n")
plt.show()

# %% [markdown]
# ## The network of the times
#
# Times are drawn in their order. The height of an arc is the number of steps that it spans.

# %%
fits["auto, subjects as groups"].cols.plot_graph()
plt.show()

# %% [markdown]
# ## Planning a study: how many subjects?
#
# Simulation also tells how large a study must be. `run_study` repeats the fit on the built-in
# graphs, here with one matrix of 30 × 20 for each subject. The factor `f` weakens their links, and
# `f=3` gives partial correlations of about 0.1 to 0.2.

# %%
settings = [simulate.Setting(n, 30, 20, "hub", "band", f=3) for n in (20, 40, 60, 80)]
table = simulate.run_study(settings, ["auto"], replications=30, rng=0)
columns = ["row_power", "col_power", "row_fdp", "col_fdp"]
print(table.groupby("n")[columns].agg(["mean", "sem"]).round(2))

# %% [markdown]
# The rows need more subjects, because they have more pairs to test and only 20 columns to learn
# from. Halving a partial correlation takes about four times the subjects, so try a range. For a
# design with several trials, loop over a simulation like the one above. For a large study, pass
# `executor=` to use more processes, and `checkpoint=` to be able to resume.
#
# ## What may be concluded
#
# - An edge of the grouped fit is a link in the population, on average over subjects and times.
# - The number of subjects limits the power. More trials help less than more subjects.
# - Choose the fit before you see the edges. Trying several and reporting the one with most edges
#   voids the error rate.
# - Real channels also share signal through volume conduction and the reference, which makes edges
#   that are not connections in the brain. The fit allows for an average reference by itself.
