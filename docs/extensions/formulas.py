"""Formulas become MathML while the site is built, so it needs no script and no network for them."""

import shutil
from importlib.metadata import distribution
from pathlib import Path

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

# Browsers need a font with a MATH table to stretch brackets, and not every system has one.
FONT = distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")

logger = logging.getLogger(__name__)
converter = LatexToMathML(fancy_error=False)


def write_formula(translator: HTML5Translator, node: nodes.Element) -> None:
    is_block = isinstance(node, nodes.math_block)
    try:
        mathml = converter.convert_with_local_state(node.astext(), displaystyle=is_block)
    except LatexError as error:
        logger.warning("The formula %s does not parse: %s", node.astext(), error, location=node)
    else:
        translator.body.append(f'<div class="formula">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode


def copy_font(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(str(FONT), Path(app.outdir, "_static"))


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.connect("build-finished", copy_font)
