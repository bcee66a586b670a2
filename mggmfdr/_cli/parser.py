"""The flags of the command line."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mggmfdr._axes.options import COV_TYPES, METHODS
from mggmfdr._input.plausibility import FIRST_AXIS
from mggmfdr._plots.canvas import FORMATS
from mggmfdr._version import __version__

_EXAMPLES = """\
examples:
  one cell a line:
    mggmfdr fit eeg.csv --obs subject trial --row channel --col time \\
        --value volts --groups subject --method auto
  a panel, whose variables are the columns:
    mggmfdr fit firms.xlsx --obs year --row firm --value invest value capital \\
        --log1p --diff --method auto --out results
  years across the header, with gaps:
    mggmfdr fit wdi.csv --wide obs --row country --col indicator \\
        --na-values : --missing em --method auto
  an array of shape (observations, rows, columns):
    mggmfdr fit trials.npy --method auto
  whether that fit keeps its level on those data:
    mggmfdr check trials.npy --method auto
  which edges differ between two arms, at equal age:
    mggmfdr compare eeg.csv --obs subject trial --row channel --col time \\
        --value volts --groups subject --exog age --by arm

A mistake in the options or the data exits with status 2.
"""


def new_parser() -> argparse.ArgumentParser:
    """Return the parser of every command."""
    parser = argparse.ArgumentParser(
        prog="mggmfdr",
        description="Find which rows, and which columns, of repeated matrices depend directly on "
        "each other, with the false discovery rate controlled.",
    )
    parser.add_argument("--version", action="version", version=f"mggmfdr {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", help="analyse a real panel and a simulated case")
    add = _command(commands, "fit", "fit the data in a file and print a summary")
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="write an HTML report, edge lists, figures and results",
    )
    add = _command(commands, "check", "check whether a fit keeps its level on the data in a file")
    add("--out", type=Path, metavar="DIR", help="write the summary, the table and the figure")
    add("--replications", type=int, metavar="N", help="refits for each axis (default 20 to 100)")
    add("--rng", "--seed", type=int, metavar="SEED", help="the seed of the random flips")
    add = _command(commands, "compare", "test which edges differ between two sets of observations")
    add("--out", type=Path, metavar="DIR", help="write the differences, figures and each set's fit")
    return parser


def _command(commands: Any, name: str, purpose: str) -> Callable[..., Any]:
    """Add a command that reads and fits a file, and return the way to add its own options."""
    fit = commands.add_parser(
        name,
        help=purpose,
        usage=f"mggmfdr {name} FILE [--obs COL... --row COL... [--col COL...] --value COL...] ...",
        description=f"{purpose.capitalize()}.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    fit.add_argument(
        "file",
        metavar="FILE",
        help="a CSV, TSV, xlsx, Parquet, Stata, SPSS, MATLAB, npy or npz file, perhaps gzipped; "
        "or a folder with a table for each observation, or a quoted pattern for such files",
    )

    add = fit.add_argument_group("columns of a table").add_argument
    for flag, text in {
        "--obs": "what tells observations apart, such as YEAR MONTH",
        "--row": "what tells the rows of a matrix apart",
        "--col": "what tells its columns apart; leave it out for a panel",
        "--value": "the numbers: one column with --col, or else the panel's variables",
        "--groups": "what marks observations that may depend on each other, such as SUBJECT",
        "--exog": "covariates to regress out, such as AGE; 'C(SITE)' takes numbers as categories",
        "--exclude": "numeric columns of a wide table that are not values",
    }.items():
        add(flag, nargs="+", action="extend", metavar="COL", help=text)

    add(
        "--wide",
        metavar="AXIS",
        help="the axis whose labels run across the header (obs, row or col), or a pattern for its "
        "names such as '{col}_{obs}'",
    )

    add = fit.add_argument_group("preparation").add_argument
    add("--log1p", action="store_true", help="replace each value x by log(1 + x)")
    add("--diff", action="store_true", help="take differences over time")
    add("--lag", type=int, metavar="K", help="take them at lag K, such as 12 for monthly seasons")
    add(
        "--series",
        nargs="*",
        metavar="COL",
        help="the keys of --obs that mark separate series, which no difference spans; "
        "with no key, there is one series",
    )
    add(
        "--missing",
        choices=("raise", "drop", "em"),
        default="raise",
        help="stop at missing values (default), drop the observations that have any, or keep "
        "them all (em, for --method auto or mle)",
    )
    add(
        "--na-values",
        nargs="+",
        action="extend",
        metavar="CODE",
        help="more codes for a missing value",
    )
    add("--strip-flags", action="store_true", help="remove letters after a value, as in '54.4 p'")
    add("--rank", choices=("rows", "cols"), help="take normal scores of this axis's variables")
    add("--no-standardize", action="store_true", help="keep the units of rows and columns")

    add = fit.add_argument_group("testing").add_argument
    (_comparison_options if name == "compare" else _fit_options)(add)
    add("--alpha", type=float, metavar="A", help="false discovery rate of each axis (default 0.1)")
    add("--block-length", type=int, metavar="N", help="observations in each block of a time series")
    add(
        "--correction",
        default="fdr_bh",
        metavar="NAME",
        help="as in statsmodels or R (default fdr_bh)",
    )
    add("--max-iter", type=int, metavar="N", help="limit on the solver's iterations")
    add("--n-jobs", type=int, metavar="N", help="threads (default: every core)")

    add = fit.add_argument_group("reading (needed only if a message asks for them)").add_argument
    add("--sep", metavar="CHAR", help="the delimiter")
    add("--decimal", metavar="CHAR", help="the decimal mark, . or ,")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1251")
    add("--skip-lines", type=int, nargs="+", metavar="N", help="lines that are not data")
    add("--sheet", metavar="NAME", help="the worksheet")
    add("--variable", metavar="NAME", help="the array of an npz or MATLAB file")
    add(
        "--obs-axis",
        type=int,
        default=FIRST_AXIS,
        metavar="K",
        help="an array's axis of observations",
    )

    add = fit.add_argument_group("output").add_argument
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a progress bar (default: for long fits on a terminal)",
    )
    add(
        "--figure-format",
        choices=FORMATS,
        nargs="+",
        action="extend",
        help="the kinds of figure that --out writes (default png)",
    )
    return add


def _fit_options(add: Callable[..., Any]) -> None:
    add(
        "--method",
        choices=METHODS,
        default="lasso",
        help="the fit that we recommend for real data (auto); Chen and Liu's test (lasso, the "
        "default, or the slow dantzig); or a finite-sample test that needs no sparsity (mle)",
    )
    add(
        "--joint-alpha", type=float, metavar="A", help="in place of --alpha, a joint graph's target"
    )
    add(
        "--cov-type",
        choices=COV_TYPES,
        help="the variance (default: jackknife for auto, else nonrobust)",
    )
    add(
        "--robust",
        dest="cov_type",
        action="store_const",
        const="robust",
        help="short for --cov-type robust",
    )
    add("--delta", type=float, nargs="+", metavar="X", help="the Lasso penalty, or a grid to tune")
    add("--lam", type=float, nargs="+", metavar="X", help="the covariance threshold, or a grid")


def _comparison_options(add: Callable[..., Any]) -> None:
    add("--by", required=True, metavar="COL", help="what tells the two sets apart, such as ARM")
    add("--levels", nargs=2, metavar=("A", "B"), help="the two sets; differences are A less B")
    add("--method", choices=("auto", "mle"), default="auto", help="the estimator (default auto)")
