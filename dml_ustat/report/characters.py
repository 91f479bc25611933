"""Spell any text for LaTeX, and mark the text that is LaTeX already."""

from __future__ import annotations

import re
import unicodedata
from functools import cache

from .grid import one_line

_ASCII = {
    **{c: "\\" + c for c in "&%$#_{}"},
    **{c: "{" + c + "}" for c in "[]*"},  # they would be read as arguments of a line break
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
}
# pylatexenc knows few letters with a mark below or with two marks, so those are built up.
_MARKS = {
    **dict(zip("\u0300\u0301\u0302\u0303\u0304\u0307\u0308", "`'^~=.\"", strict=True)),
    **dict(zip("\u0306\u030a\u030b\u030c\u0323\u0327\u0328\u0331", "urHvdckb", strict=True)),
    "\u0326": "textcommabelow",
}
# pylatexenc's commands for these stop pdflatex outside mathematics, or without a further package.
_UNSAFE = "\u025b\u0390\u03d2\u228f\u2290\u266d\u266e\u266f\u27ff"
_BUILT_IN = {"ensuremath", "L", "l", "O", "o", "AE", "ae", "OE", "oe", "ss", "i", "j"}
_NEEDS_T1 = re.compile(r"\\(k|dh|dj|th|ng|guil\w+|quote\w+base)\b", re.I)


class Latex(str):
    r"""LaTeX for a table, which is used as it stands. All other text is escaped.

    Parameters
    ----------
    latex : str
    text : str, optional
        What the other formats print. By default a plain rendering of `latex`.

    Examples
    --------
    ``table(models, labels={"d": Latex(r"$\beta$", text="beta")})``
    """

    latex: str

    def __new__(cls, latex: str, text: str | None = None) -> Latex:
        """Make the plain text, and keep the source beside it."""
        from pylatexenc.latex2text import LatexNodes2Text

        made = super().__new__(
            cls, LatexNodes2Text().latex_to_text(latex) if text is None else text
        )
        made.latex = str(latex)
        return made


def as_given(value: object) -> str:
    """Return the user's text, or any other value as text; `Latex` stays what it is."""
    return value if isinstance(value, Latex) else str(value)


def _commands(char: str) -> str | None:
    from pylatexenc.latexencode import get_builtin_uni2latex_dict

    base, *marks = list(unicodedata.normalize("NFD", char))
    if not (base.isascii() and base.isalpha() and marks and set(marks) <= _MARKS.keys()):
        return get_builtin_uni2latex_dict().get(ord(char))
    for mark in sorted(marks, key=unicodedata.combining, reverse=True):  # upper ones first
        base = rf"\{_MARKS[mark]}{{{base}}}"
    return base


@cache
def _character(char: str) -> str:
    """XeLaTeX and LuaLaTeX set any character; pdflatex needs commands, or prints the code point."""
    if char.isascii():
        return _ASCII.get(char, char)
    if "\xc0" <= char <= "\xff" and unicodedata.normalize("NFD", char)[0].isascii():
        return char  # every engine sets the accents of western Europe
    unknown, spelt = f"[U+{ord(char):04X}]", _commands(char)
    if spelt is None or char in _UNSAFE or unicodedata.combining(char):
        return rf"\ifdefined\Umathchar {char}\else{{{unknown}}}\fi{{}}"
    names = set(re.findall(r"\\([A-Za-z]+)", spelt)) - {*_BUILT_IN, *_MARKS.values()}
    if _NEEDS_T1.search(spelt):
        return rf"\ifdefined\Umathchar {char}\else{{\fontencoding{{T1}}\selectfont{spelt}}}\fi{{}}"
    for name in sorted(names):  # it may belong to a package that the document does not load
        spelt = rf"\ifdefined\{name}{{{spelt}}}\else{{{unknown}}}\fi"
    if r"\ensuremath" in spelt:  # a text font may lack it under any engine
        return f"{{{spelt}}}"
    return rf"\ifdefined\Umathchar {char}\else{{{spelt}}}\fi{{}}"


def escape(text: str) -> str:
    """Make a user's text print as it was written."""
    if isinstance(text, Latex):
        return text.latex
    text = unicodedata.normalize("NFC", one_line(text))
    return re.sub(r"-(?=-)", "-{}", "".join(map(_character, text)))
