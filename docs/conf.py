"""Sphinx's settings for `make docs`."""

import shutil
from pathlib import Path

import causaltransfer

# Sphinx reads only its own folder, so it gets a copy of the vignettes.
DOCS = Path(__file__).parent
shutil.copytree(
    DOCS.parent / "vignettes",
    DOCS / "vignettes",
    ignore=shutil.ignore_patterns(".*"),
    dirs_exist_ok=True,
)

project = "causaltransfer"
release = causaltransfer.__version__
project_copyright = "The causaltransfer developers"

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
templates_path = ["_templates"]
smartquotes = False
default_role = "literal"
html_theme = "furo"
html_title = project
html_show_sourcelink = False

myst_heading_anchors = 3
myst_enable_extensions = ["deflist"]
# The vignettes are stored with their outputs, which the tests hold to a fresh run.
nb_execution_mode = "off"

autodoc_typehints = "none"
autodoc_preserve_defaults = True
autodoc_member_order = "groupwise"
numpydoc_show_class_members = False
numpydoc_show_inherited_class_members = False
numpydoc_class_members_toctree = False
