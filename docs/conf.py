"""Sphinx configuration. The build runs the notebooks and draws the figures, all offline."""

import warnings

import wpcpanel

# Some figures warn on purpose, and their pages say why.
warnings.simplefilter("ignore", wpcpanel.WPCWarning)

project = "wpcpanel"
author = "The wpcpanel developers"
copyright = author
release = wpcpanel.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "numpydoc",
    "matplotlib.sphinxext.plot_directive",
    "myst_nb",
]
exclude_patterns = ["_build", "_templates", "replication", "**/.ipynb_checkpoints"]
# The notes quote code in plain text, whose quotation marks must stay straight.
smartquotes = False
templates_path = ["_templates"]
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["tables.css"]
html_title = f"wpcpanel {release}"

default_role = "py:obj"
autodoc_typehints = "signature"
autodoc_member_order = "groupwise"
numpydoc_show_class_members = False

plot_include_source = True
plot_formats = [("png", 110)]
plot_html_show_formats = False
plot_html_show_source_link = False

myst_enable_extensions = ["dollarmath"]
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_execution_timeout = 300
# Progress bars and warnings go there, and the tables repeat each warning as a note.
nb_output_stderr = "remove"
