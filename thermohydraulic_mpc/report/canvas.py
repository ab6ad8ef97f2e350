"""What all figures share."""

import io

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

ZERO_CELSIUS = 273.15


class Picture(Figure):
    """A Figure that a notebook shows without pyplot having been imported."""

    def __init__(self, width: float = 8, height: float = 3) -> None:
        super().__init__(figsize=(width, height), dpi=100, layout="constrained")

    def _repr_png_(self) -> bytes:
        return as_png(self)


def as_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    # `savefig` would draw it twice.
    FigureCanvasAgg(figure).print_png(buffer)
    return buffer.getvalue()


def literal(text: object) -> str:
    """A dollar sign in a user's name would start Matplotlib's formula mode."""
    return str(text).replace("$", r"\$")
