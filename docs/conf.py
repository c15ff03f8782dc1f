"""Sphinx settings. The tutorials are run as notebooks, and a failing cell fails the build."""

import dataclasses
import os
import shutil
from pathlib import Path

import lpvtoolkit

project, release = "lpvtoolkit", lpvtoolkit.__version__
copyright = "2026, the lpvtoolkit developers"
html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["outputs.css"]
extensions = ["sphinx.ext.autodoc", "sphinx.ext.doctest", "sphinx.ext.napoleon", "myst_nb"]
exclude_patterns = ["conf.py", "**/__pycache__"]
default_role = "py:obj"

autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_param = False  # which would repeat a shared description for each name

myst_enable_extensions = ["dollarmath"]
nb_custom_formats = {".py": ["jupytext.reads", {"fmt": "py:percent"}]}
nb_execution_raise_on_error = True
nb_execution_timeout = 300
nb_merge_streams = True
nb_output_stderr = "remove"
os.environ.pop("MPLBACKEND", None)  # under any back end but Jupyter's own, the pages get no plots

# Sphinx reads only below this folder.
here = Path(__file__).parent
shutil.rmtree(here / "tutorials", ignore_errors=True)
shutil.copytree(
    here.parent / "tutorials", here / "tutorials", ignore=shutil.ignore_patterns("answers")
)


def _without_fields(app, what, name, obj, options, signature, returns):
    """Users read results and do not build them, and some of their fields are private."""
    is_result = dataclasses.is_dataclass(obj) and obj is not lpvtoolkit.Offsets
    return ("", None) if is_result else None


def setup(app):
    """Sphinx calls this."""
    app.connect("autodoc-process-signature", _without_fields)
