"""Build with: python -m sphinx -W docs docs/_build"""

import skcr

project, author, release = "skcr", "the skcr developers", skcr.__version__
copyright = "2026, the skcr developers"
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.viewcode",
    "matplotlib.sphinxext.plot_directive",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
default_role = "literal"
autodoc_typehints = "none"
numpydoc_show_class_members = False
plot_formats = ["png"]
plot_html_show_formats = plot_html_show_source_link = False
html_theme_options = {"description": "Competing risks for scikit-learn", "page_width": "1150px"}
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "filename_pattern": r"\.py",
    "within_subsection_order": "NumberOfCodeLinesSortKey",
    "abort_on_example_error": True,
}
