"""Compare one parameter across populations or models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..errors import DataError, OptionError, between, choice
from ..inference.estimate import Estimate, aggregate, covariance, critical_value, join, p_values
from ..inference.wald import wald
from ..report import plots
from ..report.document import Document
from ..report.grid import Content, Grid
from ..report.notes import caution_notes, null_notes
from ..report.numbers import column_decimals, fixed, p_value
from .details import MonteCarlo, Outcome
from .imputations import PooledResults
from .results import Results


def _sidak(
    labels: list[str], params: Array, cov: Array, df: Array, alpha: float, null: Array | float = 0.0
) -> pd.DataFrame:
    se = np.sqrt(np.diag(cov))
    z = np.divide(params - null, se, out=np.zeros(len(se)), where=se > 0)
    each = 1 - (1 - alpha) ** (1 / len(labels))
    reach = se * [critical_value(each, own) for own in df]
    p = 1 - (1 - p_values(z, df)) ** len(labels)
    columns = {
        "estimate": params,
        "std_error": se,
        "p_value": p,
        "lower": params - reach,
        "upper": params + reach,
    }
    return pd.DataFrame(columns, labels)


def _estimates(
    labels: list[str], fits: list[Results], names: list[str], df: Array, alpha: float
) -> pd.DataFrame:
    """Return each population's row, tested against its own null and kept within its limits."""
    own = list(zip(fits, names, strict=True))
    params, se, null = np.transpose([(r.params[k], r.bse[k], r.null_values[k]) for r, k in own])
    rows = _sidak(labels, params, np.diag(se**2), df, alpha, null)
    low, high = np.transpose(
        [r._record.presentation.limits.get(k, (-np.inf, np.inf)) for r, k in own]
    )
    return rows.assign(lower=rows.lower.clip(low, high), upper=rows.upper.clip(low, high))


class Comparison(Document):
    """What :func:`compare` returns. It prints and saves like a summary.

    Attributes
    ----------
    estimates, differences : DataFrame
        A row per population, and per two populations, with columns estimate, std_error, p_value,
        lower and upper. Within each table, intervals and p-values have Šidák's correction.
    joint_test : statsmodels.stats.contrast.ContrastResults
        The Wald test that all are equal.
    """

    def __init__(
        self,
        param: str,
        estimates: pd.DataFrame,
        differences: pd.DataFrame,
        test: Any,
        alpha: float,
        *,
        paired: bool,
        normal: bool,
        more_notes: Sequence[str] = (),
    ) -> None:
        self.estimates, self.differences, self.joint_test = estimates, differences, test
        self._label = f"{param}, with joint {100 * (1 - alpha):g}% intervals"
        rows: list[list[str]] = [
            ["", param, "std err", "P>|z|" if normal else "P>|t|", "lower", "upper"]
        ]
        for frame in (estimates, differences):
            for row, d in zip(
                frame.itertuples(), column_decimals(frame.estimate, frame.std_error), strict=True
            ):
                numbers = [fixed(v, d) for v in (row.estimate, row.std_error, row.lower, row.upper)]
                rows.append([row.Index, *numbers[:2], p_value(row.p_value), *numbers[2:]])
        notes = [
            f"Intervals ({100 * (1 - alpha):g}%) and p-values hold jointly within each panel "
            "(Šidák). "
            + ("The estimates share their rows." if paired else "The samples are independent."),
            f"Test of equality: chi2({test.df_denom}) = {test.statistic:.2f}, p-value "
            f"{p_value(test.pvalue)}.",
            *more_notes,
        ]
        grid = Grid(rows, "lrrrrr", rules=(len(estimates) + 1,))
        super().__init__(Content(f"Comparison of {param}", "", [grid], notes))

    def summary(self) -> Document:
        """Return the table."""
        return Document(self._content)

    def plot(self, ax: Any = None) -> Any:
        """Draw the populations side by side, largest first.

        Parameters
        ----------
        ax : matplotlib Axes, optional

        Returns
        -------
        matplotlib Figure
        """
        rows = self.estimates.sort_values("estimate", ascending=False)
        return plots.intervals(
            rows.index, rows.estimate, rows.lower, rows.upper, self._label, ax, null=None
        )


def _same_rows(a: Results, b: Results) -> bool:
    one, other = a._record, b._record
    if not one.index.equals(other.index):
        return False
    same_design = (
        one.survey.name == other.survey.name
        and np.allclose(one.survey.weights, other.survey.weights)
        and np.array_equal(one.survey.cluster, other.survey.cluster)  # type: ignore[arg-type]
        and np.array_equal(one.survey.ways, other.survey.ways)
        and np.array_equal(one.survey.strata, other.survey.strata)  # type: ignore[arg-type]
    )
    if one.settings.outcome == other.settings.outcome and a._has(Outcome) and b._has(Outcome):
        return same_design and np.array_equal(a.detail(Outcome).values, b.detail(Outcome).values)
    return same_design


