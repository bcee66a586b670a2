"""The argument parser. The flags follow from the records of options, and from the signatures."""

import argparse
import inspect
from dataclasses import Field, fields
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from mggmfdr import MatrixGGM, SeriesGGM, VectorGGM, __version__
from mggmfdr.labels import listed
from mggmfdr.messages import AUTO, Refusal
from mggmfdr.options import CheckOptions, FileOptions, FitOptions, Question, Roles
from mggmfdr.report import FORMATS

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
_FILES = (
    "a CSV, TSV, xlsx, Parquet, Stata, SPSS, MATLAB, npy or npz file, perhaps compressed; or a "
    "folder of them, or a quoted pattern"
)
_PURPOSES = {
    "table": "find the network of a plain table, such as a questionnaire",
    "series": "find the networks within subjects, over time and between subjects",
    "fit": "fit matrices or tensors, and print a summary",
    "check": "check whether a fit of matrices or tensors keeps its level",
    "compare": "test which edges differ between groups of matrices or tensors",
    "regress": "test which of their edges change with a covariate, such as age",
    "ask": "put further questions to saved results, without fitting again",
}
MODELS: dict[str, Any] = {"table": VectorGGM, "series": SeriesGGM}
_MAY_BE_EMPTY = ("series", "na_values")  # any other flag without its words means True
_REQUIRED = {"compare": "by", "regress": "on"}


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of every command."""
    parser = argparse.ArgumentParser(
        prog="mggmfdr",
        description="Find which variables of a table, of series or of repeated matrices depend "
        "directly on each other, with the false discovery rate controlled.",
    )
    parser.add_argument("--version", action="version", version=f"mggmfdr {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", help="analyse a real panel and a simulated case")
    examples = {"table": _TABLE_EXAMPLES, "series": _SERIES_EXAMPLES, "ask": _ASK_EXAMPLES}
    for name, purpose in _PURPOSES.items():
        command = commands.add_parser(
            name,
            help=purpose,
            usage=f"mggmfdr {name} FILE [flags]",
            description=f"{purpose.capitalize()}.",
            epilog=examples.get(name, _EXAMPLES),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        command.add_argument(
            "file", metavar="FILE", help="a .mggm file" if name == "ask" else _FILES
        )
        add = command.add_argument_group("output").add_argument
        add("--out", type=Path, metavar="DIR", help="write an HTML report, tables and figures")
        add("--figure-format", choices=FORMATS, nargs="+", action="extend", help="(default png)")
        if name == "ask":
            _add_questions(command)
            continue
        text = "a table with the columns node and community, for the influence that --out writes"
        add("--communities", type=Path, metavar="FILE", help=text)
        if name in MODELS:
            command.add_argument("--check", action="store_true", help="check the level instead")
        for title, options in declared(name).items():
            group = command.add_argument_group(title)
            for x in options:
                _add_flag(group, x, required=x.name == _REQUIRED.get(name))
    return parser


def declared(command: str) -> dict[str, list[Field[Any]]]:
    """Return the options of a command, under the titles of their sections in its help."""
    model = MODELS.get(command, MatrixGGM)

    def taken(record: Any, function: Any, *more: str) -> list[Field[Any]]:
        names = (*inspect.signature(function).parameters, *more)
        return [x for x in fields(record) if x.metadata and x.name in names]

    more = "strip_flags" if command in MODELS else "keys"
    return {
        "columns of a table": taken(Roles, getattr(model, "from_long", model.from_file), more),
        "model (the fit chooses for most flags that have a --no- form)": taken(model, model),
        "reading (needed only if a message asks for them)": taken(FileOptions, model.from_file),
        "testing": taken(FitOptions, model.fit),
        "in place of a fit": [*fields(Question)] if command != "fit" else [],
        "calibration check": [*fields(CheckOptions)] if command in ("check", *MODELS) else [],
    }


def _add_flag(group: Any, option: Field[Any], required: bool) -> None:
    """Add an option's flag. One that is not given is absent from the parsed arguments."""
    name, words = option.name.replace("_", "-"), option.metadata["words"]
    add = partial(group.add_argument, dest=option.name, default=argparse.SUPPRESS)
    details = {"help": option.metadata["help"], "required": required}
    if not words:
        return add(f"--{name}", action=argparse.BooleanOptionalAction, **details)
    if "..." in words:
        details |= {"nargs": "*" if "[" in words else "+", "action": "extend"}
    elif "[" in words:
        details |= {"nargs": "?", "const": True}
    add(f"--{name}", type=option.metadata["parse"], metavar=words.strip("[.]"), **details)
    if option.default == AUTO and option.name not in ("missing", "method"):
        add(f"--no-{name}", action="store_false", help="never")


def value_of(name: str, words: Any, has_axes: bool) -> Any:
    """Return an option's value in Python, given what was parsed for its flag."""
    if not isinstance(words, list):
        return words
    if not words:
        return words if name in _MAY_BE_EMPTY else True
    if name == "contrast":  # whose weights may be fractions, such as 1/3
        levels, _, weights = zip(*(word.rpartition("=") for word in words), strict=True)
        try:
            return pd.Series([float(Fraction(x)) for x in weights], levels)
        except (ValueError, ZeroDivisionError):
            cause = f"Write --contrast as GROUP=WEIGHT, not {listed(words)}."
            raise Refusal.BAD_OPTION(cause) from None
    by_name = name == "na_values" or (has_axes and name in ("nodes", "exclude"))
    if by_name and all("=" in word for word in words):
        pairs = [word.partition("=")[::2] for word in words]
        return {key: [x for own, x in pairs if own == key and x] for key, _ in pairs}
    return words[0] if len(words) == 1 else words


def _add_questions(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("which tests").add_argument
    add("--axis", metavar="KEY", help="only this network, such as cols or lagged")
    add("--alpha", type=float, metavar="A", help="another false discovery rate")
    add("--restrict", nargs="+", metavar="NODE", help="test only the pairs among these nodes")
    add("--others", nargs="+", metavar="NODE", help="or only those between them and these")
    add = parser.add_argument_group("questions (without any, the summary is printed)").add_argument
    add("--min-effect", type=float, metavar="X", help="which links are larger than this?")
    add("--negligible", type=float, metavar="X", help="which links are smaller than this?")
    add(
        "--forecast", type=int, nargs="*", metavar="N", help="how many edges would N subjects give?"
    )
    add("--effect", type=float, metavar="X", help="how many would find such a link?")
    add("--power", type=float, default=0.8, metavar="P", help="with this chance (default 0.8)")
