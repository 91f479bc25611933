"""What to write instead, when a formula names a column or a function that is not there."""

from __future__ import annotations

import keyword
import re
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from ...errors import FormulaError, suggest

_SEPARATORS = {";": "';'", "\t": r"'\t'", "|": "'|'", ",": "','", " ": r"r'\s+'"}
_TITLE_ROWS = 30  # statistical offices put up to a page of notes above the header
# Functions of R, Stata and spreadsheets whose nearest name here means something else.
_TRANSLATIONS = {
    "ln": "np.log(x)",
    "factor": "C(x)",
    "c": "C(x)",
    "i": "I(x)",
    "ifelse": "np.where(condition, a, b)",
    "poly": "x + I(x**2)",
    "sd": "np.std(x)",
    "lag": "x.shift()",
    "diff": "x.diff()",
    "ns": "cr(x, df=4)",
}


def quoted(name: Hashable) -> str:
    """Return a column name as a formula must spell it."""
    plain = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
    return str(name) if plain else f"Q({name!r})"


def function_hint(name: str, known: Iterable[str]) -> str:
    """Say how to spell a function that is not in scope."""
    if name.lower() in _TRANSLATIONS:
        return f"Write {_TRANSLATIONS[name.lower()]}."
    if callable(vars(np).get(name.lower())):
        return f"Write np.{name.lower()}(...)."
    ufuncs = [f"np.{key}" for key, value in vars(np).items() if isinstance(value, np.ufunc)]
    return suggest(name, [key for key in (*known, *ufuncs) if not key.startswith("_")])


def column_hint(name: Hashable, data: pd.DataFrame) -> str:
    """Say why a column may be absent: the file was read the wrong way, or the name is misspelt."""
    if name in ("numpy", "math"):
        return "For functions, write np, as in np.log(x)."
    if name in data.index.names:
        return "It is in the index; pass data.reset_index()."
    return _misread(str(name), data) or suggest(name, data.columns)


def _misread(name: str, data: pd.DataFrame) -> str:
    """Return the option of read_csv that would bring a column to light, if there is one."""
    header = [str(label) for label in data.columns]
    if f"ï»¿{name}" in header:
        return "The file starts with a byte-order mark; read it with encoding='utf-8-sig'."
    if name in map(str.strip, header):
        return "Its name has spaces around it; pass data.rename(columns=str.strip)."
    if separator := _separator(name, header):
        return (
            f"The file seems to have been read with the wrong separator, as it has the column "
            f"{header[0][:60]!r}. Read it with pd.read_csv(..., sep={separator})."
        )
    # A title that is shorter than the header makes pandas put the first columns in the index.
    for number, row in enumerate(data.head(_TITLE_ROWS).itertuples(name=None), 1):
        labels = row[0] if isinstance(row[0], tuple) else row[:1]
        cells = [cell.strip() for cell in (*labels, *row[1:]) if isinstance(cell, str)]
        separator = _separator(name, cells[:1], spaces=False) if len(header) == 1 else ""
        if separator or (name in cells and len(cells) > max(1, len(header) / 2)):
            headless = isinstance(data.columns, pd.RangeIndex)
            options = f"skiprows={number - 1}, header=0" if headless else f"skiprows={number}"
            options += f", sep={separator}" if separator else ""
            return (
                f"That name stands in row {number} of the data, so a line above it seems to have "
                f"been read as the header. Read the file with {options}, adding any blank lines "
                "to the count."
            )
    if all(isinstance(c, str) and re.fullmatch(r"-?[\d.]+(e-?\d+)?", c) for c in data.columns):
        return "The column names are numbers. If the file has no header, read it with names=."
    return ""


def _separator(name: str, texts: list[str], *, spaces: bool = True) -> str:
    """Return the separator, as Python code, that splits `name` out of one of the texts."""
    for mark, code in _SEPARATORS.items():
        if mark in ", " and len(texts) > 1 or (mark == " " and not spaces):
            continue  # these are common inside the names of a file that was read well
        for text in texts:
            if mark in text and name in (part.strip(" \"'") for part in text.split(mark)):
                return code
    return ""


def with_quoting_hint(error: FormulaError, data: pd.DataFrame) -> FormulaError:
    """Add the quoted form of a column that the formula names without ``Q()``."""
    text = error.formula or ""
    for name in data.columns:
        if isinstance(name, str) and name.strip() and quoted(name) != name:
            found = re.search(rf"(?<![\w'\"]){re.escape(name)}(?![\w'\"])", text)
            if found and not name.isdigit() and name == name.strip():
                hint = f"Write the column {name!r} as {quoted(name)}."
                return FormulaError(f"{error.message} {hint}", text, found.start())
    return error
