"""Run the vignettes in source/ and the R package's, and write them as Markdown with their outputs.

    python vignettes/build.py [FOLDER [NUMBER...]]

The folder is vignettes/ by default, and numbers choose some of the vignettes.
R's vignettes are skipped, with a message, where there is no R.
"""

import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import jupytext
from jupyter_client import AsyncKernelManager
from nbconvert import MarkdownExporter
from nbconvert.preprocessors import ExecutePreprocessor
from nbformat.v4 import new_code_cell

HERE = Path(__file__).resolve().parent
R_PACKAGE = HERE.parent / "r_bridge"
R_VIGNETTES = {"5-from-r": "mggmfdr", "10-questionnaire-in-r": "questionnaire"}
# Warnings are shown without the path of a temporary file, and progress bars not at all.
PRELUDE = """
import warnings
import mggmfdr._support.threads
mggmfdr._support.threads._interactive = lambda: False
warnings.showwarning = lambda message, category, *_: print(f"{category.__name__}: {message}\\n")
%config InlineBackend.rc = {"figure.dpi": 80}
%matplotlib inline
"""
KNIT = """
arguments <- commandArgs(trailingOnly = TRUE)
knitr::opts_chunk$set(error = FALSE, fig.path = arguments[2])
invisible(knitr::knit(arguments[1], arguments[3], quiet = TRUE))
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
        runner = ExecutePreprocessor(timeout=900, kernel_name="python3", coalesce_streams=True)
        runner.kernel_manager_class = LocalKernelManager
        runner.preprocess(notebook, {"metadata": {"path": scratch}})
    del notebook.cells[0]
    names = {"unique_key": source.stem, "output_files_dir": "figures"}
    text, resources = MarkdownExporter().from_notebook_node(notebook, names)
    for name, content in resources["outputs"].items():
        (folder / name).write_bytes(content)
    lines = (line.rstrip() for line in text.splitlines())
    (folder / f"{source.stem}.md").write_text("\n".join(lines).strip() + "\n", encoding="utf-8")


def build_r(source: Path, folder: Path, name: str) -> None:
    """Knit the R package's vignette, with its header turned into a heading."""
    page = folder / f"{name}.md"
    command = ["Rscript", "-e", KNIT, source, f"figures/{name}_", page]
    subprocess.run(command, cwd=folder, check=True)
    _, header, text = page.read_text(encoding="utf-8").split("---\n", 2)
    title = re.search(r'^title: "(.*)"', header)[1]
    page.write_text(f"# {title}\n\n{text.strip()}\n", encoding="utf-8")


def ship_r_vignettes() -> None:
    """Keep the built vignettes in the R package, since installing from a folder builds none."""
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run(["R", "CMD", "build", R_PACKAGE], cwd=scratch, check=True)
        with tarfile.open(next(Path(scratch).glob("*.tar.gz"))) as built:
            for name in (
                *(f"inst/doc/{x}.html" for x in R_VIGNETTES.values()),
                "build/vignette.rds",
            ):
                (R_PACKAGE / name).parent.mkdir(exist_ok=True)
                (R_PACKAGE / name).write_bytes(built.extractfile(f"mggmfdr/{name}").read())


if __name__ == "__main__":
    target = Path(sys.argv[1]).resolve() if len(sys.argv) > 1 else HERE
    (target / "figures").mkdir(parents=True, exist_ok=True)
    sources = {path.stem: path for path in HERE.glob("source/[0-9]*")}
    sources |= {page: R_PACKAGE / "vignettes" / f"{name}.Rmd" for page, name in R_VIGNETTES.items()}
    for name, path in sorted(sources.items()):
        if sys.argv[2:] and name.partition("-")[0] not in sys.argv[2:]:
            continue
        if path.suffix == ".Rmd" and not shutil.which("Rscript"):
            print(f"SKIPPED {name}: R is not installed.")
            continue
        for old in target.glob(f"figures/{name}_*"):
            old.unlink()
        if path.suffix == ".py":
            build_python(path, target)
        else:
            build_r(path, target, name)
            if target == HERE:
                ship_r_vignettes()
        print(f"Built {name}.md")
