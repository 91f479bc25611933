"""Render content as LaTeX that needs only the booktabs package."""

from __future__ import annotations

import re
import unicodedata

from .grid import Content, Grid, one_line, split_stars
from .numbers import Number

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi - pi rho varsigma "
    "sigma tau upsilon phi chi psi omega"
)
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
_ESCAPES = {
    **{c: "\\" + c for c in "&%$#_{}"},
    **{c: "{" + c + "}" for c in "[]*"},  # they would be read as arguments of a line break
    **{chr(0x3B1 + k): f"$\\{name}$" for k, name in enumerate(_GREEK.split()) if name != "-"},
    **{c: f"$\\{name}$" for c, name in zip("ΓΔΘΛΞΠΣΦΨΩ", _CAPITALS.split(), strict=True)},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "−": "$-$",
}
# What pdflatex sets without a font encoding: common symbols, and accents on Latin letters.
_SYMBOLS = set("£€¥§©®°±²³¹µ·×÷¼½¾¿¡ßæÆœŒøØłŁı–—‘’“”…")
_ACCENTS = set("\u0300\u0301\u0302\u0303\u0306\u0307\u0308\u030a\u030b\u030c\u0327\u0304")
# Other accents have commands of their own. Some, and these letters, need the T1 encoding.
_ACCENT_COMMANDS = {
    **dict(zip("\u0300\u0301\u0302\u0303\u0304\u0307\u0308", "`'^~=.\"", strict=True)),
    **dict(zip("\u0306\u030a\u030b\u030c\u0323\u0327\u0328\u0331", "urHvdckb", strict=True)),
    "\u0326": "textcommabelow",
}
_T1_LETTERS = {
    "Ð": "DH", "ð": "dh", "Đ": "DJ", "đ": "dj", "Þ": "TH", "þ": "th", "Ŋ": "NG", "ŋ": "ng",
    "«": "guillemotleft", "»": "guillemotright", "„": "quotedblbase",
}  # fmt: skip


def _command(char: str) -> str | None:
    """Spell a Latin letter by LaTeX's commands, if it has them."""
    base, *marks = list(unicodedata.normalize("NFD", char))
    if char in _T1_LETTERS:
        text = rf"\{_T1_LETTERS[char]}"
    elif base.isascii() and base.isalpha() and marks and set(marks) <= _ACCENT_COMMANDS.keys():
        text = base
        for mark in sorted(marks, key=unicodedata.combining, reverse=True):  # upper ones first
            text = rf"\{_ACCENT_COMMANDS[mark]}{{{text}}}"
    else:
        return None
    needs_t1 = char in _T1_LETTERS or "\u0328" in marks
    return rf"\fontencoding{{T1}}\selectfont{text}" if needs_t1 else text


def _character(char: str) -> str:
    if char in _ESCAPES or char.isascii() or char in _SYMBOLS:
        return _ESCAPES.get(char, char)
    base, *marks = list(unicodedata.normalize("NFD", char))
    if ord(char) < 0x180 and base.isascii() and set(marks) <= _ACCENTS:
        return char
    # XeLaTeX and LuaLaTeX set any character; pdflatex needs a command, or prints the code point.
    spelt = _command(char) or f"[U+{ord(char):04X}]"
    return rf"\ifdefined\Umathchar {char}\else{{{spelt}}}\fi{{}}"


def escape(text: str) -> str:
    """Make a user's text print as it was written."""
    text = unicodedata.normalize("NFC", one_line(text))
    return re.sub(r"-(?=-)", "-{}", "".join(map(_character, text)))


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
        lines.append(" & ".join(map(_cell, row)) + r" \\")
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


def _single(grid: Grid) -> list[str]:
    """Set a table at its own width, and measure it for the notes."""
    starred = any(split_stars(cell)[1] for row in grid.rows for cell in row)
    columns = "".join(a + r"@{\hspace{2em}}" * (starred and a == "c") for a in grid.align)
    return [
        r"\sbox0{%",
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        *_rows(grid),
        r"\bottomrule",
        r"\end{tabular}}",
        r"\edef\noteswidth{\ifdim\wd0<18em 18em\else\the\wd0\fi}\usebox0\par",
    ]


def as_latex(content: Content) -> str:
    """Render as a table float whose notes are as wide as the table."""
    lines = [r"\begin{table}[htbp]", r"\centering"]
    if content.title:
        lines += [rf"\caption{{{escape(content.title)}}}", r"\smallskip"]
    lines += _panels(content) if content.lead else _single(content.grids[0])
    if content.notes:
        notes = "\\par\n".join(map(escape, content.notes))
        lines.append(rf"\smallskip\parbox{{\noteswidth}}{{\footnotesize\raggedright {notes}}}")
    return "\n".join([*lines, r"\end{table}"]) + "\n"
