"""The summary of one fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import zip_longest

import pandas as pd

from .._types import Array
from .description import Presentation, Settings
from .document import Document
from .grid import Content, Grid
from .numbers import Number, column_decimals, fixed, p_value, plain

_LOWEST_R2 = -99.0  # a lower one would only widen its column
_MOST_RANGES = 6  # a note of more would be longer than the table


def estimates_grid(
    tidy: pd.DataFrame,
    alpha: float,
    beside: Mapping[str, Sequence[float]],
    letter: str,
    more: pd.DataFrame | None = None,
) -> Grid:
    """Return the regression table of a tidy frame, with other estimates beside and under it."""
    head = [
        "",
        "coef",
        "std err",
        letter,
        f"P>|{letter}|",
        f"[{alpha / 2:g}",
        f"{1 - alpha / 2:g}]",
        *beside,
    ]
    rows = [head]
    places = column_decimals(tidy.estimate, tidy.std_error)
    for k, (row, d) in enumerate(zip(tidy.itertuples(), places, strict=True)):
        limits = [row.lower, row.upper, *(values[k] for values in beside.values())]
        rows.append([
            str(row.Index), fixed(row.estimate, d), fixed(row.std_error, d), fixed(row.z, 2),
            p_value(row.p_value), *(fixed(value, d) for value in limits),
        ])  # fmt: skip
    for row in () if more is None else more.itertuples():
        point, *ends = (fixed(v, places[0]) for v in (row.estimate, row.lower, row.upper))
        rows.append([str(row.Index), point, "", "", "", *ends, *[""] * len(beside)])
    return Grid(rows, "l" + "r" * (len(head) - 1))


def _facts_grid(
    settings: Settings, sizes: Mapping[str, str], splits: int, own: Mapping[str, str]
) -> Grid:
    folds = sizes.get("Folds", str(settings.n_folds or "none"))
    facts = {
        "Model": settings.model,
        **sizes,
        "Folds": f"{folds} (dml1)" if settings.method == "dml1" else folds,
        "Splits": f"{splits} ({settings.aggregate})" if splits > 1 else "1",
        "Seed": str(settings.seed),
        **own,
    }
    items = [(f"{label}:", value) for label, value in facts.items()]
    half = (len(items) + 1) // 2
    rows = [[*a, *b] for a, b in zip_longest(items[:half], items[half:], fillvalue=("", ""))]
    return Grid(rows, "lrlr", header=0)


def _scores_grid(settings: Settings) -> Grid:
    rows = [["Nuisance", "Learner", "Out-of-fold RMSE", "Out-of-fold R2"]]
    for name, score in settings.scores.items():
        rows.append([name, score.learner, plain(score.rmse), fixed(max(score.r2, _LOWEST_R2), 3)])
    return Grid(rows, "llrr")


def _row_notes(settings: Settings, nobs: int) -> list[str]:
    notes = []
    if settings.dropped:
        causes = "; ".join(f"{cause}: {count:,}" for cause, count in settings.dropped.items())
        several = sum(settings.dropped.values()) > settings.rows - nobs
        aside = " (a row can have several)" if several else ""
        notes.append(f"Rows dropped, by cause{aside}. {causes}.")
    if settings.kept_missing:
        kept = "; ".join(f"{name}: {count:,}" for name, count in settings.kept_missing.items())
        notes.append(f"Rows kept with a missing value. {kept}.")
    return notes


def _spread_note(tidy: pd.DataFrame, split_params: Array) -> str:
    places = column_decimals(tidy.estimate, tidy.std_error)
    ranges = [
        f"{name} {fixed(values.min(), d)} to {fixed(values.max(), d)}"
        for name, values, d in zip(tidy.index, split_params.T, places, strict=True)
    ]
    rest = "; see split_params for the rest" if len(ranges) > _MOST_RANGES else ""
    return f"Spread over splits: {'; '.join(ranges[:_MOST_RANGES])}{rest}."


def summarise(
    settings: Settings,
    presentation: Presentation,
    tidy: pd.DataFrame,
    *,
    alpha: float,
    more: pd.DataFrame | None,
    split_params: Array,
    nobs: int,
    design: Mapping[str, str],
    letter: str,
) -> Document:
    """Lay out the settings, the estimates and the learners' fit.

    `design` holds the facts of the sampling, and `letter` names the statistic, z or t. `more`
    holds further rows, which have an estimate and an interval alone.
    """
    sizes = {
        "Observations": Number(f"{nobs:,}"),
        "Rows dropped": Number(f"{settings.rows - nobs:,}"),
        **design,
    }
    grids = [
        _facts_grid(settings, sizes, len(split_params), presentation.facts),
        estimates_grid(tidy, alpha, presentation.beside, letter, more),
    ]
    if settings.scores:
        grids.append(_scores_grid(settings))
    notes = _row_notes(settings, nobs)
    for name, weights in settings.stack_weights.items():
        listed = ", ".join(f"{label} {weight:.2f}" for label, weight in weights.items())
        notes.append(f"Short-stacking weights of {name}: {listed}.")
    for name, null in presentation.null.items():
        notes.append(f"The {letter} and p of {name} test against {null:g}.")
    if len(split_params) > 1:
        notes.append(_spread_note(tidy, split_params))
    notes += presentation.notes + presentation.cautions
    return Document(Content(presentation.title, f"Formula: {settings.formula}", grids, notes))
