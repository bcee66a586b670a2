"""The argument parser of every command."""

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from mggmfdr._cli import flags
from mggmfdr._estimators.options import COV_TYPES, METHODS
from mggmfdr._version import __version__

_PREPARATION = "preparation (the fit chooses whatever has a --no- flag, unless you do)"
_EXAMPLES = """\
examples:
  one value per row:
    mggmfdr fit eeg.csv --obs subject trial --row channel --col time \\
        --value volts --groups subject
  a panel, whose variables are the columns:
    mggmfdr fit firms.xlsx --obs year --row firm --value invest value capital \\
        --log1p --out results
  years across the header, with gaps:
    mggmfdr fit wdi.csv --wide obs --row country --col indicator \\
        --na-values :
  an array of shape (observations, rows, columns):
    mggmfdr fit trials.npy
  the same by Chen and Liu's procedure:
    mggmfdr fit trials.npy --method lasso
  three axes, of which two are tested:
    mggmfdr fit air.csv --obs day --keys station gas hour --value level \\
        --axes station gas
  whether a fit keeps its level on those data:
    mggmfdr check trials.npy
  which edges differ between two arms, at equal age:
    mggmfdr compare eeg.csv --obs subject trial --row channel --col time \\
        --value volts --groups subject --by arm --adjust age
  which edges change with age:
    mggmfdr regress eeg.csv --obs subject trial --row channel --col time \\
        --value volts --groups subject --on age
  whether the change from before to after differs between them:
    mggmfdr compare trial.csv --obs subject visit --row gene --col tissue \\
        --value level --groups subject --by arm visit --contrast \\
        drug,after=1 drug,before=-1 placebo,after=-1 placebo,before=1

A mistake in the options or the data exits with status 2.
"""
_SERIES_EXAMPLES = """\
examples:
  a diary, with no lag across a night:
    mggmfdr series diary.csv --subject person --time day beep --series day --lags 1
  a folder with a table of time x region for each scan:
    mggmfdr series scans --out results
  several runs of each subject, in files with BIDS names:
    mggmfdr series 'scans/*_timeseries.tsv' --subjects sub
  a panel with a row for each person:
    mggmfdr series waves.csv --wide '{node}_{time}' --lags 1
  which edges differ between two arms:
    mggmfdr series diary.csv --subject person --time day --lags 1 --by arm

A mistake in the options or the data exits with status 2.
"""
_TABLE_EXAMPLES = """\
examples:
  a questionnaire, in which 7 and 9 stand for refusals:
    mggmfdr table survey.sav --na-values 7 9 --exog age --out results
  which edges differ between women and men:
    mggmfdr table survey.csv --nodes sad tired sleep guilt --by sex
  which edges change with age, in both sexes alike:
    mggmfdr table survey.csv --on age --adjust sex

A mistake in the options or the data exits with status 2.
"""
_ASK_EXAMPLES = """\
examples:
  only the links between two genes and two lipids, with a new report:
    mggmfdr ask results.mggm --restrict ACC1 FAS --others C16.0 C18.0 --out cross
  which links are large, and which are negligible:
    mggmfdr ask results.mggm --min-effect 0.1 --negligible 0.1
  the next study:
    mggmfdr ask results.mggm --forecast 200 400 --effect 0.15

Choose the pairs and the bounds before you see the results.
"""


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    """Parse the command line. FILE may come last, even after the values of --by or --levels."""
    parser = _build_parser()
    args = parser.parse_args(argv)
    if getattr(args, "file", "") is None:
        # One column and two sets are the usual numbers, and what follows them must be the file.
        for name, usual_count in (("by", 1), ("levels", 2)):
            if len(values := getattr(args, name, None) or []) > usual_count:
                args.file = values.pop()
                return args
        parser.error("the following arguments are required: FILE")
    return args


def _build_parser() -> argparse.ArgumentParser:
    """Return the parser of every command."""
    parser = argparse.ArgumentParser(
        prog="mggmfdr",
        description="Find which variables of a table, of series or of repeated matrices depend "
        "directly on each other, with the false discovery rate controlled.",
    )
    parser.add_argument("--version", action="version", version=f"mggmfdr {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", help="analyse a real panel and a simulated case")
    add_command = partial(_matrix_command, commands)
    add = add_command("fit", "fit the data in a file and print a summary")
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="write an HTML report, edge lists, figures and results",
    )
    flags.community_option(add)
    add = add_command("check", "check whether a fit keeps its level on the data in a file")
    add("--out", type=Path, metavar="DIR", help="write the summary, the table and the figure")
    flags.check_options(add)
    add = add_command("compare", "test which edges differ between groups of observations")
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="write the differences, figures and each group's fit",
    )
    flags.community_option(add)
    add = add_command("regress", "test which edges change with a covariate, such as age")
    add("--out", type=Path, metavar="DIR", help="write the slopes, figures and predicted networks")
    flags.community_option(add)
    _series_command(commands)
    _table_command(commands)
    _ask_command(commands)
    return parser


