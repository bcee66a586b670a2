"""The bridge, in real R processes. `make test` installs the R package and sets R_LIBS."""

import inspect
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from advice_cases import CASES, advised
from helpers import run_python
from numpy.testing import assert_allclose

import mggmfdr
from mggmfdr import MatrixGGM, SeriesGGM, TensorGGM, VectorGGM, baselines, simulate
from mggmfdr._inference.moderation import Prior
from mggmfdr.messages import Advice
from mggmfdr.r._wording import R_WORDS

pytestmark = pytest.mark.r


@pytest.fixture(autouse=True)
def in_r(tmp_path, monkeypatch, data):
    if not shutil.which("Rscript"):
        if os.environ.get("MGGMFDR_REQUIRE_R"):
            pytest.fail("R is required here, and is not installed.")
        pytest.skip("R IS NOT INSTALLED, SO THE R BRIDGE IS NOT TESTED")
    monkeypatch.setenv("MGGMFDR_PYTHON", sys.executable)
    monkeypatch.chdir(tmp_path)
    data.transpose(1, 2, 0).ravel(order="F").tofile("x.bin")


def command(code):
    with open("script.R", "w", encoding="utf-8") as file:
        file.write(
            'library(mggmfdr)\nx <- array(readBin("x.bin", "double", 1e4), c(12, 9, 30))\n' + code
        )
    return ["Rscript", "script.R"]


