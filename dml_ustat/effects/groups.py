"""Effects by group, from the fits of the whole sample."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..base.details import Equality
from ..base.findings import Findings
from ..base.fold_checks import FEW_UNITS
from ..base.moment import MomentModel
from ..base.results import Results
from ..crossfit.nuisance import Fitted, is_binary
from ..design.rows import read_groups
from ..design.sample import Sample
from ..errors import DataError, DataWarning
from ..inference.estimate import Estimate, join
from ..inference.solve import solve

_LEAST_IN_GROUP = 5  # rows; with fewer, a variance means nothing


class GroupResults(Results):
    """Results whose effect can be estimated within groups."""

    def group_effects(self, by: str | ArrayLike) -> Results:
        """Estimate the effect within groups, from the same fits.

        Parameters
        ----------
        by : str or array
            A column of the data, or one label per row. The groups must be determined by the
            controls, so put the column among them.

        Returns
        -------
        Results
            With joint covariance. The summary shows the test of ``equality_test()``.
        """
        model, plan = self._live("group_effects")
        codes, labels = read_groups(by, model._frame, model.sample.layout)
        groups = {label: codes == code for code, label in enumerate(labels)}
        findings = Findings(quantity="Effect")
        _check_groups(groups, model.sample, findings)
        terms = self._names
        names = labels if len(terms) == 1 else [f"{g}:{term}" for g in labels for term in terms]
        estimates = []
        for split, fitted in enumerate(model._replay(plan, self._record.predictions)):
            folds = plan.dml1_folds(split)
            parts = [_in_group(model, fitted, rows, folds) for rows in groups.values()]
            estimates.append(join(parts, names))
        if len(labels) > 1:
            steps = np.kron(np.diff(np.eye(len(labels)), axis=0), np.eye(len(terms)))
            test = self.derive("", estimates).wald_test(steps)
            findings.keep(Equality(steps.tolist()))
            findings.notes.append(
                f"Test of equal effects: chi2({test.df_denom}) = {test.statistic:.2f}, p = "
                f"{test.pvalue:.3f}."
            )
        return self.derive("Effects by group", estimates, findings)


def _check_groups(groups: Mapping[str, Array], sample: Sample, findings: Findings) -> None:
    """Refuse a group that has no effect to estimate, and warn of those with few units."""
    units = np.arange(sample.nobs) if sample.cluster is None else sample.cluster
    arms = [column == arm for column in sample.treatment.T if is_binary(column) for arm in (0, 1)]
    thin = []
    for label, rows in groups.items():
        varies = np.ptp(sample.treatment[rows], axis=0).all()
        if rows.sum() < _LEAST_IN_GROUP or len(np.unique(units[rows])) < 2 or not varies:
            raise DataError(
                f"The group {label} has {rows.sum():,} rows. It needs {_LEAST_IN_GROUP} or more, "
                "in several clusters, and the treatment must vary in it. Merge groups, or bin a "
                "continuous variable with pd.qcut."
            )
        fewest = min(len(np.unique(units[rows & arm])) for arm in [rows, *arms])
        if fewest < FEW_UNITS:
            thin.append(f"{label} on {fewest}")
    if thin:
        what = "rows" if sample.cluster is None else "clusters"
        findings.warn(
            f"Some groups' effects rest on few {what}{' in an arm' * bool(arms)}, so their "
            f"standard errors are likely too small: {', '.join(thin[:6])}. Merge them with others.",
            DataWarning,
        )


def _in_group(model: MomentModel, fitted: Fitted, rows: Array, folds: Array | None) -> Estimate:
    sample, names = model.sample, model.param_names

    def moment(params: Array) -> Array:
        return model.moment(params, sample, fitted).reshape(sample.nobs, -1) * rows[:, None]

    return solve(moment, model._start(), sample.survey, names, folds=folds)
