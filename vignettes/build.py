"""Run the vignettes in source/, and write them as Markdown with their outputs.

    python vignettes/build.py [FOLDER [NUMBER...]]

The folder is vignettes/ by default, and numbers choose some of the vignettes.
R's vignette is skipped, with a message, where there is no R.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import jupytext
from jupyter_client import AsyncKernelManager
from nbconvert import MarkdownExporter
from nbconvert.preprocessors import ExecutePreprocessor
from nbformat.v4 import new_code_cell

HERE = Path(__file__).resolve().parent
# Warnings are shown without the path of a temporary file, and progress bars not at all.
PRELUDE = """
import warnings
import mggmfdr._progress
mggmfdr._progress._interactive = lambda: False
warnings.showwarning = lambda message, category, *_: print(f"{category.__name__}: {message}\\n")
%config InlineBackend.rc = {"figure.dpi": 80}
%matplotlib inline
"""
KNIT = """
arguments <- commandArgs(trailingOnly = TRUE)
knitr::opts_chunk$set(error = FALSE, comment = "#>", collapse = TRUE, fig.path = arguments[2])
invisible(knitr::knit(arguments[1], quiet = TRUE))
"""


class LocalKernelManager(AsyncKernelManager):
    """Talks to the kernel through files where it can, so that no port is opened."""

    def __init__(self, **options):
        super().__init__(transport="ipc" if os.name == "posix" else "tcp", **options)
        if self.transport == "ipc":
            self.ip = os.path.join(tempfile.gettempdir(), f"kernel-{os.getpid()}")


def build_python(source: Path, folder: Path) -> None:
    """Run one Python vignette in an empty directory."""
    notebook = jupytext.read(source)
    notebook.cells.insert(0, new_code_cell(PRELUDE))
    with tempfile.TemporaryDirectory() as scratch:
        runner = ExecutePreprocessor(timeout=900, kernel_name="python3")
        runner.kernel_manager_class = LocalKernelManager
        runner.preprocess(notebook, {"metadata": {"path": scratch}})
    del notebook.cells[0]
    names = {"unique_key": source.stem, "output_files_dir": "figures"}
    text, resources = MarkdownExporter().from_notebook_node(notebook, names)
    for name, content in resources["outputs"].items():
        (folder / name).write_bytes(content)
    lines = (line.rstrip() for line in text.splitlines())
    (folder / f"{source.stem}.md").write_text("\n".join(lines).strip() + "\n", encoding="utf-8")


def build_r(source: Path, folder: Path) -> None:
    """Knit one R vignette."""
    prefix = f"figures/{source.stem}_"
    subprocess.run(["Rscript", "-e", KNIT, source, prefix], cwd=folder, check=True)


if __name__ == "__main__":
    target = Path(sys.argv[1]).resolve() if len(sys.argv) > 1 else HERE
    (target / "figures").mkdir(parents=True, exist_ok=True)
    for path in sorted((HERE / "source").glob("[0-9]*")):
        if sys.argv[2:] and path.name.partition("-")[0] not in sys.argv[2:]:
            continue
        if path.suffix == ".Rmd" and not shutil.which("Rscript"):
            print(f"SKIPPED {path.name}: R is not installed.")
            continue
        for old in target.glob(f"figures/{path.stem}_*"):
            old.unlink()
        (build_r if path.suffix == ".Rmd" else build_python)(path, target)
        print(f"Built {path.stem}.md")
