"""Render content as LaTeX that needs only the booktabs package."""

from __future__ import annotations

import re

from .characters import escape
from .grid import Content, Grid, split_stars
from .numbers import Number

_ROOMY = 4  # columns of estimates that fit any page
# What a wider table tries in turn, until it fits the line.
_SMALLER = (r"\small", r"\footnotesize", r"\scriptsize", r"\tiny")


def _cell(cell: str) -> str:
    if not isinstance(cell, Number):
        return escape(cell)
    body, stars = split_stars(cell)
    text = re.sub(r"(?<!e)-", "$-$", body).replace("<", "$<$")
    return text + (rf"\rlap{{$^{{{stars}}}$}}" if stars else "")


def _rows(grid: Grid) -> list[str]:
    lines = []
    for k, row in enumerate(grid.rows):
        lines += [r"\midrule"] * bool(k and (k == grid.header or k in grid.rules))
        cells, rules = [], ""
        for start, count in grid.cells(k):
            cell = _cell(row[start])
            if k in grid.spans and row[start]:
                cell = rf"\multicolumn{{{count}}}{{c}}{{{cell}}}" if count > 1 else cell
                rules += rf" \cmidrule(lr){{{start + 1}-{start + count}}}"
            cells.append(cell)
        lines.append(" & ".join(cells) + r" \\" + rules)
    return lines


def _panels(content: Content) -> list[str]:
    """Stack a summary's tables, each as wide as the text."""
    lines = [
        r"\footnotesize",
        rf"\parbox{{\linewidth}}{{\raggedright\ttfamily {escape(content.lead)}}}",
    ]
    for number, grid in enumerate(content.grids):
        lines += [
            r"\par\nointerlineskip" if number else r"\par\smallskip",
            rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{grid.align}@{{}}}}",
            r"\midrule" if number else r"\toprule",
            *_rows(grid),
            *[r"\bottomrule"] * (number == len(content.grids) - 1),
            r"\end{tabular*}",
        ]
    return [*lines, r"\par\edef\noteswidth{\the\linewidth}"]


def _tabular(grid: Grid) -> list[str]:
    starred = any(split_stars(cell)[1] for row in grid.rows for cell in row)
    columns = "".join(a + r"@{\hspace{1.7em}}" * (starred and a == "c") for a in grid.align)
    head, foot = (
        [rf"\begin{{tabular}}{{{columns}}}", r"\toprule"],
        [r"\bottomrule", r"\end{tabular}%"],
    )
    return [*head, *_rows(grid), *foot]


def _single(grid: Grid) -> list[str]:
    """Set a table at its own width, or smaller if need be, and measure it for the notes."""
    if len(grid.align) <= _ROOMY + 1:
        lines = [r"\sbox0{%", *_tabular(grid), "}"]
    else:
        lines = [r"\def\thetabular{%", *_tabular(grid), r"}\sbox0{\thetabular}"]
        lines += [
            rf"\ifdim\wd0>\linewidth\sbox0{{{size}\tabcolsep=2pt\thetabular}}\fi"
            for size in _SMALLER
        ]
    return [*lines, r"\edef\noteswidth{\ifdim\wd0<18em 18em\else\the\wd0\fi}\usebox0\par"]


def as_latex(content: Content, *, bare: bool = False) -> str:
    """Render as a table float whose notes are as wide as the table, or as `bare` tabulars."""
    if bare:
        return "".join("\n".join(_tabular(grid)).removesuffix("%") + "\n" for grid in content.grids)
    lines = [r"\begin{table}[htbp]", r"\centering"]
    if content.title or content.label:
        label = rf"\label{{{content.label}}}" * bool(content.label)
        lines += [rf"\caption{{{escape(content.title)}}}{label}", r"\smallskip"]
    lines += _panels(content) if content.lead else _single(content.grids[0])
    if content.notes:
        notes = "\\par\n".join(map(escape, content.notes))
        lines.append(rf"\smallskip\parbox{{\noteswidth}}{{\footnotesize\raggedright {notes}}}")
    return "\n".join([*lines, r"\end{table}"]) + "\n"