def _check_same_rows(results: Mapping[str, Results]) -> None:
    if any(isinstance(r, PooledResults) for r in results.values()):
        raise OptionError(
            "paired=True needs each row's influence, which pooled results lack. Estimate the "
            "difference in each imputation, and pool that."
        )
    (first, one), *others = results.items()
    for label, other in others:
        if not _same_rows(one, other):
            raise DataError(
                f"paired=True needs the same rows, weights and clusters, but {first!r} "
                f"({one.nobs:,} rows) and {label!r} ({other.nobs:,}) differ. Fit both "
                "on the same complete rows, or use paired=False for independent samples."
            )


def compare(
    results: Mapping[str, Results],
    param: str | None = None,
    *,
    paired: bool = False,
    alpha: float = 0.05,
) -> Comparison:
    """Compare a parameter across populations, or across models of the same rows.

    Parameters
    ----------
    results : dict of Results
        Two or more, by label.
    param : str, optional
        By default the first parameter of each, such as ``iop`` or ``auc``.
    paired : bool
        The results come from the same rows, so use their covariance. Otherwise the samples
        must be independent.
    alpha : float
        One minus the joint confidence level.

    Returns
    -------
    Comparison
    """
    if (
        not isinstance(results, Mapping)
        or len(results) < 2
        or not all(isinstance(r, Results) for r in results.values())
    ):
        raise OptionError(
            "compare needs a dict of two or more fitted results, such as {'A': a, 'B': b}."
        )
    alpha, labels, fits = (
        between("alpha", alpha, 0, 1),
        list(map(str, results)),
        list(results.values()),
    )
    names = [r._names[0] if param is None else choice("param", param, r._names) for r in fits]
    params = np.array([r.params[name] for r, name in zip(fits, names, strict=True)])
    cov = np.diag([r.bse[name] ** 2 for r, name in zip(fits, names, strict=True)])
    pairs = list(combinations(range(len(fits)), 2))
    matrix = np.array([np.eye(len(fits))[a] - np.eye(len(fits))[b] for a, b in pairs])
    gap_names = [f"{labels[a]} - {labels[b]}" for a, b in pairs]
    gaps, gap_cov = matrix @ params, matrix @ cov @ matrix.T
    df = np.array([r._df()[r._names.index(name)] for r, name in zip(fits, names, strict=True)])
    gap_df = _welch(matrix**2 * np.diag(cov), df)
    if paired:
        gap_df = np.full(len(gaps), df.min())
        _check_same_rows(results)
        splits = [
            _paired(fits, names, s).contrast(gap_names, matrix)
            for s in range(max(len(r._covs) for r in fits))
        ]
        covs = np.array([covariance(e, fits[0]._record.survey) for e in splits])
        covs += [matrix @ _monte_carlo_cov(fits, names, s) @ matrix.T for s in range(len(covs))]
        gaps, gap_cov = aggregate(
            np.array([e.params for e in splits]), covs, fits[0].info["aggregate"]
        )
    first = slice(len(fits) - 1)  # the first population against each other one
    test = wald(gaps[first], gap_cov[first, first])
    tables = (
        _estimates(labels, fits, names, df, alpha),
        _sidak(gap_names, gaps, gap_cov, gap_df, alpha),
    )
    notes = null_notes(results, names, {}) + caution_notes(results)
    return Comparison(
        " / ".join(dict.fromkeys(names)),
        *tables,
        test,
        alpha,
        paired=paired,
        normal=bool(np.isinf(df).all()),
        more_notes=notes,
    )


def _welch(variances: Array, df: Array) -> Array:
    """Return the degrees of freedom of sums of independent terms, one row of variances each."""
    noise = (variances**2 / df).sum(axis=1)
    return np.divide(
        variances.sum(axis=1) ** 2, noise, out=np.full(len(noise), np.inf), where=noise > 0
    )


def _monte_carlo_cov(fits: list[Results], names: list[str], split: int) -> Array:
    """Return the variance that sampled orders add to Shapley values, as if drawn apart."""
    variances = np.zeros(len(fits))
    for k, (results, name) in enumerate(zip(fits, names, strict=True)):
        if results._has(MonteCarlo):
            extra = results.detail(MonteCarlo).covs
            variances[k] = np.diag(extra[split % len(extra)])[results._names.index(name)]
    return np.diag(variances)


def _paired(fits: list[Results], names: list[str], split: int) -> Estimate:
    """Set the parameters of one split side by side; results with fewer splits repeat theirs."""
    mains = [r._record.main for r in fits]
    return join([
        main.split(split % len(main.params)).contrast([name], [np.array(main.names) == name])
        for main, name in zip(mains, names, strict=True)
    ])  # fmt: skip
