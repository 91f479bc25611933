"""Sphinx settings. The pages' code runs when the site is built."""

import os
import pkgutil
import re
import shutil
from pathlib import Path

import dml_ustat.formula.api as dml
from dml_ustat import __version__

project = "dml_ustat"
author = "The dml_ustat developers"
copyright = f"2026, {author}"
release = __version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_copybutton",
    "numpydoc",
]
exclude_patterns = ["_build", "jupyter_execute"]
templates_path = ["_templates"]

myst_enable_extensions = ["dollarmath", "amsmath", "deflist", "colon_fence"]
myst_heading_anchors = 3

nb_execution_mode = "cache"
nb_execution_timeout = 600
nb_execution_raise_on_error = True
nb_execution_in_temp = True  # some pages write files
nb_merge_streams = True
os.environ["TQDM_DISABLE"] = "1"  # a progress bar would stay in the page
os.environ["LOKY_MAX_CPU_COUNT"] = "1"  # starting workers would take longer than the fits
os.environ["PYTHONSTARTUP"] = str(Path(__file__).with_name("_startup.py"))

autodoc_default_options = {"exclude-members": "results_class"}  # Model describes it
autodoc_typehints = "none"
autodoc_member_order = "bysource"
default_role = "literal"
maximum_signature_line_length = 100
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = f"dml_ustat {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_sourcelink = False
html_sidebars = {"index": []}
html_theme_options = {"navigation_depth": 2, "header_links_before_dropdown": 7}
copybutton_prompt_text = r">>> |\.\.\. "
copybutton_prompt_is_regexp = True

# Sphinx reads nothing outside its own folder.
HERE = Path(__file__).parent
shutil.copytree(
    HERE.parent / "notebooks",
    HERE / "notebooks",
    dirs_exist_ok=True,
    ignore=shutil.ignore_patterns(".*"),
)


def results_of(estimator):
    """Return the documented classes from which an estimator's results take their methods."""
    documented = re.findall(r"autoclass:: (\S+)", (HERE / "api" / "results.md").read_text())
    return [b for b in documented if issubclass(estimator.results_class, pkgutil.resolve_name(b))]


MODELS = {name: getattr(dml, name).__self__ for name in dml.__all__}
MODELS |= {model.__name__: model for model in MODELS.values()}
autosummary_context = {"results_of": {name: results_of(model) for name, model in MODELS.items()}}
