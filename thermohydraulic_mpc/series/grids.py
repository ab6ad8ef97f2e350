"""The cells of a file as text, before anything is known of their meaning."""

import io
import re
import warnings
from collections import Counter
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

import pandas as pd

from thermohydraulic_mpc.errors import InputError, some_of, suggestion
from thermohydraulic_mpc.series.decoding import decoded, is_workbook, read_bytes, unpacked
from thermohydraulic_mpc.series.json_tables import json_table
from thermohydraulic_mpc.series.market_documents import market_table
from thermohydraulic_mpc.series.parquet import parquet_rows

MOST_CELLS, MOST_COLUMNS = 20_000_000, 2_000
SEPARATORS = ("\t", ";", "|", ",")
SAMPLE_LINES = 200
LONGEST_CELL, LONGEST_LINE = 300, 1_000_000


@dataclass
class Grid:
    """`cells` has no empty row, and is indexed by line. `notes` are a JSON file's single values."""

    cells: pd.DataFrame
    separator: str = ","
    notes: dict[str, str] = field(default_factory=dict)


def read_grid(path: Path, part: str | None = None, *, part_key: str = "part") -> Grid:
    """`part` names a sheet, a file in a zip file, or a key in JSON.

    `part_key` is what the caller's user gives it as, for messages.
    """
    content, part = unpacked(read_bytes(path), part, part_key)
    if is_workbook(content):
        return _tidied(Grid(_from_rows(_sheet(content, part, part_key))))
    if content.startswith(b"PAR1") and b"\0" in content[:1000]:
        return _tidied(Grid(_from_rows(parquet_rows(content))))
    text = decoded(content)
    if re.match(r'\s*(\{|\[\s*[\[{\]"\d])', text):
        rows, notes = json_table(text, part)
        return _tidied(Grid(_from_rows(rows), notes=notes))
    if text.lstrip().startswith("<"):
        return _tidied(Grid(_from_rows(market_table(text))))
    return _tidied(_delimited(text))


def _check_size(rows: int, columns: int) -> None:
    if rows * columns > MOST_CELLS or columns > MOST_COLUMNS:
        raise InputError(
            f"the table has more than {MOST_CELLS:,} cells or {MOST_COLUMNS:,} columns. Keep only "
            "what is needed."
        )


def _tidied(grid: Grid) -> Grid:
    cells = grid.cells
    cells.index += 1
    filled = cells.to_numpy() != ""
    cells = cells.loc[filled.any(axis=1), filled.any(axis=0)]
    if cells.empty:
        raise InputError("the file is empty. Give it a header and rows.")
    if max(map(len, cells.to_numpy().flat)) > LONGEST_CELL:
        cells = cells.map(_shortened)
    grid.cells = cells.set_axis(range(cells.shape[1]), axis=1)
    grid.notes = {key: _shortened(note) for key, note in grid.notes.items()}
    return grid


def _shortened(cell: str) -> str:
    """No name, time or number is this long, and patterns would be slow on it."""
    if len(cell) <= LONGEST_CELL:
        return cell
    cell = " ".join(cell.split(maxsplit=LONGEST_CELL))
    return cell if len(cell) <= LONGEST_CELL else f"{cell[:LONGEST_CELL]}…"


