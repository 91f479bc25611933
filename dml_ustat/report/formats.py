"""Render content as text, HTML, Markdown or CSV. A user's text stays text in each."""

from __future__ import annotations

import csv
import html
import io
import re
import textwrap
import unicodedata
from collections.abc import Sequence

from .grid import Content, Grid, one_line, split_stars
from .numbers import Number

_SIDES = {"l": "left", "c": "center", "r": "right"}


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(bool(unicodedata.combining(c)) for c in text)


def _pad(text: str, width: int, align: str) -> str:
    room = width - _width(text)
    left = {"l": 0, "c": room // 2, "r": room}[align]
    return " " * left + text + " " * (room - left)


def _text_cells(grid: Grid) -> list[list[str]]:
    def hang(cell: str, align: str) -> str:  # stars and brackets hang right of the digits
        if align != "c" or not isinstance(cell, Number):
            return one_line(cell)
        body, stars = split_stars(cell)
        return " " * len(stars) + body + stars

    return [[hang(cell, a) for cell, a in zip(row, grid.align, strict=True)] for row in grid.rows]


def _widths(grid: Grid, rows: list[list[str]]) -> list[int]:
    """Return the columns' widths, with room for the cells that span several."""
    plain = [row for k, row in enumerate(rows) if k not in grid.spans]
    widths = [max(map(_width, column)) for column in zip(*plain, strict=True)]
    for k in grid.spans:
        for start, count in grid.cells(k):
            short = _width(rows[k][start]) - sum(widths[start : start + count])
            for column in range(start, start + count):
                widths[column] += max(-(-short // count), 0)
    return widths


def as_text(content: Content) -> str:
    """Render as fixed-width text."""
    cells = [_text_cells(grid) for grid in content.grids]
    widths = [_widths(grid, rows) for grid, rows in zip(content.grids, cells, strict=True)]
    total = max(sum(w) + 2 * (len(w) - 1) for w in widths)
    total = max(total, 78 if content.lead else 40)
    lines = [one_line(content.title).center(total)] if content.title else []
    lines += ["=" * total, *textwrap.wrap(one_line(content.lead), 2 * total)]
    for number, (grid, rows, sizes) in enumerate(zip(content.grids, cells, widths, strict=True)):
        gaps = max(len(sizes) - 1, 1)
        extra, rest = divmod(total - sum(sizes), gaps)
        lines += ["-" * total] * bool(number or content.lead)
        for k, row in enumerate(rows):
            lines += ["-" * total] * bool(k and (k == grid.header or k in grid.rules))
            padded, under = [], []
            for start, count in grid.cells(k):
                size = sum(sizes[start : start + count]) + extra * (count - 1)
                padded.append(_pad(row[start], size, grid.align[start]))
                under.append(("-" if row[start] else " ") * size)
            for parts in (padded, under) if k in grid.spans else (padded,):
                lines.append(parts[0] + " " * rest + "".join(" " * extra + c for c in parts[1:]))
    lines.append("=" * total)
    for note in content.notes:
        lines += textwrap.wrap(
            one_line(note), max(total, 78), subsequent_indent="  ", break_on_hyphens=False
        )
    return "\n".join(line.rstrip() for line in lines)


def _html_cell(cell: str) -> str:
    body, stars = split_stars(cell)
    text = html.escape(one_line(body))
    # Notebooks read $...$ as mathematics, unless the two signs lie in different elements.
    text = re.sub(r"\$|\\(?=[(\[b])", r"<span>\g<0></span>", text)
    return text + (f'<sup style="display:inline-block;width:0">{stars}</sup>' if stars else "")


def as_html(content: Content) -> str:
    """Render as an HTML fragment with inline styles."""
    anchor, box = (
        f' id="{content.label}"' * bool(content.label),
        "display:inline-block;max-width:100%",
    )
    lines = [f'<div{anchor} class="tex2jax_ignore mathjax_ignore" style="{box}">']
    narrow = "width:0;min-width:100%;margin:.3em 0;overflow-wrap:anywhere"  # as wide as the table
    if content.title:
        title = f"<strong>{_html_cell(content.title)}</strong>"
        lines.append(f'<p style="{narrow};text-align:center">{title}</p>')
    if content.lead:
        lines.append(f'<p style="{narrow};font-family:monospace">{_html_cell(content.lead)}</p>')
    for number, grid in enumerate(content.grids):
        top = "2px" if not number else "1px"
        bottom = "2px solid" if number == len(content.grids) - 1 else "none"
        lines.append(
            f'<table style="border-collapse:collapse;width:100%;min-width:22em;margin:0;'
            f'table-layout:auto;border-top:{top} solid;border-bottom:{bottom}">'
        )
        for k, row in enumerate(grid.rows):
            tag = "th" if k < grid.header else "td"
            rule = ";border-top:1px solid" if k and (k == grid.header or k in grid.rules) else ""
            cells = []
            for start, count in grid.cells(k):
                align, span = grid.align[start], f' colspan="{count}"' * (count > 1)
                style = f"text-align:{_SIDES[align]};padding:.15em {1.3 if align == 'c' else 0.6}em"
                style += ";border-bottom:1px solid" * bool(k in grid.spans and row[start])
                cells.append(f'<{tag}{span} style="{style}">{_html_cell(row[start])}</{tag}>')
            lines.append(f'<tr style="background:none{rule}">{"".join(cells)}</tr>')
        lines.append("</table>")
    lines += [f'<p style="{narrow};font-size:85%">{_html_cell(n)}</p>' for n in content.notes]
    return "\n".join([*lines, "</div>"])


def _markdown_cell(text: str) -> str:
    text = re.sub(r"[\\`*_\[\]|$~#!^@]", r"\\\g<0>", one_line(text))
    return html.escape(text, quote=False)


def _markdown_paragraph(text: str) -> str:
    return re.sub(r"^(\d*)([-+=.)])", r"\1\\\2", _markdown_cell(text).strip())


def as_markdown(content: Content) -> str:
    """Render as pipe tables."""
    blocks = [f"**{_markdown_cell(content.title).strip()}**"] if content.title else []
    blocks += [_markdown_paragraph(content.lead)] if content.lead else []
    marks = {"l": ":---", "c": ":---:", "r": "---:"}
    for grid in content.grids:
        rows = [[_markdown_cell(cell) for cell in row] for row in grid.rows]
        rows = rows if grid.header else [[""] * len(grid.align), *rows]
        rows.insert(1, [marks[a] for a in grid.align])
        blocks.append("\n".join(f"| {' | '.join(row)} |" for row in rows))
    return "\n\n".join([*blocks, *map(_markdown_paragraph, content.notes)]) + "\n"


def _csv_cell(cell: str) -> str:
    if isinstance(cell, Number):
        return re.sub(r"(?<=\d),(?=\d)", "", cell)
    text = one_line(cell)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def as_csv(content: Content) -> str:
    """Render as CSV; text that a spreadsheet would run gets a leading apostrophe."""
    width = max(len(grid.align) for grid in content.grids)
    rows: list[Sequence[str]] = [[text] for text in (content.title, content.lead) if text]
    rows += [row for grid in content.grids for row in grid.rows]
    rows += [[note] for note in content.notes]
    out = io.StringIO()
    padded = ([*map(_csv_cell, row), *[""] * (width - len(row))] for row in rows)
    csv.writer(out, lineterminator="\n").writerows(padded)
    return out.getvalue()
