"""Effects by group, from the fits of the whole sample."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._types import Array
from ..base.findings import Findings
from ..base.fold_checks import FEW_UNITS
from ..base.moment import fold_by_fold
from ..base.results import Results
from ..crossfit.nuisance import Fitted, is_binary
from ..design.rows import read_groups
from ..design.sample import Sample
from ..errors import DataError, DataWarning
from ..inference.estimate import Estimate, join
from ..inference.solve import solve
from ..inference.survey import Survey

_LEAST_IN_GROUP = 5


class GroupResults(Results):
    """Results of :class:`PLR`, and the base of those of :class:`ATE`."""

    def group_effects(self, by: Any) -> Results:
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
        sample, record = model.sample, self._record
        codes, labels = read_groups(by, model._frame, sample.layout)
        findings = Findings(cautions=list(record.meta["cautions"]))
        _check_groups({label: codes == code for code, label in enumerate(labels)}, sample, findings)
        findings.emit()
        estimates = []
        for split in range(len(record.main.params)):
            fitted = Fitted({name: values[:, split] for name, values in record.predictions.items()})
            folds = fold_by_fold(plan, split)
            parts = [_in_group(model, fitted, codes == code, folds) for code in range(len(labels))]
            one = len(self._names) == 1
            names = [
                label if one else f"{label}:{name}" for label in labels for name in self._names
            ]
            estimates.append(join(parts, names))
        out = self._derive(
            "Effects by group", estimates, quantity="Effect", cautions=findings.cautions
        )
        if len(labels) > 1:
            matrix = np.kron(np.diff(np.eye(len(labels)), axis=0), np.eye(len(self._names)))
            out._record.meta["equality"] = matrix.tolist()
            test = out.equality_test()
            out._record.meta["notes"] = [
                f"Test of equal effects: chi2({test.df_denom}) = {test.statistic:.2f}, p = "
                f"{test.pvalue:.3f}."
            ]
        return out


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


def _in_group(model: Any, fitted: Fitted, rows: Array, folds: Array | None) -> Estimate:
    sample, names = model.sample, model.param_names

    def moment(params: Array) -> Array:
        return model.moment(params, sample, fitted).reshape(sample.nobs, -1) * rows[:, None]

    return solve(moment, model._start(names), Survey(sample.weights), names, folds=folds)
