"""Several models side by side."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import OptionError, between, choice, suggest, whole
from .characters import as_given
from .document import Document
from .grid import Content, Grid
from .labels import readable
from .margins import USUAL_FOOTER, footer_rows, own_rows, spanning_row
from .notes import caution_notes, coding_notes, error_notes, null_notes
from .numbers import Number, column_decimals, fixed
from .table_columns import Column, one_by_one, read_column

Cell = tuple[str, str]  # an estimate, and what stands under it
_EMPTY = "empty"  # in place of a confidence set
_CORRECTED = "{}, corrected"


@dataclass(frozen=True, kw_only=True)
class Style:
    """How an estimate is printed; `levels` are the p-values that earn a star."""

    digits: int | None
    levels: Sequence[float]
    show: str
    alpha: float


def _interval(lower: float, upper: float, places: int) -> str:
    left = "(-inf" if np.isinf(lower) else f"[{fixed(lower, places)}"
    return f"{left}, " + ("inf)" if np.isinf(upper) else f"{fixed(upper, places)}]")


def _has_robust_set(result: Any, style: Style) -> bool:
    """Whether a model's Anderson-Rubin set is shown."""
    return style.show == "conf_set" and hasattr(result, "conf_set") and len(result.params) == 1


def _cells(frame: pd.DataFrame, result: Any, style: Style) -> list[Cell]:
    """Print a column's rows. One without a standard error shows its interval."""
    errors = frame.se.fillna((frame.hi - frame.lo) / 4)
    places = (
        column_decimals(frame.b, errors) if style.digits is None else [style.digits] * len(frame)
    )
    found: list[Cell] = []
    for row, d in zip(frame.itertuples(), places, strict=True):
        below = f"({fixed(row.se, d)})"
        if _has_robust_set(result, style):
            pieces = [_interval(low, high, d) for low, high in result.conf_set(style.alpha)]
            below = " or ".join(pieces) or _EMPTY
        elif style.show != "se" or (np.isnan(row.se) and not np.isnan(row.lo)):
            below = _interval(row.lo, row.hi, d)
        stars = "*" * sum(row.p < level for level in style.levels)
        found.append((Number(fixed(row.b, d) + stars), Number(below)))
    return found


def _merged_rows(
    terms: Sequence[str], labels: Mapping[str, str], columns: Sequence[Mapping[str, Cell]]
) -> list[list[str]]:
    """Give two rows to each label, or more where one model has several terms of that label."""
    found: dict[tuple[str, int], list[Cell]] = {}
    seen = [Counter[str]() for _ in columns]
    for term in terms:
        for place, column in enumerate(columns):
            if term in column:
                label = labels[term]
                key = label, seen[place][label]
                seen[place][label] += 1
                found.setdefault(key, [("", "")] * len(columns))[place] = column[term]
    rows = []
    for (label, _), pairs in found.items():
        above, below = zip(*pairs, strict=True)
        rows += [[label, *above], ["", *below]]
    return rows


def _known(option: str, wanted: Iterable[str], terms: Sequence[str]) -> list[str]:
    wanted = [wanted] if isinstance(wanted, str) else list(wanted)
    for term in wanted:
        if term not in terms:
            raise OptionError(
                f"{option} names {term!r}, which no model has. {suggest(term, terms)}"
            )
    return wanted


def _by_heading(results: Any) -> dict[object, object]:
    if isinstance(results, Mapping):
        found = {}
        for heading, result in results.items():
            models = one_by_one(result)
            for k, model in enumerate(models, 1):
                found[f"{heading} ({k})" if len(models) > 1 else heading] = model
    else:
        is_one = hasattr(results, "params") or not hasattr(results, "__iter__")
        models = [model for r in ([results] if is_one else results) for model in one_by_one(r)]
        found = {f"({k})": model for k, model in enumerate(models, 1)}
    if not found:
        raise OptionError("table needs at least one result.")
    return found


def _style(digits: int | None, stars: bool | Sequence[float], show: str, alpha: float) -> Style:
    usual = [0.1, 0.05, 0.01] if stars is True else []
    levels = usual if isinstance(stars, bool) else np.ravel(stars).tolist()
    return Style(
        digits=None if digits is None else whole("digits", digits, 0),
        levels=sorted({between("stars", level, 0, 1) for level in levels}, reverse=True),
        show=choice("show", show, ("se", "ci", "conf_set")),
        alpha=between("alpha", alpha, 0, 1),
    )


def _printed(
    column: Column, result: Any, shown: Sequence[str], style: Style, *, corrected: bool
) -> dict[str, Cell]:
    frame = column.estimates[column.estimates.index.isin(shown)]
    if corrected and getattr(result, "is_correctable", False):  # for a weak signal
        more = result.bias_corrected(style.alpha).set_axis(["b", "lo", "hi"], axis=1)
        more = more.assign(se=np.nan, p=np.nan)
        frame = pd.concat([frame, more[more.index.isin(shown)].rename(index=_CORRECTED.format)])
    return dict(zip(frame.index, _cells(frame, result, style), strict=True))


def _legend(results: Mapping[object, object], style: Style) -> str:
    """Say what stands under the estimates, and what the stars mean."""
    text = "Standard errors in parentheses."
    if style.show != "se":
        sets = [str(label) for label, result in results.items() if _has_robust_set(result, style)]
        text = f"{100 * (1 - style.alpha):g}% confidence intervals in brackets"
        text += f"; in {', '.join(sets)}, Anderson-Rubin sets." if sets else "."
    stars = ", ".join(f"{'*' * k} p < {level:g}" for k, level in enumerate(style.levels, 1))
    return f"{text} {stars}." if stars else text


