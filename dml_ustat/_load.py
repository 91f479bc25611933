"""Open saved results."""

from __future__ import annotations

from .base.results import KNOWN_RESULTS, Results
from .combine import pooling  # noqa: F401  (it defines the pooled results)
from .formula import api  # noqa: F401  (it defines every family's results and details)
from .record.validation import read_record
from .report import storage


def load(path: storage.FilePath) -> Results:
    """Read results that ``Results.save`` wrote. No code is run, not even the formula.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Results
        They print, test, plot and go into tables. Only the methods that need the data again,
        such as ``shapley``, ``group_effects`` and ``conditional_effects``, are not available. They
        are of a results class of your own if that is defined, and otherwise of its nearest base.

    See Also
    --------
    dml_ustat.Results.save : Write the file.

    Examples
    --------
    >>> import dml_ustat.formula.api as dml
    >>> from dml_ustat import datasets, load
    >>> data = datasets.load("wage2")
    >>> dml.plr("lwage ~ educ | exper + IQ", data).fit("linear", n_rep=1).save("plr.dml")
    >>> load("plr.dml").params.round(3).to_dict()
    {'educ': 0.057}
    """
    tree = storage.read(path)
    try:
        kind = next(KNOWN_RESULTS[name] for name in tree["kinds"] if name in KNOWN_RESULTS)
        results = kind(read_record(tree))
        for needed in kind.required_details:
            results.detail(needed)
        results.summary()
    except Exception as error:  # whatever an edit has broken must fail here, and not later
        raise storage.damaged(path, error) from error
    return results
