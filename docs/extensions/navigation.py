"""The site's navigation, which is read from the front page.

Each section of `docs/index.md` becomes a part of the sidebar. Its pages are those whose links open
a list item or a table row. Sphinx warns of any page that is left out.
"""

import re
from pathlib import Path

from sphinx.application import Sphinx

SECTION = re.compile(r"^## (.+)$", re.MULTILINE)
ENTRY = re.compile(r"^(?:[-|]|\d+\.) \[([^]]+)\]\(([^)#]+)\.(?:md|ipynb)\)", re.MULTILINE)


def add_sidebar(app: Sphinx, page: str, source: list[str]) -> None:
    if page != app.config.root_doc:
        return
    _, *sections = SECTION.split(source[0])
    sidebar = ""
    for heading, text in zip(sections[::2], sections[1::2], strict=True):
        entries = [f"{title.replace('`', '')} <{path}>\n" for title, path in ENTRY.findall(text)]
        if entries:
            sidebar += f"\n```{{toctree}}\n:hidden:\n:caption: {heading}\n\n{''.join(entries)}```\n"
    source[0] += sidebar


def write_entrance(app: Sphinx, error: Exception | None) -> None:
    """A server looks for `index.html` at the top, and the front page lies a folder down."""
    front_page = f"{app.config.root_doc}.html"
    Path(app.outdir, "index.html").write_text(
        f'<!doctype html><meta http-equiv="refresh" content="0; url={front_page}">'
        f'<title>{app.config.project}</title><a href="{front_page}">The manual</a>\n'
    )


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_sidebar)
    app.connect("build-finished", write_entrance)
