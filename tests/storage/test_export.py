import igraph
import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.iolib.table import SimpleTable
from statsmodels.stats import multitest

from mggmfdr import MatrixGGM, simulate


@pytest.fixture(scope="module")
def strong():
    """Its p-values run from ordinary ones down to zero."""
    rho = np.linspace(0.5, 0.75, 60)
    precision = np.kron(np.eye(60), np.eye(2)) + np.kron(np.diag(rho), [[0, 1], [1, 0]])
    return MatrixGGM(simulate.sample(3000, np.eye(1), precision, rng=0))


def test_igraph_opens_graphml_with_subnormal_p_values(strong, tmp_path):
    cols = strong.fit(method="mle", correction="holm").cols
    cols._statistics.pvalues[cols._statistics.pvalues == 0] = 7.9e-311
    pvalues = cols.edges().pvalue
    cols.to_graphml(tmp_path / "graph")
    read = igraph.Graph.Read_GraphML(str(tmp_path / "graph"))
    assert_allclose(sorted(read.es["pvalue"]), sorted(pvalues), rtol=1e-12, atol=1e-307)


@pytest.mark.skipif("lfdr" not in multitest.multitest_alias, reason="statsmodels has no lfdr yet")
def test_the_local_fdr_takes_a_p_value_of_zero(strong):
    pairs = strong.fit(method="mle", correction="lfdr").cols.edges(all=True)
    assert pairs.pvalue.min() == 0
    assert pairs.reject[:60].all()
    moderate = multitest.multipletests(np.maximum(pairs.pvalue, 1e-100), method="lfdr")[1]
    assert_allclose(pairs.pvalue_corrected, moderate, atol=1e-90)


@pytest.mark.parametrize(
    ("given", "name"),
    [("holm", "holm"), ("h", "holm"), ("b", "bonferroni"), ("BH", "fdr_bh"), ("BY", "fdr_by")],
)
def test_corrections_have_their_full_names(data, given, name):
    fit = MatrixGGM(data).fit(method="mle", correction=given)
    assert fit.correction == name
    assert f" {name} " in str(fit.summary())


@pytest.mark.parametrize(
    ("form", "added"),
    [
        ("text", "<b> & co"),
        ("html", "&lt;b&gt; &amp; co"),
        ("latex", r"\& co"),
        ("csv", "<b> & co"),
    ],
)
def test_what_is_added_to_a_summary_is_kept_beside_the_notes(results, form, added):
    summary = results.summary()
    summary.add_extra_txt(["Fitted by <b> & co"])
    summary.tables.append(SimpleTable([["extra", 1]], ["what", "count"], title="More"))
    text = getattr(summary, f"as_{form}")()
    assert added in text
    assert "extra" in text
    assert "is safer" in " ".join(text.split())
