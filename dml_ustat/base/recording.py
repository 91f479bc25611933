"""Gather what a fit produced into a Record."""

from __future__ import annotations

import platform
from dataclasses import replace
from functools import cache
from importlib import metadata

import numpy as np

from .._version import __version__
from ..errors import IdentificationWarning
from ..inference.estimate import Estimate, Stacked, stack
from ..inference.leverage import effective_units
from ..nuisance.evaluation import NuisanceStore
from ..record.contents import Record
from ..record.details import JTest
from ..record.findings import Findings
from ..report.description import Score, Settings
from .fits import Fits, side_by_side
from .plan import Plan

_LIBRARIES = ("numpy", "scipy", "pandas", "patsy", "scikit-learn", "lightgbm", "statsmodels")


@cache
def _versions() -> dict[str, str]:
    """Return the versions of all that can affect the digits."""
    found = {name: metadata.version(name) for name in _LIBRARIES}
    return {"dml_ustat": __version__, "python": platform.python_version(), **found}


def settings_of(model: str, store: NuisanceStore, plan: Plan, scores: dict[str, Score]) -> Settings:
    """Return how a fit was made."""
    layout = store.sample.layout
    return Settings(
        model=model,
        formula=layout.formula,
        outcome=layout.outcome,
        design=layout.design,
        rows=len(layout.used),
        rows_used=layout.rows_used,
        outcome_mean=layout.outcome_mean,
        effects=list(layout.effects),
        codings=layout.codings,
        dropped=layout.dropped,
        kept_missing=layout.kept_missing,
        n_folds=plan.splits.side if plan.splits.count > 1 else 0,
        aggregate="mean" if plan.aggregate == "mean" else "median",
        method=plan.method,
        seed=plan.seed,
        fits=store.count,
        stack_weights=store.stack_weights(),
        scores=scores,
        versions=dict(_versions()),
    )


def stack_splits(fits: Fits[Estimate], findings: Findings) -> Stacked:
    """Return the estimates of all splits, and keep their tests of overidentification."""
    if tests := [s.overidentification for s in fits.solutions if s.overidentification]:
        findings.keep(JTest(np.array([test.statistic for test in tests]), tests[0].df))
    if not all(test.settled for test in tests):
        findings.warn(
            "Iterated GMM did not converge, so the two-step estimate is reported. The moments "
            "are likely weak or at odds with each other; see j_test(), and drop those in doubt.",
            IdentificationWarning,
        )
    estimates = list(fits.estimates)
    for split, error in enumerate(findings.added_error):
        estimates[split] = estimates[split].with_error(error)
    return stack(estimates)


def make_record(
    title: str, main: Stacked, fits: Fits[Estimate], findings: Findings, settings: Settings
) -> Record:
    """Return the record of a fit."""
    sample = fits.sample
    if main.units is None:  # each row's leverage is taken to be its weight
        even = np.ones((sample.nobs, 1))
        main = replace(main, units=effective_units(even, sample.survey).repeat(len(main.names)))
    findings.note_few_units(main, sample.survey)
    folds = side_by_side(fits.folds, len(fits))
    return Record(
        main=main,
        survey=findings.inflated(sample.survey),
        index=sample.layout.index[sample.layout.used],
        settings=settings,
        presentation=findings.presentation(title, list(sample.layout.cautions)),
        details=dict(findings.details),
        folds=folds if settings.n_folds else None,
        predictions={name: fits.predictions(name) for name in fits.names},
    )