def _delimited(text: str) -> Grid:
    if stated := re.match(r'"?sep=(.)"?[^\w\n]*(?=\n)', text, re.IGNORECASE):
        text = text[stated.end() :]
    # A table has at least two columns.
    _check_size(text.count("\n"), 2)
    lines = text.split("\n")
    if max(map(len, lines)) > LONGEST_LINE:
        raise InputError(f"a line has more than {LONGEST_LINE:,} characters. Check the file.")
    separator = stated[1] if stated else _separator(lines)
    if separator == " ":
        # Fields that hold single blanks are set apart by longer runs of them.
        sample = [line.strip() for line in lines[-SAMPLE_LINES:] if line.strip()]
        is_wide = (
            len({len(re.split(r"\s{2,}", line)) for line in sample}) == 1 and "  " in sample[0]
        )
        _check_size(len(lines), max(len(line.split()) for line in lines) // (4 if is_wide else 1))
        gap = re.compile(r'("[^"]*")|\s{2,}' if is_wide else r'("[^"]*")|\s+')
        lines = [gap.sub(lambda found: found[1] or "\t", line.strip()) for line in lines]
        text = "\n".join(lines)
    mark = "\t" if separator == " " else separator
    width = 1 + max(line.count(mark) for line in lines)
    _check_size(len(lines), width)
    del lines
    try:
        cells = pd.read_csv(
            io.StringIO(text),
            sep=mark,
            header=None,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except ValueError as error:
        raise InputError(f"{str(error).strip()}. Check the quotation marks there.") from None
    if re.search(r"[^\S\n]|\u200b", text.replace(mark, "")):
        cells = cells.map(lambda cell: cell.strip().strip("\u200b\ufeff"))
    return Grid(cells, separator)


def _separator(lines: list[str]) -> str:
    """The one that splits the most lines alike. A comma may also be part of numbers and dates."""
    ends = lines if len(lines) < 2 * SAMPLE_LINES else lines[:50] + lines[-SAMPLE_LINES:]
    sample = [re.sub(r'"[^"]*"', "x", line[:100_000]) for line in ends if line.strip()]
    alike = {
        mark: max(Counter(filter(None, (line.count(mark) for line in sample))).values(), default=0)
        for mark in SEPARATORS
    }
    best = max(alike.values())
    if best < max(0.4 * len(sample), 1):
        return " "
    # Tabs and semicolons are rarely anything else, but a bar is, as in the zone BZN|CH.
    found = next(m for m, count in alike.items() if count >= (0.7 if m in "\t;" else 1) * best)
    has_header = any("," in line and not re.search(r"\d,\d", line) for line in sample)
    is_decimal = all(re.search(r"\d\s+-?\d+,\d+(\s|$)", line) for line in sample[-3:])
    return " " if found == "," and is_decimal and not has_header else found


def _sheet(content: bytes, part: str | None, part_key: str) -> list[list[Any]]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            # They are about styles and extensions, which do not matter here.
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = [s for s in book.worksheets if s.sheet_state == "visible" or part]
            if part is not None:
                sheets = [s for s in sheets if s.title.lower() == part.lower()]
            tables = {sheet.title: _rows(sheet) for sheet in sheets}
    except InputError:
        raise
    except Exception as error:  # The XML and zip readers below openpyxl raise what they like.
        raise InputError(f"the workbook cannot be read ({error}). Save it again.") from None
    if part is not None and not tables:
        raise InputError(f"it has no sheet '{part}'. {suggestion(part, book.sheetnames)}")
    sizes = {
        title: sum(sum(cell is not None for cell in row) > 1 for row in rows)
        for title, rows in tables.items()
    }
    # A sheet of notes beside the data is no rival.
    rivals = [title for title, size in sizes.items() if size >= max(2, max(sizes.values()) / 4)]
    if len(rivals) != 1:
        remedy = f"Add {part_key}, with the name of"
        raise InputError(
            f"its sheets are {some_of(book.sheetnames)}. {remedy} the one that holds the table."
        )
    return tables[rivals[0]]


def _rows(sheet: Any) -> list[list[Any]]:
    # Some programs state a wrong size, which would cut the table short.
    sheet.reset_dimensions()
    rows: list[list[Any]] = []
    width = 0
    for cells in sheet.iter_rows(values_only=True):
        row = list(cells)
        while row and row[-1] is None:
            row.pop()
        width = max(width, len(row), 1)
        _check_size(len(rows), width)
        rows.append(row)
    return rows


def _from_rows(rows: list[list[Any]]) -> pd.DataFrame:
    _check_size(len(rows), max(map(len, rows), default=0))
    return pd.DataFrame([list(map(as_text, row)) for row in rows], dtype=object).map(
        lambda cell: cell or ""
    )


def as_text(cell: Any) -> str:
    if isinstance(cell, datetime):
        # A spreadsheet's times are fractions of days, and may fall a hair short.
        return (cell + timedelta(seconds=0.5)).replace(microsecond=0).isoformat()
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, float):
        # A last zero keeps 1.234 from being taken for a thousand.
        written = str(int(cell)) if cell.is_integer() else repr(cell)
        return written + "0" * bool(re.search(r"\.\d{3}$", written))
    return "" if cell is None else str(cell).strip()
