"""The HTML that all reports share. A page is one file, and needs no network."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from matplotlib.figure import Figure

from thermohydraulic_mpc.report.canvas import as_png

MOST_ROWS = 12
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 820px;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; margin-bottom: 0 } h2 { font-size: 1.2rem; margin-top: 2rem }
img { max-width: 100%; height: auto } table { border-collapse: collapse; margin: 1rem 0 }
th, td { text-align: left; padding: .25rem 1.2rem .25rem 0; border-bottom: 1px solid #d8dde4 }
.tiles { display: flex; flex-wrap: wrap; gap: .8rem }
.tiles p { flex: 1 1 11rem; margin: 0; padding: .7rem 1rem;
  background: #eef2f7; border-radius: 6px }
.tiles b { display: block; font-size: 1.35rem } .tiles .bad { background: #fde7e4 }
.note { border-left: 4px solid #e0a526; padding-left: .8rem }
.figures { overflow-x: auto; overflow-wrap: normal; font-size: .9rem }
.figures td { white-space: nowrap; padding-right: .8rem }
"""


def document(title: str, body: Iterable[str]) -> str:
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            '<link rel="icon" href="data:,">',
            f"<title>{escape(title)}</title><style>{STYLE}</style></head><body>",
            *body,
            "</body></html>\n",
        ]
    )


def image(figure: Figure, description: str) -> str:
    return (
        f'<img alt="{description}" '
        f'src="data:image/png;base64,{base64.b64encode(as_png(figure)).decode()}">'
    )


def table(header: Sequence[str], rows: Iterable[Sequence[Any]], most: int = MOST_ROWS) -> str:
    listed = list(rows)
    lines = [
        "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in row) + "</tr>"
        for tag, row in [("th", header), *(("td", row) for row in listed[:most])]
    ]
    rest = f"<p>And {len(listed) - most} more.</p>" if len(listed) > most else ""
    return f"<table>{''.join(lines)}</table>{rest}"


def tiles_of(tiles: Iterable[tuple[str, str, bool]]) -> str:
    """Each has a label and a figure, both in HTML, and says whether that is bad news."""
    cells = (f'<p class="{"bad" * bad}">{label}<b>{text}</b></p>' for label, text, bad in tiles)
    return f'<div class="tiles">{"".join(cells)}</div>'
