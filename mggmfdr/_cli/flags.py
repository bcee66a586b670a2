"""The flags that several commands share. `add` is an argument group's `add_argument`."""

import argparse
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import Any

from mggmfdr._plots.canvas import FORMATS


def column_options(command: Any, roles: dict[str, str]) -> Callable[..., Any]:
    """Add the flags that name a table's columns, and return their group's `add_argument`."""
    add = command.add_argument_group("columns of a table").add_argument
    for flag, text in roles.items():
        add(flag, nargs="+", action="extend", metavar="COL", help=text)
    return add


def check_options(add: Callable[..., Any]) -> None:
    """Add the flags of a calibration check."""
    add("--replications", type=int, metavar="N", help="refits for each axis (default 20 to 100)")
    add("--rng", "--seed", type=int, metavar="SEED", help="the seed of the random flips")


def contrast_options(add: Callable[..., Any]) -> None:
    """Add the flags that choose the sets of a comparison."""
    add("--levels", nargs="+", metavar="SET", help="the groups; for two, a difference is A less B")
    add(
        "--contrast",
        nargs="+",
        action="extend",
        type=_parse_weight,
        metavar="SET=WEIGHT",
        help="a weighted sum of groups, such as low=-1 high=1, or drug,after=1 for two columns",
    )


def _parse_weight(text: str) -> tuple[str, float]:
    """Parse SET=WEIGHT. The weight may be a fraction, such as 1/3."""
    level, equals, weight = text.rpartition("=")
    try:
        return level, float(Fraction(weight if equals else ""))
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"write SET=WEIGHT, not {text!r}") from None


def community_option(add: Callable[..., Any]) -> None:
    """Add the flag that gives the nodes' communities."""
    add(
        "--communities",
        type=Path,
        metavar="FILE",
        help="a table with the columns node and community, for the influence that --out writes",
    )


def question_options(command: Any, title: str, required: str = "") -> None:
    """Add the flags of a comparison and of a regression, or only those of the `required` flag."""
    group = command.add_argument_group(title)
    either = group if required else group.add_mutually_exclusive_group()
    if required != "--on":
        text = "compare the groups that these tell apart, such as ARM"
        either.add_argument("--by", nargs="+", required=bool(required), metavar="COL", help=text)
        contrast_options(group.add_argument)
    if required != "--by":
        text = "test which links change with this number, such as AGE"
        either.add_argument("--on", required=bool(required), metavar="COL", help=text)
    text = "covariates whose effects on the links are held fixed"
    group.add_argument("--adjust", nargs="+", action="extend", metavar="COL", help=text)


def task_options(command: Any) -> None:
    """Add the flags that turn a fit into a comparison, a regression or a calibration check."""
    question_options(command, "in place of a fit")
    add = command.add_argument_group("calibration check").add_argument
    add("--check", action="store_true", help="check that the analysis keeps its level")
    check_options(add)


def cleaning_options(add: Callable[..., Any]) -> None:
    """Add the flags for missing-value codes, and for letters that follow values."""
    add(
        "--na-values",
        nargs="*",
        action="extend",
        metavar="CODE",
        help="more codes for a missing value, or COL=CODE for those of one column; with no code, "
        "it says that the values are real",
    )
    add("--strip-flags", action="store_true", help="remove letters after a value, as in '54.4 p'")


def choice_option(add: Callable[..., Any], flag: str, **details: Any) -> None:
    """Add a flag whose default is left to the fit, and its opposite, which rules it out."""
    name = flag[2:].replace("-", "_")
    add(flag, default=None, **details)
    add(f"--no-{flag[2:]}", dest=name, action="store_false", default=None, help="never")


def number_or_name(text: str) -> int | str:
    """Parse a flag's value that may be either."""
    return int(text) if text.isdecimal() else text


def latent_option(add: Callable[..., Any]) -> None:
    """Add the flags that say which nodes are coarse, and how far they are corrected."""
    text = (
        "test the normal variables behind these ratings, yes/no items or values with a floor, or "
        "behind those of a matrix's axis; with no name, behind all"
    )
    choice_option(add, "--latent", nargs="*", metavar="NAME", help=text)
    add("--latent-weight", type=float, metavar="T", help="from 0 to 1, the polychoric network")


def testing_options(add: Callable[..., Any]) -> None:
    """Add the flags that every test has."""
    add(
        "--alpha",
        type=float,
        metavar="A",
        help="false discovery rate of each network (default 0.1)",
    )
    add("--block-length", type=int, metavar="N", help="observations in each block of a time series")
    add(
        "--correction",
        default="fdr_bh",
        metavar="NAME",
        help="as in statsmodels or R (default fdr_bh)",
    )
    add("--n-jobs", type=int, metavar="N", help="threads (default: every core)")


def reading_options(command: Any) -> Callable[..., Any]:
    """Add the flags that only files need, and return their group's `add_argument`."""
    add = command.add_argument_group(
        "reading (needed only if a message asks for them)"
    ).add_argument
    add("--sep", metavar="CHAR", help="the delimiter")
    add("--decimal", metavar="CHAR", help="the decimal mark, . or ,")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1251")
    add("--skip-lines", type=int, nargs="+", metavar="N", help="lines that are not data")
    add("--header", action=argparse.BooleanOptionalAction, help="the first line names the columns")
    add("--sheet", metavar="NAME", help="the worksheet")
    add("--variable", metavar="NAME", help="the array of an npz or MATLAB file")
    return add


def output_options(command: Any) -> Callable[..., Any]:
    """Add the flags for what is shown, and return their group's `add_argument`."""
    add = command.add_argument_group("output").add_argument
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a progress bar (default: for long fits on a terminal)",
    )
    format_option(add)
    return add


def format_option(add: Callable[..., Any]) -> None:
    """Add the flag for the kinds of figure."""
    add(
        "--figure-format",
        choices=FORMATS,
        nargs="+",
        action="extend",
        help="the kinds of figure that --out writes (default png)",
    )
