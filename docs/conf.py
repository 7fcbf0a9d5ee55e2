"""Sphinx's settings. `sphinx-build docs build/site` builds the manual; see development.md."""

import sys
import tomllib
from pathlib import Path

DOCS = Path(__file__).parent
sys.path[:0] = [str(DOCS / "_site"), str(DOCS.parent)]

project = "turbograph"
release = tomllib.loads((DOCS.parent / "pyproject.toml").read_text("utf-8"))["project"]["version"]

extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc", "manual"]
exclude_patterns = ["_site", "**/.ipynb_checkpoints"]
myst_heading_anchors = 4
highlight_language = "text"
smartquotes = False  # They would make a dash of the hyphens in a flag.

default_role = "py:obj"
toc_object_entries_show_parents = "hide"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autosummary_generate = False
numpydoc_show_class_members = False
numpydoc_attributes_as_param_list = True

html_theme = "pydata_sphinx_theme"
html_title = f"turbograph {release}"
html_static_path = ["_site/style.css"]
html_css_files = ["style.css"]
html_copy_source = False
html_show_copyright = False
html_domain_indices = False
html_sidebars = {"index": [], "gallery": [], "generated/source/**": []}
html_theme_options = {
    "header_links_before_dropdown": 6,
    "collapse_navigation": True,  # The whole tree on every page makes the build slow.
    "navbar_align": "left",
    "secondary_sidebar_items": ["page-toc"],
    "show_toc_level": 2,
    "footer_start": [],
    "footer_end": [],
}