def rscript(code, **environment):
    done = subprocess.run(
        command(code), capture_output=True, text=True, env=os.environ | environment, timeout=200
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_r_gives_pythons_numbers_for_every_method(data):
    rscript("""
    out <- file("out.bin", "wb")
    for (method in c("lasso", "dantzig", "mle", "auto")) for (cov_type in list(NULL, "robust")) {
      fit <- mggm_fdr(x, method = method, cov_type = cov_type)
      for (axis in fit[c("rows", "cols")]) {
        writeBin(c(axis$tvalues, axis$pvalues, axis$pvalues_corrected, axis$partial_correlation,
                   axis$adjacency, fit$effective_nobs, fit$joint$alpha_prime), out)
      }
    }
    writeBin(c(sample_mggm(4, hub_graph(3), random_graph(30, rng = 1), rng = 2)), out)
    options <- list(x, method = "auto", groups = rep(letters[1:10], 3))
    writeBin(c(do.call(mggm_fdr, options)$cols$bse), out)
    writeBin(do.call(mggm_check, c(options, rng = 3, replications = 3))$table$ratio, out)
    close(out)
    """)
    expected = []
    for method in ("lasso", "dantzig", "mle", "auto"):
        for cov_type in (None, "robust"):
            fit = MatrixGGM(data).fit(method=method, cov_type=cov_type)
            for axis in (fit.rows, fit.cols):
                expected += [
                    axis.tvalues,
                    axis.pvalues,
                    axis.pvalues_corrected,
                    axis.partial_correlation,
                ]
                expected += [axis.adjacency, fit.effective_nobs, fit.joint.alpha_prime]
    sample = simulate.sample(4, simulate.hub_graph(3), simulate.random_graph(30, rng=1), rng=2)
    grouped = MatrixGGM(data, groups=np.arange(30) % 10)
    expected += [sample.transpose(0, 2, 1), grouped.fit(method="auto").cols.bse]
    expected.append(grouped.check_calibration(method="auto", rng=3, replications=3).table.ratio)
    expected = np.concatenate([np.ravel(each) for each in expected])
    assert_allclose(np.fromfile("out.bin"), expected, rtol=0, atol=1e-10)


def defaults(*functions, without=()):
    parameters = {}
    for function in functions:
        parameters |= inspect.signature(function).parameters
    skipped = ("self", "data", "frame", "path", "options", *without)
    empty = inspect.Parameter.empty
    return {
        name: "" if p.default is empty else p.default
        for name, p in parameters.items()
        if name not in skipped
    }


def test_the_options_and_their_defaults_have_not_drifted_apart():
    python = {
        "mggm_fdr": defaults(MatrixGGM, MatrixGGM.fit, MatrixGGM.from_long, MatrixGGM.from_file)
        | {"obs_axis": 3},
        "mggm_series": defaults(SeriesGGM, SeriesGGM.fit, SeriesGGM.from_long, SeriesGGM.from_file),
        "mggm_tensor": defaults(TensorGGM, TensorGGM.fit, TensorGGM.from_long, TensorGGM.from_file)
        | {"obs_axis": None, "keys": None},
        "mggm_table": defaults(VectorGGM, VectorGGM.fit, VectorGGM.from_file)
        | {"strip_flags": False},
        "mggm_check": defaults(MatrixGGM.check_calibration, without=["fit_options"])
        | dict.fromkeys(["by", "on", "adjust"]),
        "mggm_compare": {
            name: defaults(MatrixGGM.compare)[name]
            for name in ("by", "levels", "alpha", "contrast", "adjust")
        },
        "mggm_regress": {
            name: defaults(MatrixGGM.regress)[name] for name in ("on", "adjust", "alpha")
        },
        "with_alpha": defaults(mggmfdr.MatrixGGMResults.with_alpha),
        "sample_mggm": defaults(simulate.sample),
        "score_mggm": defaults(simulate.score, without=["results"]),
        "run_study": defaults(simulate.run_study, without=["executor"]) | {"methods": "lasso"},
    }
    for module in (mggmfdr, simulate, baselines):
        for name in set(module.__all__) - {"load", "sample", "score", "run_study"}:
            if inspect.isfunction(getattr(module, name)):
                python[name] = defaults(getattr(module, name))
    printed = rscript(f"""
    for (name in c({", ".join(map(repr, python))})) {{
      own <- formals(name)
      for (option in setdiff(names(own), c("x", "fit", "...")))
        cat(name, option, deparse(own[[option]]), "\\n")
    }}""")
    r = {name: {} for name in python}
    for name, option, *value in map(str.split, printed.splitlines()):
        r[name][option] = json.loads(value[0].lower()) if value else ""
    assert r == python


@pytest.mark.parametrize(("count", "prior_df"), [(500, 6), (500, 1e9), (3, 2), (1, 5)])
def test_the_moderation_is_limmas(rng, count, prior_df):
    if rscript('cat(requireNamespace("limma", quietly = TRUE))') != "TRUE":
        pytest.skip("limma is not installed")
    variances = rng.chisquare(9, count) / 9 * prior_df / rng.chisquare(prior_df, count)
    variances.tofile("v.bin")
    printed = rscript("""
    found <- limma::squeezeVar(readBin("v.bin", "double", 1e3), 9)
    cat(sprintf("%.17g", c(found$df.prior, found$var.prior, found$var.post)))""")
    prior = Prior.fitted(variances, 9)
    ours = [prior.df, prior.variance, *prior.moderated(variances, 9)]
    assert_allclose(ours, np.array(printed.split(), dtype=float), rtol=1e-7)


def test_the_session_is_left_as_it_was_and_can_fork():
    printed = rscript(
        """
        .Last <- function() cat("last\\n")
        before <- Sys.getenv()
        fit <- mggm_fdr(x, col_names = c(rawToChar(as.raw(c(0xc3, 0xa9))), letters[1:8]))
        after <- Sys.getenv()
        stopifnot(identical(charToRaw(fit$cols$labels[1]), as.raw(c(0xc3, 0xa9))))
        cat(names(after)[!paste(names(after), after) %in% paste(names(before), before)], "\\n")
        big <- sample_mggm(30, hub_graph(150), band_graph(140), rng = 0)
        edges <- function(k) { gc(); mggm_fdr(big, n_jobs = 2)$joint$n_edges }
        stopifnot(identical(parallel::mclapply(1:2, edges, mc.cores = 2), lapply(1:2, edges)))
        """,
        LC_ALL="C",
    )
    assert printed.split() == ["R_SESSION_INITIALIZED", "last"]


def test_times_keep_the_day_that_r_prints_and_a_fit_leaves_the_generator_alone():
    """A TZ that has no Olson name stands in for a system whose zone is not UTC."""
    printed = rscript(
        """
        days <- seq(as.Date("2024-01-08"), by = "day", length.out = 42)
        days <- as.POSIXct(format(days[!format(days, "%u") %in% 6:7]))
        table <- data.frame(expand.grid(row = 1:12, col = 1:9, obs = 1:30), value = c(x))
        table$obs <- days[table$obs]
        fit <- withCallingHandlers(
          mggm_fdr(table, obs = "obs", row = "row", col = "col", value = "value", diff = 1,
                   method = "auto"),
          warning = function(w) stop(w)
        )
        table$col <- days[table$col]
        table$obs <- as.numeric(table$obs)
        labelled <- mggm_fdr(table, obs = "obs", row = "row", col = "col", value = "value")
        cat(fit$nobs, labelled$cols$labels[1], exists(".Random.seed"))
        """,
        TZ="JST-9",
    )
    assert printed == "29 2024-01-08 FALSE"


def test_integers_cross_where_numpy_calls_them_long():
    """On Windows, int32 has the buffer format l. Another format stands in for it here."""
    printed = run_python("""
import numpy as np, rpy2.rinterface as ri
ri.initr()
from mggmfdr.r._convert import _from_flat
class Windows(np.ndarray):
    @property
    def data(self):
        return np.asarray(self).view("f").data  # four bytes, in a format that is not "i"
print(*(list(_from_flat(each.view(Windows))) for each in (np.arange(3), np.ones(1, bool))))
""")
    assert printed.strip() == "[0, 1, 2] [True]"


def test_a_saved_fit_works_without_python_and_a_missing_python_is_explained(tmp_path):
    rscript('saveRDS(mggm_fdr(x), "fit.rds")')
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", "bare"], check=True)
    printed = rscript(
        """
        fit <- readRDS("fit.rds")
        print(summary(fit)); plot(fit); print(glance(fit)); print(nrow(edge_table(fit)))
        stopifnot(!mggmfdr_available(), !reticulate::py_available())
        for (python in c("absent/python", "bare/bin/python")) {
          Sys.setenv(MGGMFDR_PYTHON = python)
          cat(tryCatch(with_alpha(fit, 0.2), mggmfdr_python_error = conditionMessage), "\\n")
        }
        """,
        MGGMFDR_PYTHON="absent/python",
        PYTHONPATH="",
    )
    *shown, absent, bare = printed.splitlines()
    assert any("Strongest column edges" in line for line in shown)
    assert "absent/python cannot be used" in absent
    assert "lacks mggmfdr and rpy2" in bare
    assert "install_mggmfdr(" in bare


@pytest.mark.skipif(sys.platform != "linux", reason="the library is looked for only on Linux")
def test_a_python_is_refused_if_its_shared_library_is_absent(tmp_path):
    # As conda-forge's does, this Python claims a library but has no such file.
    (tmp_path / "sitecustomize.py").write_text(
        f"import sys, sysconfig; sys.base_prefix = {str(tmp_path)!r}\n"
        "sysconfig.get_config_vars().update(Py_ENABLE_SHARED=1, LDVERSION='0.0')"
    )
    call = f"install_mggmfdr({str(Path(__file__).parents[2])!r}, python = {sys.executable!r})"
    printed = rscript(
        f"cat(tryCatch({call}, mggmfdr_python_error = conditionMessage))",
        PYTHONPATH=str(tmp_path),
        R_USER_DATA_DIR=str(tmp_path / "data"),
    )
    assert "needs a Python with a shared library" in printed
    assert not (tmp_path / "data").exists()


def test_a_broken_python_gives_the_real_cause(tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('undefined symbol: example')")
    code = "cat(tryCatch(mggm_fdr(x), mggmfdr_python_error = conditionMessage))"
    printed = rscript(code, PYTHONPATH=str(tmp_path))
    assert "undefined symbol: example" in printed
    assert "install_mggmfdr(" in printed


def test_ctrl_c_in_a_fit_and_in_r_leaves_the_session_usable():
    code = """
    expected <- mggm_fdr(x)$cols$tvalues
    big <- array(rnorm(5e6), c(1000, 1000, 5))
    for (wait in list(function() mggm_fdr(big, delta = seq(0.001, 1, length.out = 5000)),
                      function() Sys.sleep(100))) {
      tryCatch({ cat("started\\n"); flush(stdout()); wait() },
               interrupt = function(e) cat("stopped\\n"))
      cat(identical(mggm_fdr(x)$cols$tvalues, expected), "\\n")
    }"""
    with subprocess.Popen(command(code), stdout=subprocess.PIPE, text=True) as child:
        try:
            for _ in range(2):
                assert child.stdout.readline() == "started\n"
                time.sleep(1.5)
                child.send_signal(signal.SIGINT)
                assert [child.stdout.readline().strip() for _ in range(2)] == ["stopped", "TRUE"]
            assert child.wait(timeout=60) == 0
        finally:
            child.kill()


def test_python_runs_r_scripts_and_hands_over_results(tmp_path):
    (tmp_path / "good.R").write_text("""
    library(mggmfdr)
    own <- mggm_fdr(x, obs_axis = 1, method = "mle", col_names = letters[1:5])
    stopifnot(isTRUE(all.equal(own$cols, given$cols)), is.data.frame(table), is.na(table$a[2]))
    list(fit = with_alpha(own, 0.3), edges = edge_table(own), p = own$cols$pvalues,
         absent = c(1L, NA))
    """)
    (tmp_path / "bad.R").write_text("mggmfdr::hub_graph(-1)")
    printed = run_python("""
import numpy as np, pandas as pd, mggmfdr, mggmfdr.r
from mggmfdr import simulate
x = simulate.sample(20, simulate.hub_graph(6), simulate.band_graph(5), rng=0)
fit = mggmfdr.MatrixGGM(x, col_names=list("abcde")).fit(method="mle")
table = pd.DataFrame({"a": ["x", None]})
back = mggmfdr.r.run_script("good.R", {"x": x, "given": fit, "table": table})
np.testing.assert_allclose(back["p"], fit.cols.pvalues)
np.testing.assert_equal(back["absent"], [1, np.nan])
assert back["fit"].alpha == 0.3 and list(back["edges"].target) == list(fit.cols.edges().target)
print(mggmfdr.r.to_r(fit).rclass[0])
print(mggmfdr.r.to_r(mggmfdr.MatrixGGM(x).regress(np.arange(len(x)))).rclass[0])
try:
    mggmfdr.r.run_script("bad.R")
except RuntimeError as error:
    print(error)
""")
    assert printed.splitlines() == [
        "mggmfdr",
        "mggmfdr_regression",
        "bad.R failed in R: size must be at least 1, not -1.",
    ]


def test_the_recipes_run():
    page = (Path(__file__).parents[2] / "docs" / "r.md").read_text(encoding="utf-8")
    (code,) = re.findall(r"```r\n(.*?)```", page, re.DOTALL)
    assert "partial_correlation" in rscript(f"set.seed(0)\n{code}")


def test_advice_runs_as_it_is_spelled_for_r(tmp_path, monkeypatch):
    lines = []
    for number, (name, case) in enumerate(CASES.items()):
        (folder := tmp_path / str(number)).mkdir()
        with monkeypatch.context() as patch:
            patch.chdir(folder)
            case = case.written()
            message = case.message()

        def call(options, case=case, folder=folder):
            arguments = [R_WORDS([Advice(*item)]) for item in options.items()]
            function = {SeriesGGM: "mggm_series", VectorGGM: "mggm_table"}.get(
                case.model, "mggm_fdr"
            )
            return f"said({function}({', '.join([repr(str(folder / case.path)), *arguments])}))"

        lines.append(f"expect({name!r}, {case.code!r} %in% {call(case.options)})")
        for advice in advised(message, case):
            after = call(case.options | {x.option: x.value for x in advice})
            lines.append(f"expect({name!r}, !any(c({case.code!r}, 'error') %in% {after}))")
    (tmp_path / "advice.R").write_text("\n".join(lines))
    printed = rscript(f"""
    expect <- function(name, holds) if (!holds) cat(name, "\\n")
    said <- function(fit) {{
      codes <- character()
      tryCatch(withCallingHandlers(c(fit$note_codes, codes), mggmfdr_warning = function(w) {{
        codes <<- c(codes, w$code)
        invokeRestart("muffleWarning")
      }}), mggmfdr_error = function(e) c(e$code, "error"))
    }}
    source({str(tmp_path / "advice.R")!r})
    cat("done")""")
    assert printed == "done"
