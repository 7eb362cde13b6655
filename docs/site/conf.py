"""Sphinx's settings for the manual. From the top of the checkout, with the `docs` extra:

    sphinx-build --fail-on-warning --conf-dir docs/site . build/site

The source folder is the whole checkout, so that a relative link means the same on the site as in the repository.
"""

import sys
from pathlib import Path

import wavesim

sys.path.insert(0, str(Path(__file__).parent))

project = "wavesim"
author = "The wavesim contributors"
release = wavesim.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click", "navigation", "reference"]
root_doc = "docs/index"
include_patterns = ["docs/**.md", "CONTRIBUTING.md", "gpu/README.md"]
exclude_patterns = [".*", "build", "results"]

myst_heading_anchors = 4  # the anchors that GitHub gives to headings
smartquotes = False  # they would turn --flag into a dash
highlight_language = "none"  # an indented block is an equation
default_role = "literal"  # `name` in a docstring is code, as in Markdown
autodoc_typehints = "none"  # each argument's entry gives its unit, which says more
napoleon_use_ivar = True
napoleon_numpy_docstring = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "wavesim"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_extra_path = ["root"]
html_copy_source = False
html_show_copyright = False
