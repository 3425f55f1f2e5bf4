"""Sphinx's settings. build.py gathers the pages and runs it."""

from reference import as_rst, with_public_result

import rgblocks

project = "rgblocks"
release = rgblocks.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 3
smartquotes_action = "D"  # quotes stay straight, for y'' and for strings

add_module_names = False
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"rgblocks {release}"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_copy_source = False
html_show_search_summary = False  # a browser cannot fetch them from files
html_show_copyright = False


def setup(app):
    # Before Napoleon, whose output is markup already.
    app.connect("autodoc-process-docstring", as_rst, priority=100)
    app.connect("autodoc-process-signature", with_public_result)
