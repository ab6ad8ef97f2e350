"""Sphinx's settings for the manual. `make docs` builds it.

The source folder is the checkout, so that links between pages, notebooks and example files are the
same in the site as in the repository.
"""

import sys
from pathlib import Path

from pygments.lexers import TextLexer
from sphinx.highlighting import lexers

sys.path.insert(0, str(Path(__file__).parents[1]))

from thermohydraulic_mpc import __version__  # noqa: E402

project = "thermohydraulic_mpc"
release = __version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_click",
    "sphinx_copybutton",
    "docs.extensions.formulas",
    "docs.extensions.navigation",
    "docs.extensions.reference",
]

root_doc = "docs/index"
include_patterns = ["docs/*.md", "docs/**/*.md", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build"]

# Markdown is read as GitHub reads it.
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 6
myst_dmath_allow_space = False
myst_dmath_allow_digits = False
myst_update_mathjax = False
smartquotes = False
highlight_language = "text"
lexers["csv"] = TextLexer()

# The tests run the notebooks. The site shows the outputs that are stored in them.
nb_execution_mode = "off"

default_role = "literal"
autodoc_preserve_defaults = True
autodoc_inherit_docstrings = False
napoleon_numpy_docstring = False
napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style"), ("Options", "params_style")]
python_use_unqualified_type_names = True
python_maximum_signature_line_length = 88
toc_object_entries_show_parents = "hide"

html_math_renderer = "mathml"
html_theme = "furo"
html_title = project
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
