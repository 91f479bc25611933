"""A table as cells of text, before any format."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from .numbers import Number


@dataclass(frozen=True)
class Grid:
    """Rows of cells. The first `header` rows are headings; `rules` lists rows with a line above.

    `align` has a letter per column: l, c or r. In the rows `spans`, equal neighbours are one cell.
    """

    rows: Sequence[Sequence[str]]
    align: str
    header: int = 1
    rules: tuple[int, ...] = ()
    spans: tuple[int, ...] = ()

    def cells(self, row: int) -> list[tuple[int, int]]:
        """Return the first column of each cell of a row, and the number that it covers."""
        texts = self.rows[row]
        joined = [
            row in self.spans and text != "" and text == before for before, text in pairwise(texts)
        ]
        starts = [0, *(k for k, join in enumerate(joined, 1) if not join), len(texts)]
        return [(start, end - start) for start, end in pairwise(starts)]


@dataclass(frozen=True)
class Content:
    """A title, a line under it, tables and notes."""

    title: str
    lead: str
    grids: Sequence[Grid]
    notes: Sequence[str]
    label: str = ""  # a key for cross-references, safe in LaTeX and HTML


def one_line(text: str) -> str:
    """Replace line breaks and other control characters, which would break a table, by spaces."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]", " ", text)


def split_stars(cell: str) -> tuple[str, str]:
    """Return a cell's text, and the significance stars that follow a number."""
    body = cell.rstrip("*") if isinstance(cell, Number) else cell
    return body, cell[len(body) :]
