"""Messages are written for Python. These reword their advice for the other interfaces."""

import re
from collections.abc import Mapping
from typing import Any

_LABEL = r"(?<!\w)'(?:[^'\\\n]|\\.)*'(?!\w)"
_FLAGS = {
    r'cov_type="robust"': "--robust",
    r"\bstrip_flags=True": "--strip-flags",
    r'\bcov_type="(\w+)"': r"--cov-type \1",
    r'\b(method|missing|rank|wide)="(\w+)"': r"--\1 \2",
    r"\bobs_axis=(\d)": r"--obs-axis \1",
    r"\bseries=\[\]": "--series with no key",
    r"\bseries=\[(.*?)\]": lambda found: f"--series {found[1].replace(',', '')}",
    r"\bthe option (\w+)": lambda found: f"--{found[1].replace('_', '-')}",
    r"(?<!\S)(obs|max|joint|n|cov|block)_(axis|iter|alpha|jobs|type|length)\b(?!\.\w)": r"--\1-\2",
    r"\b(as|Give|use|raise|out) (delta|groups|replications)\b": r"\1 --\2",
    r"\bwrite C\(([^)]*)\)": r"write 'C(\1)'",
    r"\bplot_calibration\(\)": "the calibration figure that --out writes",
    r" For an ordinary vector GGM.*?`cols`\.": " Save vectors with the shape (n, 1, q).",
}
_R = {
    r'\b(\w+)="(\w+)"': r'\1 = "\2"',
    r"\bobs_axis=(\d)": lambda found: f"obs_axis = {int(found[1]) + 1}",
    r"\bseries=\[\]": "series = FALSE",
    r"\bseries=\[(.*?)\]": r"series = c(\1)",
    r"\bplot_calibration\(\)": 'plot(fit, type = "calibration")',
    r"\bthe option (\w+)": r"the argument \1",
    r"\bMatrixGGM\.from_file\b": "mggm_fdr(path, ...)",
    r"\bwrite C\([^)]*\)": "make it a factor",
    r"\bstrip_flags=True": "strip_flags = TRUE",
    r"run `pip install \w+`, or install mggmfdr with its \[(\w+)\] extra": (
        r'run install_mggmfdr(source, extras = "\1")'
    ),
    r"\bIf pandas took\b": "If R took",
    r"\bTrue or False\b": "TRUE or FALSE",
    r"\bpass a plain array\b": "unname() it",
    r"\bNaN, masked or absent\b": "NA or absent",
    r"\b(by|to) NaN\b": r"\1 NA",
    r"\b(an ordered) categorical \(factor\)": r"\1 factor",
    r"\ba categorical \(factor\)": "a factor",
    r"\bConvert it with astype\(float\)": "Convert it with as.numeric(as.character())",
    r"\bx\[:, None, :\]": "array(t(m), c(1, ncol(m), nrow(m)))",
}


def _reworded(text: str, rules: Mapping[str, Any]) -> str:
    """Apply the rules to all but users' labels, which messages put in single quotes."""
    labels = iter(re.findall(_LABEL, text))
    text = re.sub(_LABEL, "\0", text)
    for pattern, replacement in rules.items():
        text = re.sub(pattern, replacement, text)
    return re.sub("\0", lambda _: next(labels, ""), text)


def in_flags(text: str) -> str:
    """Reword advice for the command line."""
    return _reworded(text, _FLAGS)


def in_r_words(text: str) -> str:
    """Reword advice for R."""
    return _reworded(text, _R)
