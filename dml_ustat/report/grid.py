"""A table as cells of text, before any format."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from .numbers import Number


@dataclass(frozen=True)
class Grid:
    """Rows of cells. The first `header` rows are headings; `rules` lists rows with a line above.

    `align` has a letter per column: l, c or r.
    """

    rows: Sequence[Sequence[str]]
    align: str
    header: int = 1
    rules: tuple[int, ...] = ()


@dataclass(frozen=True)
class Content:
    """A title, a line under it, tables and notes."""

    title: str
    lead: str
    grids: Sequence[Grid]
    notes: Sequence[str]


def one_line(text: str) -> str:
    """Replace line breaks and other control characters, which would break a table, by spaces."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]", " ", text)


def split_stars(cell: str) -> tuple[str, str]:
    """Return a cell's text, and the significance stars that follow a number."""
    body = cell.rstrip("*") if isinstance(cell, Number) else cell
    return body, cell[len(body) :]
