"""Sphinx's settings. The site is made from the README and the pages that it lists, which stay plain Markdown."""

import re

project = "hcwatch"
extensions = ["myst_parser", "sphinx.ext.autodoc"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "config/README.md", "results/README.md"]
exclude_patterns = [".*", "results/store", "site"]
myst_heading_anchors = 3
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
suppress_warnings = ["misc.highlighting_failure"]
html_theme = "furo"
html_title = "hcwatch"
html_show_copyright = False


def add_the_table_of_contents(app, name, source):
    if name == root_doc:
        pages = re.findall(r"^\| \[.*?\]\((.*?)\.md\)", source[0], re.MULTILINE)
        source[0] += "\n```{toctree}\n:hidden:\n" + "\n".join(pages) + "\n```\n"


def setup(app):
    from pygments.lexers import BashLexer

    app.add_lexer("cron", BashLexer)
    app.connect("source-read", add_the_table_of_contents)
