"""Several models side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import OptionError, between, choice, suggest, whole
from .document import Document
from .grid import Content, Grid
from .notes import caution_notes, null_notes
from .numbers import Number, column_decimals, fixed

_FOOTER = ("observations", "clusters", "learner", "folds", "splits")


def _tidy(label: str, result: Any, alpha: float) -> pd.DataFrame:
    if not all(hasattr(result, name) for name in ("params", "bse", "pvalues", "conf_int")):
        raise OptionError(
            f"{label!r} is a {type(result).__name__}, not results. Call .fit() first."
        )
    if np.ndim(result.params) != 1:
        raise OptionError(f"{label!r} has several equations. Tabulate one at a time.")
    names = getattr(result.params, "index", None)
    names = result.model.data.param_names if names is None else names
    columns = [result.params, result.bse, result.pvalues, result.conf_int(alpha)]
    return pd.DataFrame(
        np.column_stack(columns), list(map(str, names)), ["b", "se", "p", "lo", "hi"]
    )


def _footer(result: Any) -> dict[str, str]:
    info = getattr(result, "info", None)
    counts = {"observations": getattr(result, "nobs", None)}
    if not isinstance(info, dict):
        counts["clusters"] = getattr(result, "n_groups", None)
        learner = ""
    else:
        counts |= {
            "clusters": info["n_clusters"],
            "folds": info["n_folds"],
            "splits": info["n_rep"],
        }
        learner = ", ".join(name for name in result.scores.learner.unique() if name != "constant")
    cells: dict[str, str] = {k: Number(f"{int(np.min(v)):,}") for k, v in counts.items() if v}
    return cells | {"learner": learner}


def _cells(
    frame: pd.DataFrame, digits: int | None, levels: Sequence[float], interval: bool
) -> dict[str, tuple[str, str]]:
    places = column_decimals(frame.b, frame.se) if digits is None else [digits] * len(frame)
    out: dict[str, tuple[str, str]] = {}
    for row, d in zip(frame.itertuples(), places, strict=True):
        below = f"[{fixed(row.lo, d)}, {fixed(row.hi, d)}]" if interval else f"({fixed(row.se, d)})"
        stars = "*" * sum(row.p < level for level in levels)
        out[row.Index] = Number(fixed(row.b, d) + stars), Number(below)
    return out


def _known(option: str, wanted: Any, terms: Sequence[str]) -> list[str]:
    wanted = [wanted] if isinstance(wanted, str) else list(wanted)
    for term in wanted:
        if term not in terms:
            raise OptionError(
                f"{option} names {term!r}, which no model has. {suggest(term, terms)}"
            )
    return wanted


def table(
    results: Any,
    *,
    digits: int | None = None,
    stars: bool | Sequence[float] = True,
    show: str = "se",
    alpha: float = 0.05,
    labels: Mapping[str, str] | None = None,
    order: Sequence[str] | None = None,
    keep: Sequence[str] | None = None,
    footer: Sequence[str] = _FOOTER,
    title: str = "",
    note: str = "",
    cautions: bool = True,
) -> Document:
    """Set models side by side, as in a journal.

    Parameters
    ----------
    results : list or dict
        Results of this package or of statsmodels. A dict's keys head the columns.
    digits : int, optional
        Decimals. By default they suit each estimate and its standard error.
    stars : bool or sequence of float
        The p-values that earn a star each; True means 0.1, 0.05 and 0.01.
    show : {"se", "ci"}
        What stands under an estimate: its standard error or its confidence interval.
    alpha : float
        One minus the confidence level.
    labels : dict, optional
        The text to print for a term.
    order : list of str, optional
        The terms to put first.
    keep : list of str, optional
        The only terms to print, in this order.
    footer : list of str
        Any of "observations", "clusters", "learner", "folds" and "splits". A row that is empty
        for every model is left out.
    title, note : str
        Text above the table, and text to add to its note.
    cautions : bool
        Note each model's cautions, such as a weak instrument, under the table.

    Returns
    -------
    Document
        With ``as_text``, ``as_latex``, ``as_html``, ``as_markdown``, ``as_csv`` and ``save``.
    """
    if not isinstance(results, Mapping):
        listed = (
            [results] if hasattr(results, "params") or not hasattr(results, "__iter__") else results
        )
        results = {f"({k})": result for k, result in enumerate(listed, 1)}
    if not results:
        raise OptionError("table needs at least one result.")
    interval = choice("show", show, ("se", "ci")) == "ci"
    alpha = between("alpha", alpha, 0, 1)
    digits = None if digits is None else whole("digits", digits, 0)
    chosen = (
        ((0.1, 0.05, 0.01) if stars else ())
        if isinstance(stars, bool)
        else np.ravel(stars).tolist()
    )
    levels = sorted({between("stars", level, 0, 1) for level in chosen}, reverse=True)
    frames = [_tidy(label, result, alpha) for label, result in results.items()]
    terms = list(dict.fromkeys(term for frame in frames for term in frame.index))
    labels = dict(labels or {})
    _known("labels", labels, terms)
    shown = terms if keep is None else _known("keep", keep, terms)
    first = [term for term in _known("order", order or (), terms) if term in shown]
    columns = [_cells(frame[frame.index.isin(shown)], digits, levels, interval) for frame in frames]
    rows: list[list[str]] = [["", *map(str, results)]]
    for term in dict.fromkeys([*first, *shown]):
        above, below = zip(*(column.get(term, ("", "")) for column in columns), strict=True)
        rows += [[str(labels.get(term, term)), *above], ["", *below]]
    rule = len(rows)
    footers = [_footer(result) for result in results.values()]
    for name in [footer] if isinstance(footer, str) else footer or ():
        cells = [found.get(choice("footer", name, _FOOTER), "") for found in footers]
        rows += [[name.capitalize(), *cells]] * any(cells)
    text = (
        f"{100 * (1 - alpha):g}% confidence intervals in brackets."
        if interval
        else "Standard errors in parentheses."
    )
    if levels:
        text += (
            " " + ", ".join(f"{'*' * k} p < {level:g}" for k, level in enumerate(levels, 1)) + "."
        )
        text = " ".join([text, *null_notes(results, shown, labels)])
    notes = [text, *(caution_notes(results) if cautions else ()), *[str(note)] * bool(note)]
    grid = Grid(rows, "l" + "c" * len(results), rules=(rule,))
    return Document(Content(str(title), "", [grid], notes))
