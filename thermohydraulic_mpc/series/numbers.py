"""Numbers as they are written in any country, and the marks that stand for none."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from thermohydraulic_mpc.errors import InputError

MISSING_MARKS = frozenset(
    {"", "-", "--", "---", "–", "—", "?", "na", "n/a", "n.a.", "n/e", "nan", "null", "none", "nil"}
    | {"missing", "k.a.", "k. a.", "n.v.", "#n/a", "#nv", "<na>", "\\n", "."}
)
CURRENCY_SIGN = re.compile(
    r"[€£$¥₽₴₺₹₩]|zł|Kč|\bkr\b\.?|\b(?:EUR|GBP|USD|CHF|DKK|NOK|SEK|PLN|CZK)\b"
)
_IGNORED = {ord(blank): None for blank in " \xa0\u202f\u2009'’"} | {0x2212: "-", 0x2013: "-"}
_GROUPED_BY_BLANKS = re.compile(r"[-+−–]? ?\d{1,3}([ \xa0\u202f\u2009'’]\d{3})*([.,]\d+)?|'?[^ ']*")
_ACCOUNTING = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")
_WRITTEN = {
    decimal: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\{group}\d{{3}})+)(?:\{decimal}\d*)?|\{decimal}\d+)"
        r"(?:[eE][-+]?\d+)?"
    )
    for decimal, group in (".,", ",.")
}


def _bare(cell: str) -> str:
    # Nearly all cells are plain, and a file of demands has millions.
    if cell.isascii() and cell.replace(".", "", 1).isdigit():
        return cell
    if cell.startswith('="') and cell.endswith('"'):
        cell = cell[2:-1]
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell)
    if cell[:1] not in "0123456789" or cell[-1:] not in "0123456789":
        cell = CURRENCY_SIGN.sub("", cell).strip()
    if cell[-1:] in ")-" and (negative := _ACCOUNTING.fullmatch(cell)):
        cell = f"-{negative[1] or negative[2]}"
    return cell.translate(_IGNORED) if _GROUPED_BY_BLANKS.fullmatch(cell) else cell


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING_MARKS


def is_number(cell: str) -> bool:
    bare = _bare(cell)
    return any(pattern.fullmatch(bare) for pattern in _WRITTEN.values())


def decimal_marks(cells: Iterable[str]) -> dict[str, str]:
    """Each decimal mark that some cell proves, with that cell. The cell 1.234 proves none."""
    proofs: dict[str, str] = {}
    for cell in cells:
        fits = [mark for mark, pattern in _WRITTEN.items() if pattern.fullmatch(_bare(cell))]
        if len(fits) == 1:
            proofs.setdefault(fits[0], cell)
    return proofs


def numbers(
    cells: pd.Series, decimal: str | None, others: Iterable[str] = (), usual: str | None = None
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The values, with NaN for none, and which cells are neither a number nor a missing mark.

    The `decimal` mark, if not given, is the one that the cells prove, or else the table's `others`,
    or else the `usual` one, where "any" takes whichever mark is there.
    """
    codes, distinct = pd.factorize(cells.to_numpy())
    proofs = decimal_marks(distinct)
    bare = [_bare(cell) for cell in distinct]
    unproven = next(
        (
            cell
            for cell in bare
            if all(p.fullmatch(cell) for p in _WRITTEN.values()) and re.search("[.,]", cell)
        ),
        None,
    )
    if decimal is None and unproven and len(proofs) != 1:
        proofs = proofs or decimal_marks(others)
        if not proofs and usual:
            proofs = {("," if "," in unproven else ".") if usual == "any" else usual: unproven}
        if len(proofs) != 1:
            raise InputError(
                f"'{unproven}' may have a decimal mark or a thousands mark. Add decimal, as '.' "
                "or ','."
            )
    # Where no cell can be read in two ways, each is read in the one way that it can.
    marks = [decimal] if decimal else list(proofs) or ["."]
    values = np.array([_value(cell, marks) for cell in bare], float)
    values[np.isinf(values)] = np.nan
    unreadable = np.isnan(values) & ~np.array([is_missing(cell) for cell in distinct], bool)
    return values[codes], unreadable[codes]


def _value(cell: str, marks: list[str]) -> float:
    for mark in marks:
        if _WRITTEN[mark].fullmatch(cell):
            return float(cell.replace("," if mark == "." else ".", "").replace(",", "."))
    return np.nan
