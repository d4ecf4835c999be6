"""Sphinx's settings."""

import mjplit

project = html_title = "mjplit"
release = mjplit.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.githubpages",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinxcontrib.katex",
    "book.extension",
]
exclude_patterns = [".doctrees"]

smartquotes_action = "D"  # dashes only: a quoted word is often a string to type
myst_enable_extensions = ["attrs_block", "dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 3
nb_execution_mode = "off"
nb_code_prompt_show, nb_code_prompt_hide = "Show the imports", "Hide the imports"
nb_merge_streams = True

# Equations are set when the site is built, so they need no script.
katex_prerender = True
katex_css_path = "katex/katex.min.css"

default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
napoleon_use_ivar = napoleon_use_admonition_for_notes = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 90

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["book.css"]
html_favicon = "static/icon.svg"
html_copy_source = html_show_sourcelink = html_show_copyright = False
templates_path = ["templates"]
html_theme_options = {
    "light_css_variables": {
        "color-brand-primary": "#00629B",
        "color-brand-content": "#00629B",
        "color-brand-visited": "#00629B",
    },
    "dark_css_variables": {
        "color-brand-primary": "#56B4E9",
        "color-brand-content": "#56B4E9",
        "color-brand-visited": "#56B4E9",
    },
}
