"""The manual as a site. Its source folder is the checkout, so that the Markdown files' own links work."""

from pygments.lexers.python import PythonLexer

import pcmodels

project = "pcmodels"
release = pcmodels.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["README.md", "config/README.md", "resources/README.md", "docs/**"]
exclude_patterns = [".venv", "build", "results"]
default_role = "literal"
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
html_theme = "furo"
html_title = "pcmodels"
html_show_copyright = False


def setup(app):
    app.add_lexer("snakemake", PythonLexer)
