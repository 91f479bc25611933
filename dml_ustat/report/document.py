"""A finished table that can be printed, shown or saved."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path

from ..errors import OptionError
from . import formats, latex
from .files import atomic
from .grid import Content


class Document:
    """A summary or a table. It prints as text and shows as HTML in a notebook."""

    def __init__(self, content: Content) -> None:
        self._content = content

    def as_text(self) -> str:
        """Return fixed-width text."""
        return formats.as_text(self._content)

    def as_latex(self, bare: bool = False) -> str:
        """Return a LaTeX table float; the preamble needs the booktabs package.

        Parameters
        ----------
        bare : bool
            Return the tabular alone, without float, caption and notes.

        Returns
        -------
        str
        """
        return latex.as_latex(self._content, bare=bare)

    def as_html(self) -> str:
        """Return an HTML fragment."""
        return formats.as_html(self._content)

    def as_markdown(self) -> str:
        """Return Markdown pipe tables."""
        return formats.as_markdown(self._content)

    def as_csv(self) -> str:
        """Return comma-separated values."""
        return formats.as_csv(self._content)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file in the format that its extension names.

        Parameters
        ----------
        path : str or path
            Ends in .txt, .tex, .html, .md, .csv or .docx.
        """
        page = '<!DOCTYPE html>\n<meta charset="utf-8">\n<title>Results</title>\n'
        texts: dict[str, Callable[[], str]] = {
            ".txt": lambda: self.as_text() + "\n",
            ".tex": self.as_latex,
            ".html": lambda: page + self.as_html(),
            ".md": self.as_markdown,
            ".csv": self.as_csv,
        }
        suffix = Path(path).suffix.lower()
        if suffix not in (*texts, ".docx"):
            raise OptionError(
                f"Cannot save a table as {suffix!r}. End the path in {', '.join(texts)} or .docx."
            )
        with atomic(path) as file:
            if suffix == ".docx":
                from .word import write_word

                write_word(self._content, file)
                return
            text = texts[suffix]()
            # Excel needs the byte-order mark to read accents.
            file.write(
                text.encode("utf-8-sig" if suffix == ".csv" and not text.isascii() else "utf-8")
            )

    def __str__(self) -> str:
        return self.as_text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.as_html()
