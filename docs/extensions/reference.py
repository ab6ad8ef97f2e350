"""The reference, which is made from the docstrings and from the commands' help.

The pages in `docs/reference/` list names in tables, which is what a reader of the Markdown sees.
In the site, each section goes on with the full entries of the names in its table. Everywhere in the
site, a name such as `th.Pipe` links to its entry.
"""

import inspect
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.ext.napoleon import GoogleDocstring
from sphinx.util import logging
from sphinx.util.inspect import signature, stringify_signature

import thermohydraulic_mpc as th
from docs.extensions.public_names import PLUGINS, constructor, is_exported, public_members
from thermohydraulic_mpc import cli

FOLDER = "docs/reference/"
BEFORE_HEADING = re.compile(r"^(?=## )", re.MULTILINE)
LISTED = re.compile(r"^\| `([^`]+)` \|", re.MULTILINE)
MENTIONED = re.compile(r"th\.([A-Za-z]\w*)")

logger = logging.getLogger(__name__)


def add_entries(app: Sphinx, page: str, source: list[str]) -> None:
    if not page.startswith(FOLDER):
        return
    sections = BEFORE_HEADING.split(source[0])
    source[0] = ""
    for section in sections:
        source[0] += section
        for name in LISTED.findall(section):
            if lines := list(_entry(app, name)):
                source[0] += "\n".join(["", "```{eval-rst}", *lines, "```", "", ""])
    if "| `thmpc " in source[0]:
        source[0] += _commands()


def _entry(app: Sphinx, name: str) -> Iterator[str]:
    """The directives for a name in a table's first column."""
    if name in PLUGINS:
        text = _for_napoleon(inspect.getdoc(PLUGINS[name]) or "")
        yield from GoogleDocstring(text, app.config).lines()
    elif name.startswith("th."):
        # Sphinx itself reports a name that does not exist.
        target = getattr(th, name.removeprefix("th."), None)
        if inspect.isclass(target):
            yield f".. autoclass:: {name}"
            if is_exported(target.__mro__[1]):
                yield "   :show-inheritance:"
            for member_name, member in public_members(target).items():
                kind = "method" if inspect.isfunction(member) else "property"
                yield from ("", f"   .. auto{kind}:: {name}.{member_name}")
        elif callable(target) or target is None:
            yield f".. autofunction:: {name}"
        else:
            yield from (f".. py:data:: {name.removeprefix('th.')}", "   :module: th", "")
            # A path would be that of the machine that builds the site.
            yield "   A `pathlib.Path`." if isinstance(target, Path) else f"   `{target!r}`"


def _commands() -> str:
    lines = [f".. click:: {cli.__name__}:main", "   :prog: thmpc", "   :nested: full"]
    return "\n".join(["", "```{eval-rst}", *lines, "```", ""])


def _for_napoleon(docstring: str) -> str:
    """Napoleon wants an entry's names on one line, and knows a section by its exact title.

    An indented paragraph is a formula, whose lines have to stay as they are.
    """
    docstring = re.sub(r"^(\S.*\n\n)(?= {4}\S)", r"\1::\n\n", docstring, flags=re.MULTILINE)
    docstring = re.sub(r"^( {4}(?:\w+, )*\w+,)\n {8}", r"\1 ", docstring, flags=re.MULTILINE)
    return re.sub(r"^Options of .*:$", "Options:", docstring, flags=re.MULTILINE)


def prepare_docstring(
    app: Sphinx, what: str, name: str, target: Any, options: Any, lines: list[str]
) -> None:
    lines[:] = _for_napoleon("\n".join(lines)).split("\n")


def show_constructor(
    app: Sphinx, what: str, name: str, target: Any, *_: Any
) -> tuple[str, None] | None:
    if not inspect.isclass(target) or issubclass(target, Exception):
        return None
    if (function := constructor(target)) is None:
        return "", None
    arguments = signature(function, bound_method=True)
    shown = stringify_signature(arguments, show_return_annotation=False, unqualified_typehints=True)
    return shown, None


def link_names(app: Sphinx, doctree: nodes.document) -> None:
    for code in list(doctree.findall(nodes.literal)):
        mention = MENTIONED.match(code.astext())
        if mention and not isinstance(code.parent, nodes.reference | addnodes.pending_xref):
            link = addnodes.pending_xref(
                refdomain="py", reftype="obj", reftarget=mention[0], refwarn=True
            )
            link.source, link.line = code.source, code.line
            code.replace_self(link)
            link += code


def require_every_name(app: Sphinx, environment: BuildEnvironment) -> None:
    pages = Path(app.srcdir, FOLDER).glob("*.md")
    listed = {name for page in pages for name in LISTED.findall(page.read_text(encoding="utf-8"))}
    names = [f"th.{name}" for name in th.__all__] + [f"thmpc {name}" for name in cli.main.commands]
    for name in (*names, *PLUGINS):
        if name not in listed:
            logger.warning("`%s` is public. Give it a row in a table in %s.", name, FOLDER)


def setup(app: Sphinx) -> None:
    # Entries then bear the names that users type.
    sys.modules["th"] = th
    app.connect("source-read", add_entries)
    app.connect("autodoc-process-docstring", prepare_docstring, priority=100)
    app.connect("autodoc-process-signature", show_constructor)
    app.connect("doctree-read", link_names)
    app.connect("env-check-consistency", require_every_name)
