"""A joint test that prints as a table. Importing this loads statsmodels, which is slow."""

from __future__ import annotations

from collections.abc import Sequence

from statsmodels.stats.contrast import ContrastResults

from .document import Document
from .grid import Content, Grid
from .numbers import Number, fixed, p_value


class JointTest(ContrastResults):
    """statsmodels' results of a chi-squared or F test, with a `title` and `notes`."""

    title = "Joint test"
    notes: Sequence[str] = ()

    @property
    def law(self) -> str:
        """The reference distribution, such as "F(3, 47)"."""
        degrees = ", ".join(f"{df:.1f}".removesuffix(".0") for df in self.dist_args)
        return f"{self.distribution}({degrees})"

    def summary(self, xname: object = None, alpha: float = 0.05, title: str = "") -> Document:
        """Return the table. As in statsmodels, a joint test has no use for `xname` or `alpha`."""
        values = [Number(self.law), fixed(float(self.statistic), 2), p_value(float(self.pvalue))]
        grid = Grid([["Distribution", "Statistic", "p-value"], values], "lrr")
        return Document(Content(title or self.title, "", [grid], self.notes))

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
