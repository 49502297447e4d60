"""MkDocs hooks: equations become MathML at build time, so a reader's browser fetches no script."""

import html
import logging
import posixpath
import re

from latex2mathml.converter import convert

log = logging.getLogger("mkdocs.hooks")

# What pymdownx.arithmatex makes of $...$ and of $$...$$.
EQUATION = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.DOTALL)


def on_page_content(content, page, config, files):
    """Render a page's equations. A warning here fails the strict build."""
    path = page.file.src_uri

    def mathml(match):
        tag, latex = match.groups()
        rendered = convert(html.unescape(latex), display="block" if tag == "div" else "inline")
        if unknown := re.search(r">(\\[A-Za-z]+)<", rendered):
            log.warning("%s: an equation has the unknown command %s", path, unknown[1])
        return f'<{tag} class="arithmatex">{rendered}</{tag}>'

    # MkDocs checks Markdown's pictures, but not those in <img> tags, which can have a width.
    for source in re.findall(r'<img src="([^"]+)"', page.markdown):
        target = posixpath.normpath(posixpath.join(posixpath.dirname(path), source))
        if files.get_file_from_path(target) is None:
            log.warning("%s: the picture %s is not there", path, source)
    return EQUATION.sub(mathml, content)
