"""The diagram of a block's parts and Arcs."""

import re
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from pyomo.core.base.block import BlockData

from thermohydraulic_mpc.collector import collector_paused
from thermohydraulic_mpc.dynamics.tripwires import stepping_over_wires
from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.files import write_text
from thermohydraulic_mpc.views.graph import Graph
from thermohydraulic_mpc.views.layout.frames import Layout
from thermohydraulic_mpc.views.svg import as_svg

# On a narrow page a diagram shrinks to this share of its size, and then scrolls.
LEAST_SCALE = 0.7


@dataclass(frozen=True)
class Diagram:
    """What `diagram` returns. It shows itself in Jupyter.

    Attributes:
        svg: the picture as SVG text, which refers to no other file.
    """

    svg: str = field(repr=False)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the picture to a file, and replace one that is there.

        Args:
            path: the file, whose name ends in `.svg`.
        """
        if Path(path).suffix.lower() != ".svg":
            raise InputError(f"{path}: a diagram is saved as SVG. End the file's name in .svg.")
        write_text(Path(path), self.svg)

    def _repr_svg_(self) -> str:
        return self.svg

    def _repr_html_(self) -> str:
        """Jupyter shows plain SVG as an image, in which nothing answers to the pointer."""
        width = int(re.findall(r'width="(\d+)"', self.svg[:200])[0])
        style = f"max-width:100%;min-width:{LEAST_SCALE * width:.0f}px;height:auto"
        fitted = self.svg.replace("<svg ", f'<svg style="{style}" ', 1)
        # These classes keep a notebook from taking a name with dollar signs for a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore" style="overflow-x:auto">{fitted}</div>'


def diagram(block: BlockData, *, depth: int | None = None, fold: bool | None = None) -> Diagram:
    """Draw a block's parts and the Arcs between them.

    Fluid Arcs are solid, with an arrow from outlet to inlet, and heat Arcs are dashed. A port that
    lacks an Arc, and an Arc that joins the wrong ports, are red. The model need not be complete or
    discretised, and is not changed.

    Args:
        block: a component, a system, any other Pyomo Block, or a whole model.
        depth: how many levels of blocks to show. 1 shows the block's own parts, and 2 also theirs.
            By default assemblies are opened while the picture stays small, and single components,
            such as a Pipe with its cells, stay closed.
        fold: whether like parts, such as `soil_1` to `soil_400`, share one box. By default they do
            in a block of more than 40 parts.

    Returns:
        The picture. It shows itself in Jupyter, has its text as `svg`, and `save(path)` writes it.

    Raises:
        InputError: if `block` is not one Block, or `depth` or `fold` is of the wrong kind.
    """
    require_block(block, "diagram")
    if depth is not None and (type(depth) is not int or depth < 0):
        raise InputError(f"diagram: depth is {depth!r}. Give a whole number from 0, or None.")
    if not isinstance(fold, bool | None):
        raise InputError(f"diagram: fold is {fold!r}. Give True, False or None.")
    with stepping_over_wires(), collector_paused():
        graph, title = Graph(block, depth, fold), f"Diagram of {block.name}"
    return Diagram(as_svg(Layout(graph).drawing, title))


def require_block(block: Any, function: str) -> None:
    if not isinstance(block, BlockData):
        raise InputError(
            f"{function} takes one Pyomo Block, and was given a {type(block).__name__}. Pass a "
            "component, a system, a model, or one member of an indexed Block."
        )