def _file_command(
    commands: Any, name: str, purpose: str, *, usage: str, examples: str, file: str
) -> argparse.ArgumentParser:
    """Add a command that reads a FILE, whose help text is `file`, and return its parser."""
    command = commands.add_parser(
        name,
        help=purpose,
        usage=f"mggmfdr {name} FILE {usage} ...",
        description=f"{purpose.capitalize()}.",
        epilog=examples,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    # Optional only to argparse, which may take it for a flag's value: see `parse_arguments`.
    command.add_argument("file", nargs="?", metavar="FILE", help=file)
    return command


def _series_command(commands: Any) -> None:
    purpose = (
        "find the networks within subjects, over time and between subjects, in scans or diaries"
    )
    series = _file_command(
        commands,
        "series",
        purpose,
        usage="[--subject COL... --time COL... [--value COL...]]",
        examples=_SERIES_EXAMPLES,
        file="a long table, an array, or a folder (or quoted pattern) with a file for each subject",
    )
    add = flags.column_options(
        series,
        {
            "--subject": "what tells the subjects apart",
            "--runs": "what tells a subject's runs or sessions apart; each has its own level",
            "--subjects": "whose run each file or array is: sub for BIDS names, or a column",
            "--time": "what puts a subject's occasions in order, such as DAY BEEP",
            "--value": "the nodes (default: every numeric column with no other role)",
            "--node": "what names the node, if each row has one value",
            "--groups": "what marks subjects that may depend on each other, such as FAMILY",
            "--exog": "covariates to regress out; 'C(BEEP)' takes numbers as categories",
            "--nodes": "the labels of the only nodes to analyse",
            "--exclude": "the nodes or columns to leave out",
        },
    )
    add(
        "--series",
        nargs="*",
        metavar="COL",
        help="what marks stretches that no lag spans, such as DAY",
    )
    add("--wide", metavar="PATTERN", help="for a row for each subject, such as '{node}_{time}'")

    add = series.add_argument_group(_PREPARATION).add_argument
    choice = partial(flags.choice_option, add)
    choice("--scale", choices=("node",), help="give each node of each subject unit variance")
    several: Any = {"nargs": "+", "type": flags.number_or_name}
    text = "the degree of each series' own trend; shared, for a mean at each occasion; or both"
    choice("--trend", **several, metavar="K", help=text)
    text = "give each series its own mean for each value of a column, or each phase of a period"
    choice("--rhythm", **several, metavar="COL", help=text)
    choice("--diff", action="store_true", help="take differences over time")
    choice("--rank", action="store_true", help="take normal scores of each node")
    choice("--drop-redundant", action="store_true", help="leave out constant nodes, and copies")
    flags.latent_option(add)
    flags.cleaning_options(add)

    add = series.add_argument_group("testing").add_argument
    add("--lags", type=int, default=0, metavar="K", help="earlier occasions that predict each one")
    add("--method", choices=("auto",), default="auto", help="the only one for series")
    flags.testing_options(add)
    flags.task_options(series)

    add = flags.reading_options(series)
    add("--time-axis", type=int, metavar="K", help="the axis of an array along which time runs")
    add("--subject-axis", type=int, metavar="K", help="the axis of a 3-D array's subjects")
    add = flags.output_options(series)
    add("--out", type=Path, metavar="DIR", help="write an HTML report, tables and figures")
    flags.community_option(add)


def _table_command(commands: Any) -> None:
    table = _file_command(
        commands,
        "table",
        "find the network of a plain table, such as a questionnaire, with a row for each subject",
        usage="[--nodes COL...]",
        examples=_TABLE_EXAMPLES,
        file="a CSV, TSV, xlsx, Parquet, Stata or SPSS file, or a 2-D array",
    )
    roles = {
        "--nodes": "the variables (default: every numeric column with no other role, except IDs)",
        "--exclude": "the columns to leave out",
        "--groups": "what marks lines that may depend on each other, such as FAMILY",
        "--exog": "covariates to regress out, such as AGE; 'C(SITE)' takes numbers as categories",
    }
    flags.column_options(table, roles)
    add = _preparation_options(table)
    flags.latent_option(add)
    flags.choice_option(
        add, "--rank", action="store_true", help="take normal scores of each variable"
    )
    add("--relative", action="store_true", help="only the variables' differences are known")

    add = table.add_argument_group("testing").add_argument
    _fit_options(add)
    flags.testing_options(add)
    add("--max-iter", type=int, metavar="N", help="limit on the solver's iterations")
    flags.task_options(table)
    flags.reading_options(table)
    add = flags.output_options(table)
    add("--out", type=Path, metavar="DIR", help="write an HTML report, tables and figures")
    flags.community_option(add)


def _ask_command(commands: Any) -> None:
    ask = _file_command(
        commands,
        "ask",
        "put further questions to saved results, without fitting again",
        usage="[--restrict NODE...] [--min-effect X] [--negligible X] [--forecast N...]",
        examples=_ASK_EXAMPLES,
        file="a .mggm file, such as the results.mggm that --out writes",
    )
    add = ask.add_argument_group("which tests").add_argument
    add("--axis", metavar="KEY", help="only this network, such as cols or lagged")
    add("--alpha", type=float, metavar="A", help="another false discovery rate")
    add("--restrict", nargs="+", metavar="NODE", help="test only the pairs among these nodes")
    add("--others", nargs="+", metavar="NODE", help="or only those between them and these")
    add = ask.add_argument_group("questions (without any, the summary is printed)").add_argument
    add("--min-effect", type=float, metavar="X", help="which links are larger than this?")
    add("--negligible", type=float, metavar="X", help="which links are smaller than this?")
    add(
        "--forecast", type=int, nargs="*", metavar="N", help="how many edges would N subjects give?"
    )
    add(
        "--effect",
        "--sample-size",
        type=float,
        metavar="X",
        help="how many would find such a link?",
    )
    add("--power", type=float, default=0.8, metavar="P", help="with this chance (default 0.8)")
    add = ask.add_argument_group("output").add_argument
    add("--out", type=Path, metavar="DIR", help="write the tables and figures")
    flags.format_option(add)


def _matrix_command(commands: Any, name: str, purpose: str) -> Callable[..., Any]:
    """Add a command for matrices or tensors, and return its output group's `add_argument`."""
    command = _file_command(
        commands,
        name,
        purpose,
        usage="[--obs COL... --row COL... [--col COL...] --value COL...]",
        examples=_EXAMPLES,
        file="a CSV, TSV, xlsx, Parquet, Stata, SPSS, MATLAB, npy or npz file, perhaps gzipped; "
        "or a folder with a table for each observation, or a quoted pattern for such files",
    )

    roles = {
        "--obs": "what tells observations apart, such as YEAR MONTH",
        "--row": "what tells the rows of a matrix apart",
        "--col": "what tells its columns apart; leave it out for a panel",
        "--keys": "in place of --row and --col, the key of each of a tensor's axes",
        "--value": "the numbers: one column with --col, or else the panel's variables",
        "--groups": "what marks observations that may depend on each other, such as SUBJECT",
        "--exog": "covariates to regress out, such as AGE; 'C(SITE)' takes numbers as categories",
        "--nodes": "the labels of the only nodes to analyse; AXIS=LABEL says on which axis",
        "--exclude": "the nodes to leave out, or columns of a wide table that are not values",
    }
    add = flags.column_options(command, roles)
    add(
        "--wide",
        metavar="AXIS",
        help="the axis whose labels run across the header (obs, row or col), or a pattern for its "
        "names such as '{col}_{obs}'",
    )

    add = _preparation_options(command)
    flags.latent_option(add)
    flags.choice_option(
        add,
        "--rank",
        metavar="AXIS",
        help="take normal scores of the variables on this axis (rows or cols)",
    )
    add("--relative", nargs="+", metavar="AXIS", help="only differences are known along this axis")

    if name != "fit":
        required = {"compare": "--by", "regress": "--on"}.get(name, "")
        flags.question_options(
            command, "what to test" if required else "in place of a fit", required
        )
    add = command.add_argument_group("testing").add_argument
    if name in ("compare", "regress"):
        add(
            "--method", choices=("auto", "mle"), default="auto", help="the estimator (default auto)"
        )
    else:
        _fit_options(add)
        add("--joint-alpha", type=float, metavar="A", help="in place of --alpha, a joint target")
    add("--axes", nargs="+", metavar="AXIS", help="test only these axes, such as rows")
    flags.testing_options(add)
    add("--max-iter", type=int, metavar="N", help="limit on the solver's iterations")

    add = flags.reading_options(command)
    add(
        "--obs-axis",
        type=int,
        metavar="K",
        help="an array's axis of observations",
    )
    return flags.output_options(command)


def _preparation_options(command: Any) -> Callable[..., Any]:
    """Add the flags that tables and matrices share, and return their group's `add_argument`."""
    add = command.add_argument_group(_PREPARATION).add_argument
    add("--log1p", action="store_true", help="replace each value x by log(1 + x)")
    choice = partial(flags.choice_option, add)
    choice("--trend", type=int, metavar="K", help="the degree of a polynomial trend in the means")
    choice("--rhythm", type=int, nargs="+", metavar="K", help="the period of a cycle in the means")
    choice("--diff", action="store_true", help="take differences over time")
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
        choices=("auto", "raise", "drop", "em"),
        default="auto",
        help="keep the observations that have gaps (em), drop them, or stop (raise); by default "
        "the fit chooses",
    )
    flags.cleaning_options(add)
    choice("--drop-redundant", action="store_true", help="leave out constant nodes, and copies")
    choice("--scale", choices=("obs",), help="give every observation the same overall scale")
    add("--no-standardize", action="store_true", help="keep the units of the nodes")
    return add


def _fit_options(add: Callable[..., Any]) -> None:
    add(
        "--method",
        choices=METHODS,
        help="the fit that makes its own choices (auto, the default); Chen and Liu's test (lasso, "
        "or the slow dantzig); or a finite-sample test that needs no sparsity (mle)",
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
