"""Checks that two ways to the same estimate agree."""

from __future__ import annotations

import numpy as np

from .. import PairModel
from ..base.results import Results
from ..learners.probe import Probe
from .copies import with_columns
from .subject import ONE_SPLIT, Fault, Subject


def check_repeatable(subject: Subject) -> None:
    """A model that was fitted before, on other folds, must give the digits of a fresh one."""
    used = with_columns(subject.model)
    used.fit(Probe(shift=0.1), n_folds=subject.n_folds, random_state=1, **ONE_SPLIT)
    again = used.fit(Probe(), n_folds=subject.n_folds, **ONE_SPLIT)
    if (gap := _gap(subject.results, again)) > 1e-8:  # rounding only
        raise Fault(
            f"two fits with one seed differ by {gap:.2g} standard errors. A hook may draw random "
            "numbers without a fixed seed, or keep something on self from one call to the next."
        )


def check_pair_sums(subject: Subject) -> None:
    """The shortcut ``pair_sums`` must give what ``pair_moment`` gives pair by pair."""
    model = subject.model
    if not isinstance(model, PairModel) or type(model).pair_sums is PairModel.pair_sums:
        return
    cluster = model.sample.cluster
    if cluster is None:  # pair_sums must honour its groups too
        folds = np.zeros(model.sample.nobs, int) if subject.folds is None else subject.folds
        blocks = np.column_stack([folds, np.arange(model.sample.nobs) // 10])
        cluster = np.unique(blocks, axis=0, return_inverse=True)[1].ravel()
    quick, slow = (with_columns(model, cluster=cluster, strata=None) for _ in range(2))
    # A class that defines pair_moment anew does not use the pair_sums of its parent.
    slow.__class__ = type("PairByPair", (type(model),), {"pair_moment": type(model).pair_moment})
    vars(slow)["partners"] = vars(quick)["partners"] = "all"
    # A numerical search stops within a thousandth of a standard error.
    if (gap := _gap(subject.fit(slow), subject.fit(quick))) > 2e-3:
        raise Fault(
            f"pair_sums() and pair_moment() give results {gap:.2g} standard errors apart. For "
            "each row, pair_sums() must add weights[j] times the symmetrised moment over the "
            "rows j of its group."
        )


def _gap(a: Results, b: Results) -> float:
    """Return the largest gap between estimates or standard errors, in units of the latter."""
    gaps = np.abs([a.params - b.params, a.bse - b.bse]) / a.bse.to_numpy()
    return float(np.nan_to_num(gaps, nan=np.inf).max())
