"""How `make site` builds the manual. Nothing is fetched, while building or reading."""

from importlib import metadata

project = html_title = "closedloop"
release = metadata.version(project)
copyright = "2026, the closedloop contributors"

extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_heading_anchors = 4
default_role = "code"  # docstrings mark code as Markdown does
highlight_language = "text"
autodoc_member_order = "bysource"
autodoc_typehints = "description"

html_theme = "furo"
html_show_sourcelink = html_copy_source = False
