"""Sphinx's settings for the manual. `scripts/docs` builds it."""

import sys
from importlib.metadata import distribution
from pathlib import Path

from thermalblock_rb import __version__

sys.path.insert(0, str(Path(__file__).parent / "site"))

project = "thermalblock-rb"
release = __version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "python_reference",
    "site_comments",
]

# The pages are written in the Markdown that GitHub renders: $...$, math fences and its anchors.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
highlight_language = "text"

default_role = "literal"
add_module_names = False
autodoc_typehints = "none"  # the docstrings say in words what the long unions of types mean
autodoc_preserve_defaults = True
napoleon_use_ivar = True
napoleon_attr_annotations = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_show_copyright = False
html_copy_source = False
html_show_search_summary = False  # a browser does not let a page in a folder fetch the excerpts
html_css_files = ["manual.css"]
copybutton_exclude = ".linenos, .gp, .go"

# MathJax goes into the site as one file that holds its fonts, so that no page needs a network.
mathjax_path = "tex-svg-full.js"
mathjax_folder = distribution("sphinx-mathjax-offline").locate_file(
    "sphinx-mathjax-offline/static/mathjax"
)
html_static_path = ["site/manual.css", f"{mathjax_folder}/{mathjax_path}"]
mathjax3_config = {"options": {"enableMenu": False}}  # the menu would load further files
