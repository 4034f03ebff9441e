"""Sphinx's settings. `make docs` builds the site, which needs no network to be read."""

import sys
from pathlib import Path

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent))

import fastlogit  # noqa: E402
from docs.tools import reference  # noqa: E402

project = "fastlogit"
release = fastlogit.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes_action = "D"  # dashes alone, as the quotes around an option's value must stay plain
default_role = "py:obj"
autodoc_typehints = "none"
add_module_names = False
toc_object_entries_show_parents = "hide"
napoleon_custom_sections = [("Attributes", "params_style")]  # which allows "a, b : type"
napoleon_use_rtype = False

html_theme = "furo"
html_title = "fastlogit"
html_show_copyright = False
html_copy_source = False
html_static_path = ["style.css"]
html_css_files = ["style.css"]

reference.write_pages(HERE / "reference")


def public_signature(app, kind, name, item, options, signature, returns):
    """Hide a private constructor, and the keywords that are taken only to be refused."""
    if not signature:
        return None
    if reference.is_returned(item):
        return "", None
    return signature.replace(", **unknown", ""), returns


def is_skipped(app, kind, name, item, skip, options):
    """Leave out the methods that scikit-learn adds, and documents itself."""
    return True if name.endswith("_request") else None


def setup(app):
    app.connect("autodoc-process-signature", public_signature)
    app.connect("autodoc-skip-member", is_skipped)
