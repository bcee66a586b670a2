# %% [markdown]
# # Comparing groups of patients
#
# The serum samples of [vignette 1](1-getting-started.md) (Zohar et al., 2020) come from people
# whose COVID-19 took different courses. **Are the antibody responses linked differently in severe
# disease than in milder disease?**
#
# To follow along, run `pip install ".[plot]" tensorly` in a clone.

# %%
import matplotlib.pyplot as plt
import pandas as pd
from statsmodels.datasets import anes96
from tensorly.datasets import load_covid19_serology

import mggmfdr

serology = load_covid19_serology()
status, antigens, receptors = serology.ticks
status = pd.Series(status, name="status")
print(status.value_counts().to_string())

# %% [markdown]
# ## A covariate
#
# We set the mild and moderate cases against the severe and fatal ones, and leave out the people who
# tested negative. Each group then mixes two kinds of patient, whose antibody levels differ on
# average. Such a difference in the mean would look like a link between everything that it raises,
# so we give the status as a covariate. It is the only one that comes with these data. Age and the
# days since infection would belong here too.

# %%
milder = dict.fromkeys(["Mild", "Moderate"], "milder")
course = status.map(milder | dict.fromkeys(["Severe", "Deceased"], "severe")).rename("course")
model = mggmfdr.MatrixGGM(serology.tensor, row_names=antigens, col_names=receptors, exog=status)
comparison = model.compare(course, levels=["severe", "milder"])
print(comparison.summary(max_edges=5))

# %% [markdown]
# Each group is fitted by itself. The column "Differ" counts the pairs that differ, of which at most
# a tenth are expected to be false. Here there is one: the two IgA classes are linked more closely
# in severe disease. That holds with all the samples given one weight, as the fit chose, and with
# `scale=False` the difference is much smaller. So it comes from the samples that vary least.
#
# Notes 2 and 3 say that the samples' means still vary with something that we have not given. The
# days since infection are a likely cause. With the full clinical records, we would add them.
#
# Neighbouring samples in the file resemble each other, perhaps because one patient gave several.
# The jackknife has noticed that, and leaves out whole blocks. If the patients were identified, we
# would pass them to the model as `groups=`.

# %%
comparison.plot("cols")
plt.show()

# %% [markdown]
# ## An edge in one network and not in the other is no evidence of a difference
#
# The two networks above do not look alike, and it is tempting to report how they differ. Here
# are the pairs of receptors that are an edge in only one of them.

# %%
severe, mild = (fit.cols.adjacency.stack() for fit in comparison.results.values())
pairs = comparison.cols.edges(all=True).set_index(["source", "target"])
pairs.columns = pairs.columns.str.replace("partial_correlation", "group")
only_one = pairs[(severe != mild)[pairs.index].to_numpy()]
print(f"{len(only_one)} pairs are in one network only, and {only_one.reject.sum()} of them differ.")
print(only_one[["group_1", "group_2", "difference", "lower", "upper", "pvalue"]].tail().round(2))

# %% [markdown]
# For these five, the two estimates are close. One passed its threshold and the other did not,
# partly by chance and partly because the severe group is twice as large. A missing edge means that
# the evidence fell short, not that the link is absent.
#
# The same thing happens between two random halves of the severe cases, which cannot truly differ.

# %%
cases = status.index[course == "severe"]
half = cases.isin(cases.to_series().sample(frac=0.5, random_state=0))
halves = mggmfdr.MatrixGGM(serology.tensor[cases], exog=status[cases].to_numpy()).compare(half)
one, other = (fit.cols.adjacency.to_numpy() for fit in halves.results.values())
print(f"In one network only: {(one != other).sum() // 2}. Found to differ: {halves.cols.n_edges}.")

# %% [markdown]
# ## More groups, and which receptors matter
#
# With all four kinds of patient, each pair of receptors is tested for any difference among them.
# `influence` asks the same of each receptor's total link to the others. A contrast asks a narrower
# question, here whether a link changes steadily with the severity.

# %%
stages = ["Mild", "Moderate", "Severe", "Deceased"]
model = mggmfdr.MatrixGGM(serology.tensor, row_names=antigens, col_names=receptors)
four = model.compare(status, levels=stages, axes="cols")
trend = model.compare(status, contrast=dict(zip(stages, [-3, -1, 1, 3], strict=True)), axes="cols")
print(f"Any difference: p = {four.global_pvalue:.2f}. A trend: p = {trend.global_pvalue:.2f}.")
print(four.cols.influence().sort_values("pvalue").head(3).round(3))

# %% [markdown]
# Neither test of the pairs passes, but three receptors differ in their influence. Each group has
# its own table, such as `four.results["Mild"].cols.influence()`. There are only seven mild samples,
# and the intervals are wide, so we would treat that as a lead for another study.
#
# ## Confounders, and links that change with age
#
# Groups that were not randomised differ in more than their name. In the American National Election
# Study of 1996, people who watch the news on most days are much older than the others. Do their
# opinions hang together differently?

# %%
voters = anes96.load_pandas().data
voters["news"] = voters.TVnews.gt(3).map({True: "most days", False: "seldom"})
opinions = mggmfdr.VectorGGM(voters, nodes=["selfLR", "ClinLR", "DoleLR", "PID"], exog="age")
print(*opinions.compare("news").notes, sep="\n")

# %% [markdown]
# `exog` has removed only what age does to the average answers. If it also changes how the answers
# are linked, the comparison would put that down to the news. `adjust` compares people of the same
# age, and `regress` asks about age itself. Its slopes are per year.

# %%
adjusted = opinions.compare("news", adjust="age")
by_age = opinions.regress("age", adjust="news")
print(f"News: p = {adjusted.global_pvalue:.2f}. Age: p = {by_age.global_pvalue:.2f}.")
print(by_age.graph.edges(all=True)[["source", "target", "slope", "lower", "upper"]].round(4))

# %% [markdown]
# Neither the news nor age is shown to change any link. The intervals say how large a change could
# have been missed: up to about 0.01 a year.
#
# ## What may be concluded
#
# - A pair that differs has another partial correlation in severe disease. That does not say whether
#   the disease changed the link, or the link the disease.
# - A pair that is not listed may still differ. Its interval says by how much it could.
# - For patients who are measured twice, such as before and after a treatment, pass
#   `groups="patient"` to the model. The comparison is then paired, which usually gives it more
#   power.
