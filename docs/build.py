"""Build the documentation's site with Sphinx.

    python docs/build.py [FOLDER]

The pages are plain Markdown that reads well in the repository. They are copied, and the copies get
their tables of contents, the gallery's cards and the reference. Any warning is an error.
"""

import re
import shutil
import sys
from pathlib import Path

from sphinx.cmd.build import build_main

import mggmfdr
import mggmfdr.r

ROOT = Path(__file__).resolve().parents[1]
GUIDE = "choices tables series axes input comparing questions figures notes limits r command-line"
TOP = "docs/guide vignettes/README docs/api docs/method docs/validation CHANGELOG docs/contributing"
CONTENTS = {"index.md": TOP, "docs/guide.md": GUIDE, "docs/validation.md": "performance results/*"}
AUTOSUMMARY = ".. autosummary::\n   :toctree: generated\n   :nosignatures:\n\n"


def toctree(entries: list[str]) -> str:
    """Return a table of contents that shows only in the site's menus."""
    return "\n```{toctree}\n:hidden:\n:glob:\n\n" + "\n".join(entries) + "\n```\n"


def gallery(folder: Path) -> str:
    """Turn the list of vignettes into cards, each with the vignette's first figure."""
    text = (folder / "README.md").read_text(encoding="utf-8")
    items = list(re.finditer(r"(?m)^\d+\. \[(.*?)\]\((.*?)\.md\): (.*)\n", text))
    cards = []
    for title, page, summary in (item.groups() for item in items):
        figure = re.search(r"figures/[\w.-]+", (folder / f"{page}.md").read_text("utf-8"))
        options = f":link: {page}\n:link-type: doc\n:img-top: {figure[0]}\n:img-alt: {title}"
        sentence = summary[0].upper() + summary[1:]
        cards.append(f":::{{grid-item-card}} {title}\n{options}\n\n{sentence}\n:::")
    grid = "\n".join(["::::{grid} 1 2 2 3\n:gutter: 3\n", *cards, "::::\n"])
    contents = toctree([item[2] for item in items])
    return text[: items[0].start()] + grid + text[items[-1].end() :] + contents


def heading_for(name: str) -> str:
    """Return the heading of the reference under which a public name stands."""
    value = getattr(mggmfdr, name)
    if not isinstance(value, type):
        return "Functions"
    if issubclass(value, Exception):
        return "Errors and warnings"
    return "Models" if name.endswith("GGM") else "Results"


def reference() -> str:
    """List every public name under a heading. Sphinx makes a page for each from its docstring."""
    sections = {title: [] for title in ("Models", "Results", "Functions", "Errors and warnings")}
    for name in sorted(set(mggmfdr.__all__) - {"__version__", "baselines", "simulate"}):
        sections[heading_for(name)].append(f"   ~mggmfdr.{name}\n")
    for module in (mggmfdr.simulate, mggmfdr.baselines, mggmfdr.r):
        sections[module.__name__] = [f"   ~{module.__name__}.{name}\n" for name in module.__all__]
    return "".join(
        f"\n## {title}\n\n```{{eval-rst}}\n{AUTOSUMMARY}{''.join(names)}```\n"
        for title, names in sections.items()
    )


def stage(source: Path) -> None:
    """Copy the pages into the folder `source`, and add what only the site has."""
    shutil.rmtree(source, ignore_errors=True)
    for folder in ("docs", "vignettes"):
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("site"))
    for name in ("LICENSE", "CITATION.cff", "CHANGELOG.md"):
        shutil.copy(ROOT / name, source)
    shutil.copy(ROOT / "README.md", source / "index.md")
    (source / "vignettes/README.md").write_text(gallery(source / "vignettes"), encoding="utf-8")
    additions = {page: toctree(entries.split()) for page, entries in CONTENTS.items()}
    for page in source.rglob("*.md"):
        text = page.read_text(encoding="utf-8").replace("(../README.md", "(../index.md")
        name = page.relative_to(source).as_posix()
        text += reference() if name == "docs/api.md" else additions.get(name, "")
        page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    site = Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "build" / "site"
    stage(pages := ROOT / "build" / "site-source")
    options = ["-q", "-E", "-W", "--keep-going", "-c", str(ROOT / "docs" / "site")]
    sys.exit(build_main([*options, "-d", str(pages / ".doctrees"), str(pages), str(site)]))