def table(
    results: object,
    *,
    digits: int | None = None,
    stars: bool | Sequence[float] = True,
    show: str = "se",
    alpha: float = 0.05,
    labels: Mapping[str, str] | None = None,
    order: Sequence[str] | None = None,
    keep: Sequence[str] | None = None,
    headers: Mapping[str, int] | Sequence[str] | None = None,
    outcomes: bool = True,
    rows: Mapping[str, object] | None = None,
    footer: Sequence[str] = USUAL_FOOTER,
    corrected: bool = False,
    title: str = "",
    label: str = "",
    note: str = "",
    cautions: bool = True,
) -> Document:
    r"""Set models side by side, as in a journal.

    Text is printed as it is written, in every format. For mathematics, wrap it in :class:`Latex`.

    Parameters
    ----------
    results : list or dict
        Results of this package, statsmodels, linearmodels or pyfixest. A dict's keys head the
        columns. A multiple estimation of pyfixest gets a column for each of its models.
    digits : int, optional
        Decimals. By default they suit the standard errors, and are the same down a column unless
        those differ a thousandfold.
    stars : bool or sequence of float
        The p-values that earn a star each; True means 0.1, 0.05 and 0.01.
    show : {"se", "ci", "conf_set"}
        What stands under an estimate: its standard error, its confidence interval, or the
        ``conf_set()`` of the models that have one and the interval of the others.
    alpha : float
        One minus the confidence level.
    labels : dict, optional
        The text to print for a term, an outcome or a fixed effect, by its name in the results.
        Terms of different models with the same label share a row.
    order : list of str, optional
        The terms to put first.
    keep : list of str, optional
        The only terms to print, in this order.
    headers : list or dict, optional
        Headers above the columns: one per model, of which equal neighbours are joined, or each
        with the number of columns that it spans.
    outcomes : bool
        Name each column's outcome.
    rows : dict, optional
        Rows of your own, with a value per model, such as ``{"Controls": [False, True]}``.
    footer : list of str
        Any of "fixed effects", "observations", "clusters", "learner", "folds" and "splits", which
        are the default, and "mean outcome", "first-stage F", "robustness value", and for each
        nuisance its out-of-fold "RMSE" and "stack weights". A row that is empty for every model is
        left out.
    corrected : bool
        Add the rows of ``bias_corrected()``, with their intervals, for the models that have them.
    title, note : str
        Text above the table, and text to add to its note.
    label : str
        The key for LaTeX's ``\ref``. All but letters, digits and ``:._-`` becomes "-".
    cautions : bool
        Note each model's cautions, such as a weak instrument, under the table.

    Returns
    -------
    Document
        With ``as_text``, ``as_latex``, ``as_html``, ``as_markdown``, ``as_csv`` and ``save``.

    See Also
    --------
    dml_ustat.compare : Test whether estimates differ.
    dml_ustat.Results.summary : The full table of one model.

    Examples
    --------
    >>> import dml_ustat.formula.api as dml
    >>> from dml_ustat import datasets, table
    >>> data = datasets.load("wage2")
    >>> fit = dml.plr("lwage ~ educ | exper + IQ", data).fit("linear", n_rep=1)
    >>> print(table({"PLR": fit}, digits=3, footer=["observations"]))
    ========================================
                                     PLR
    Outcome                         lwage
    ----------------------------------------
    educ                            0.057***
                                   (0.008)
    ----------------------------------------
    Observations                     935
    ========================================
    Standard errors in parentheses. * p < 0.1, ** p < 0.05, *** p < 0.01.
    Standard errors are robust.
    """
    results, style = _by_heading(results), _style(digits, stars, show, alpha)
    fits = list(results.values())
    columns = [read_column(heading, result, style.alpha) for heading, result in results.items()]
    terms = list(dict.fromkeys(term for column in columns for term in column.estimates.index))
    given = dict(labels or {})
    _known("labels", given, [*terms, *(name for c in columns for name in (c.outcome, *c.effects))])

    def label_of(name: str) -> str:
        return as_given(given[name]) if name in given else readable(name)

    shown = terms if keep is None else _known("keep", keep, terms)
    first = [term for term in _known("order", order or (), terms) if term in shown]
    texts = {term: label_of(term) for term in [*first, *shown]}
    more = {_CORRECTED.format(term): _CORRECTED.format(text) for term, text in texts.items()}
    printed = [
        _printed(column, fit, shown, style, corrected=corrected)
        for column, fit in zip(columns, fits, strict=True)
    ]
    spanning = spanning_row(headers, len(fits))
    head = [*spanning, ["", *map(as_given, results)]]
    if outcomes and any(column.outcome for column in columns):
        head.append(["Outcome", *(label_of(column.outcome) for column in columns)])
    body = _merged_rows(list(texts | more), more | texts, printed)
    foot = own_rows(rows, len(fits))
    foot += footer_rows(footer, columns, fits, shown=shown, label_of=label_of)
    grid = Grid(
        [*head, *body, *foot],
        "l" + "c" * len(fits),
        header=len(head),
        rules=(len(head) + len(body),),
        spans=tuple(range(len(spanning))),
    )
    nulls = null_notes(results, shown, texts) if style.levels else []
    kinds = {str(heading): column.errors for heading, column in zip(results, columns, strict=True)}
    notes = [" ".join([_legend(results, style), *nulls]), *error_notes(kinds)]
    if any(_EMPTY in cell for column in printed for cell in column.values()):
        notes.append("An empty set means that the instruments disagree: every value is rejected.")
    if cautions:
        notes += caution_notes(results) + coding_notes(results, shown)
    notes += [as_given(note)] * bool(note)
    key = re.sub(r"[^A-Za-z0-9:._-]", "-", str(label or ""))
    return Document(Content(as_given(title), "", [grid], notes, key))
