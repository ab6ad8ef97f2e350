"""Kinks for physics that saturates, written so that Newton's method and Ipopt can pass them."""

from typing import Any


def ramp(x: Any, width: Any) -> Any:
    """`max(x, 0)`, exactly so beyond `width` from zero, and a parabola in between."""
    above, below = x + width, x - width
    return (above * abs(above) - below * abs(below)) / (8 * width) + x / 2


def positive_part(x: Any) -> Any:
    """`max(x, 0)` with a sharp kink, which is dropped where bounds fix the sign."""
    return (abs(x) + x) / 2


def larger(first: Any, second: Any) -> Any:
    """The larger of two expressions, with a sharp kink."""
    return (first + second + abs(first - second)) / 2


def smaller(first: Any, second: Any) -> Any:
    """The smaller of two expressions, with a sharp kink."""
    return (first + second - abs(first - second)) / 2
