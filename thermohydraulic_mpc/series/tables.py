"""Finding the header and the rows among a grid's titles, units and notes."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache

import pandas as pd

from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.series.grids import Grid
from thermohydraulic_mpc.series.numbers import is_missing, is_number
from thermohydraulic_mpc.series.stated_units import normalised, unit_in
from thermohydraulic_mpc.series.times import looks_like_time
from thermohydraulic_mpc.series.units import are_equal

MOST_TITLE_ROWS = 200
SAMPLE_ROWS, SAMPLE_CELLS = 300, 30_000
LONGEST_TIME = 100
_UNIT = re.compile(
    r"[\[(].*[\])]|[-–%1]|(°|deg ?)?[cfk]|[mck]?m|s|sec|min|h|[km]?wh?|pa|bar|"
    r"[^ ()\[]+ ?/ ?[^/]+(/.+)?|"
    r"utc|(yy|dd|hh).*|iso.?8601",
    re.IGNORECASE,
)
_LABELLED = re.compile(r"[^\[(]+[\[(](.*)[\])]")
_WITH_UNIT = re.compile(r"([-+−]?[\d.,' \xa0]*\d)\s*([^\d\s.,:/+-].{0,12})")


@dataclass
class Table:
    """Named columns of text.

    Attributes:
        rows: by line, with a column for each name.
        notes: what stands above the header, as far as it pairs a name with a value.
        title: all that stands there.
    """

    names: list[str]
    rows: pd.DataFrame
    separator: str
    notes: dict[str, str] = field(default_factory=dict)
    title: str = ""

    def sample(self, column: int) -> list[str]:
        """Some cells that are not missing, from all along the column."""
        cells = self.rows[column].to_numpy()
        picked = [c for c in cells[:: _stride(self.rows)] if not is_missing(c)]
        return picked or [c for c in pd.unique(cells) if not is_missing(c)][:SAMPLE_ROWS]

    def all_samples(self) -> Iterator[str]:
        return (cell for column in range(len(self.names)) for cell in self.sample(column))


def _stride(cells: pd.DataFrame) -> int:
    """Every so many rows make a sample."""
    return max(1, len(cells) // SAMPLE_ROWS, cells.size // SAMPLE_CELLS)


def plain(name: str) -> str:
    """A name without what a spreadsheet user may change about it."""
    return re.sub(r"[\s_]+", " ", name.casefold()).strip()


def series_table(grid: Grid) -> Table:
    """The table whose rows begin where the cells take on the kinds that most rows have."""
    usual = _usual_kinds(grid.cells)
    key = usual.index("time" if "time" in usual else "number")
    top = grid.cells.iloc[: MOST_TITLE_ROWS + 3].to_numpy().tolist()
    start = _first_row(top, usual, key)
    above = [row for row in top[:start] if re.search(r"[^\W_]|[°€%]", "".join(row))]
    names = above.pop() if above and (_width(above[-1]) > 1 or not above[-1][key]) else []
    if names and above and _is_units_row(names, above[-1], key):
        names = _with_units(above.pop(), names)
    table = _table(grid, names, above, start)
    if table.rows.empty:
        raise InputError("it has a header and no rows. Check that it is the right file.")
    return table


def _width(row: list[str]) -> int:
    return sum(map(bool, row))


def _usual_kinds(cells: pd.DataFrame) -> list[str]:
    spread = cells.iloc[:: _stride(cells)].to_numpy().tolist()
    data = [kinds for kinds in map(_kinds, spread) if {"time", "number"} & set(kinds)]
    usual = [
        Counter(filter(None, kinds)).most_common(1)[0][0]
        if 3 * _width(list(kinds)) > len(kinds)
        else ""
        for kinds in zip(*data[len(data) // 3 :], strict=True)
    ]
    if not {"time", "number"} & set(usual):
        raise InputError("it has no rows of times and numbers. Check that it is the right file.")
    return usual


def _first_row(top: list[list[str]], usual: list[str], key: int) -> int:
    """`key` is a column that every row of data fills."""
    kinds = [_kinds(row) for row in top]
    is_header = [k[key] == "text" and "number" not in k and _width(k) > 1 for k in kinds]

    def is_data(row: int) -> bool:
        pairs = list(zip(kinds[row], usual, strict=True))
        if kinds[row][key] == "time" == usual[key]:
            return True
        if row and is_header[row - 1] and _width(kinds[row - 1]) >= _width(usual):
            # Right below a header, a row is data although one of its cells is faulty.
            faulty = sum(bool(kind) and kind != wanted for kind, wanted in pairs)
            return faulty <= 1 and any(kind == wanted == "number" for kind, wanted in pairs)
        return kinds[row][key] == usual[key] and not any(k == "text" != u for k, u in pairs)

    for row in range(len(top)):
        # A date among the titles stands alone in its row, or is followed by the header.
        in_title = any(is_header[row + 1 : row + 3]) and not any(is_header[:row])
        is_alone = _width(top[row]) == 1 and row + 1 < len(top) and not is_data(row + 1)
        if is_data(row) and not (in_title or is_alone):
            return row
    raise InputError(f"no table begins in its first {MOST_TITLE_ROWS} rows. Remove what is above.")


def named_table(grid: Grid, is_known: Callable[[str], bool]) -> Table:
    """The table under the first row with the most headers that are known."""
    top = grid.cells.iloc[:MOST_TITLE_ROWS].to_numpy().tolist()
    at = max(
        range(len(top)), key=lambda i: (sum(map(is_known, top[i])), sum(map(bool, top[i])) > 1)
    )
    names, start = top[at], at + 1
    below = top[start] if start < len(top) else None
    # Beside a node's name, a 1 is a number and not the unit of a ratio.
    if below and not (below[0] and "1" in below) and _is_units_row(below, names):
        names, start = _with_units(names, below), start + 1
    return _table(grid, names, top[:at], start)


def _kinds(row: list[str]) -> list[str]:
    return list(map(_kind, row))


def _kind(cell: str) -> str:
    if len(cell) > LONGEST_TIME:
        return "text"
    return _kind_of_short(cell)


# A case often reads one file for several inputs, and again for each run of a sweep.
@lru_cache(2**14)
def _kind_of_short(cell: str) -> str:
    tests = (("", is_missing), ("number", is_number), ("time", looks_like_time))
    return next((kind for kind, holds in tests if holds(cell)), "text")


def _is_units_row(row: list[str], names: list[str], key: int = 0) -> bool:
    """`key` is the column of times or names, which has no unit or an obvious one."""
    filled = [cell for cell in row if cell]
    if _width(names) < 2 or any(cell and not name for cell, name in zip(row, names, strict=True)):
        return False
    if any(is_number(cell) and cell != "1" for cell in filled):
        return False
    # "Price (EUR/MWh)" may be a unit under a name, but is the name if the key has one too.
    units = [c for c in filled if _UNIT.fullmatch(c) or (not row[key] and _LABELLED.fullmatch(c))]
    return 2 * len(units) >= len(filled)


def _with_units(names: list[str], units: list[str]) -> list[str]:
    joined = []
    for name, unit in zip(names, units, strict=True):
        unit = (unit[1:-1] if re.fullmatch(r"[\[(].*[\])]", unit) else unit).strip("-– ")
        stated = _LABELLED.fullmatch(name)
        if unit and stated and not are_equal(normalised(unit), normalised(stated[1])):
            raise InputError(f"the column '{name}' is also said to be in '{unit}'. Keep one unit.")
        joined.append(f"{name} [{unit}]" if unit and not stated else name)
    return joined


def _take_units_from_cells(table: Table) -> None:
    """A spreadsheet writes a cell's format, as in "41.50 €/MWh", into its CSV file."""
    units = [""] * len(table.names)
    for column in range(len(units)):
        found = [_WITH_UNIT.fullmatch(cell) for cell in table.sample(column)]
        endings = Counter(match[2] for match in found if match and is_number(match[1]))
        for ending, count in endings.most_common(1):
            if 2 * count > len(found) and (unit_in(f"[{ending}]") or ending in ("m", "mm", "km")):
                units[column] = ending
                table.rows = table.rows.copy()
                table.rows[column] = [c.removesuffix(ending).rstrip() for c in table.rows[column]]
    table.names = _with_units(table.names, units)


