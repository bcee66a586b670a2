"""Sphinx's settings. `docs/build.py` runs it."""

from pathlib import Path

import mggmfdr

project, release, copyright = "mggmfdr", mggmfdr.__version__, "The mggmfdr developers"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_design",
]
templates_path = [str(Path(__file__).with_name("templates"))]  # autosummary needs a full path

myst_enable_extensions = ["colon_fence", "html_image"]
myst_heading_anchors = 3
highlight_language = "text"  # the vignettes' outputs have no language of their own

default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give the types in words
numpydoc_show_class_members = False

toc_object_entries_show_parents = "hide"
html_theme = "pydata_sphinx_theme"
html_title = f"mggmfdr {release}"
html_static_path, html_css_files = ["static"], ["site.css"]
html_show_sourcelink = False
html_sidebars = {page: [] for page in ("index", "docs/method", "docs/contributing")}
html_theme_options = {"header_links_before_dropdown": 6, "navigation_with_keys": False}
