"""Open saved results."""

from __future__ import annotations

import os

from .base.results import PotentialOutcomeResults, Results
from .base.validation import check_record
from .effects.groups import GroupResults
from .effects.instruments import IVResults
from .effects.treatment import ATEResults
from .generated.model import GeneratedResults
from .report import storage
from .selection.model import SelectionResults
from .ustat.auc import AUCResults
from .ustat.gini import GiniResults
from .ustat.inequality import InequalityResults

# These names are in saved files: a class that is renamed keeps its old name here.
_KINDS: dict[str, type[Results]] = {
    "ATEResults": ATEResults,
    "AUCResults": AUCResults,
    "GeneratedResults": GeneratedResults,
    "GiniResults": GiniResults,
    "GroupResults": GroupResults,
    "IVResults": IVResults,
    "InequalityResults": InequalityResults,
    "PotentialOutcomeResults": PotentialOutcomeResults,
    "Results": Results,
    "SelectionResults": SelectionResults,
}


def load(path: str | os.PathLike[str]) -> Results:
    """Read results that ``Results.save`` wrote. No code is run, not even the formula.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Results
        They print, test, plot and go into tables. Only the methods that need the data again,
        ``partial_effects``, ``shapley`` and ``group_effects``, are not available.
    """
    kind, record = storage.read(path)
    try:
        check_record(kind, record)
        results = _KINDS[kind](record)
        results.summary()
    except Exception as error:  # whatever an edit has broken must fail here, and not later
        raise storage.damaged(path, error) from error
    return results
