"""How Sphinx makes a site of these pages. The site needs no network, and no server."""

import re
from importlib import metadata

from docutils import nodes
from latex2mathml.converter import convert

project, release = "prsav", metadata.version("prsav")
extensions = ["myst_parser"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
highlight_language, smartquotes = "text", False
html_theme, html_title = "furo", f"prsav {release}"
html_static_path, html_css_files = ["site"], ["manual.css"]
html_math_renderer = "mathml"
html_show_copyright = html_show_sphinx = html_copy_source = False


def add_contents(app, page, source):
    """An index's links, under their headings, become the site's menu. So no page holds Sphinx's own syntax."""
    if page.endswith("index"):
        for section in source[0].split("\n## ")[1:]:
            if pages := dict.fromkeys(re.findall(r"\]\((?!\.\.)([\w/-]+)\.md\)", section)):
                caption = section.partition("\n")[0]
                source[0] += "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```\n"])


def write_mathml(writer, node):
    """Browsers typeset MathML themselves."""
    latex = node.astext().replace(r"\begin{aligned}", r"\begin{align*}").replace(r"\end{aligned}", r"\end{align*}")
    writer.body.append(f'<div class="equation">{convert(latex, display="block")}</div>')
    raise nodes.SkipNode


def setup(app):
    app.connect("source-read", add_contents)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
