"""Settings of the Sphinx site. Build it with: sphinx-build -W docs docs/_build"""

import sys
from pathlib import Path

import rareest

sys.path.insert(0, str(Path(__file__).with_name("_tools")))

project = "rareest"
release = rareest.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",  # for numpydoc's tables of methods
    "numpydoc",
    "sphinx_copybutton",
    "api_pages",
    "gallery_pages",
]
exclude_patterns = ["_build"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_typehints = "none"  # the docstrings give the types
autodoc_member_order = "bysource"
autosummary_generate = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

copybutton_prompt_text = r">>> |\.\.\. "
copybutton_prompt_is_regexp = True

html_theme = "pydata_sphinx_theme"
html_title = "rareest"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_copyright = False
html_show_sourcelink = False
html_context = {"default_mode": "light"}  # as the figures are
html_sidebars = {"index": [], "examples": [], "generated/gallery/*": []}
html_theme_options = {
    "show_toc_level": 2,
    "secondary_sidebar_items": ["page-toc"],
}
