"""Render content as a Word document with horizontal rules only. It loads python-docx."""

from __future__ import annotations

from typing import IO, Any

import docx
from docx.document import Document
from docx.enum.text import WD_ALIGN_PARAGRAPH as Side
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Pt

from .grid import Content, Grid, one_line, split_stars

_INCHES = 6  # of a line
_CHARACTERS = 88  # that a line holds at 10 points; a wider table gets a smaller font
_LEAST_POINTS = 6.5


def _rule(cell: Any, edges: dict[str, int]) -> None:
    borders = OxmlElement("w:tcBorders")
    for edge, size in edges.items():
        borders.append(OxmlElement(f"w:{edge}", {qn("w:val"): "single", qn("w:sz"): str(size)}))
    # python-docx has no interface for cell borders; its documentation points to the XML.
    cell._tc.get_or_add_tcPr().append(borders)


def _add_grid(document: Document, grid: Grid) -> None:
    sides = {"l": Side.LEFT, "c": Side.CENTER, "r": Side.RIGHT}
    table = document.add_table(len(grid.rows), len(grid.align))
    plain = [row for k, row in enumerate(grid.rows) if k not in grid.spans]
    sizes = [max(map(len, column)) + 4 for column in zip(*plain, strict=True)]
    font = Pt(max(min(int(20 * _CHARACTERS / sum(sizes)) / 2, 10), _LEAST_POINTS))
    for column, size in zip(table.columns, sizes, strict=True):
        column.width = Inches(_INCHES * size / sum(sizes))
        for cell in column.cells:
            cell.width = column.width
    for k, (row, texts) in enumerate(zip(table.rows, grid.rows, strict=True)):
        edges = {"top": 4 if k else 10} if k in (0, grid.header, *grid.rules) else {}
        edges |= {"bottom": 10} if k == len(grid.rows) - 1 else {}
        cells = row.cells
        for start, count in grid.cells(k):
            cell = cells[start].merge(cells[start + count - 1]) if count > 1 else cells[start]
            (body, stars), paragraph = split_stars(texts[start]), cell.paragraphs[0]
            paragraph.alignment = sides[grid.align[start]]
            paragraph.add_run(one_line(body)).font.size = font
            marks = paragraph.add_run(stars).font
            marks.superscript, marks.size = True, font
            _rule(cell, edges | ({"bottom": 4} if k in grid.spans and body else {}))


def write_word(content: Content, file: IO[bytes]) -> None:
    """Write the document."""
    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    style = document.styles["Normal"]
    style.font.name, style.font.size = "Times New Roman", Pt(10)
    style.paragraph_format.space_after = Pt(2)
    if content.title:
        heading = document.add_paragraph()
        heading.add_run(one_line(content.title)).bold = True
        heading.alignment = Side.CENTER
    for number, grid in enumerate(content.grids):
        if number or content.lead:
            document.add_paragraph("" if number else one_line(content.lead))
        _add_grid(document, grid)
    for note in content.notes:
        document.add_paragraph().add_run(one_line(note)).font.size = Pt(9)
    document.save(file)