def _table(grid: Grid, names: list[str], above: list[list[str]], start: int) -> Table:
    rows = grid.cells.iloc[start:]
    if names:
        # Files that were joined repeat their header.
        named = [i for i, name in enumerate(names) if name][:2]
        rows = rows[(rows[named].to_numpy() != [names[i] for i in named]).any(axis=1)]
        rows = rows[~rows[0].str.fullmatch(r"(?i)(total|sum|summe|gesamt|mean|average):?")]
        names = _fitted(grid, [name.lstrip("# ") for name in names], rows)
    names = [name or f"column {i + 1}" for i, name in enumerate(names or [""] * rows.shape[1])]
    notes = {
        plain(key).replace(" ", "_"): text for key, text in (*grid.notes.items(), *_notes(above))
    }
    title = "\n".join(" ".join(filter(None, row)) for row in above)
    table = Table(names, rows, grid.separator, notes, title)
    _take_units_from_cells(table)
    return table


def _notes(above: list[list[str]]) -> Iterator[tuple[str, str]]:
    """A name and its value in one row, or names in one row and their values in the next."""
    for row, following in zip(above, [*above[1:], []], strict=False):
        pair = [cell for cell in row if cell]
        if len(pair) != 2:
            pair = re.split(r"\s*[:=]\s*", " ".join(pair), maxsplit=1)
        if len(pair) == 2:
            yield pair[0].lstrip("# ").rstrip(": "), pair[1]
        else:
            yield from ((k, v) for k, v in zip(row, following, strict=False) if k and v)


def _fitted(grid: Grid, names: list[str], rows: pd.DataFrame) -> list[str]:
    """The names, once it is sure that no row reaches beyond them."""
    width = max(i for i, name in enumerate(names) if name) + 1
    beyond = rows.iloc[:, width:]
    overlong = rows[(beyond.to_numpy() != "").any(axis=1)]
    if len(overlong) == len(rows) > 0 and grid.separator == " " and ":" in rows.iloc[0, 1]:
        # The blank between date and time has split them.
        return [names[0], *names[:-1]]
    for line, row in overlong.iterrows():
        if is_number(row[width]):
            raise InputError(
                f"line {line} has more fields than the header. If numbers have a decimal comma, "
                "separate the fields by semicolons; otherwise name every column."
            )
    return names
