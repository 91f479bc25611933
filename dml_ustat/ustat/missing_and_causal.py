"""U-statistics of missing and of counterfactual outcomes (Escanciano and Terschuur 2025, M)."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._types import ColumnOption
from ..base.fits import Fits
from ..design.build import Design
from ..design.formula.roles import Roles, check_binary
from ..design.sample import Sample
from ..effects import BalanceResults
from ..errors import OptionError
from ..inference.estimate import Estimate
from ..record.findings import Findings
from .incomplete import SUMS, Incomplete


class MissingUStatisticResults(BalanceResults):
    """Results of :class:`MissingUStatistic`."""


class CausalUStatisticResults(BalanceResults):
    """Results of :class:`CausalUStatistic`."""


class MissingUStatistic(Incomplete):
    """A U-statistic of an outcome that is missing at random given the predictors.

    The formula is ``income ~ predictors``; rows with a missing outcome stay in the sample. The
    estimate is consistent if either the ``propensity`` of being observed or the outcome's
    distribution is right. The latter comes from the nuisances ``outcome`` and ``spread``.

    Parameters
    ----------
    kernel : {"gini", "gmd", "kendall"} or callable
        The Gini, the mean difference, Kendall's tau-a, or ``kernel(y_i, y_j)`` on arrays, which
        is ``kernel(y_i, y_j, x_i, x_j)`` if `against` is given.
    against : str or array, optional
        The other variable of Kendall's tau. It is added to the predictors.
    trim : float
        Propensities below this are raised to it.
    partners : "auto", "all" or int
        Sampled partners per row for your own kernel; "auto" is 100.

    Examples
    --------
    >>> data = datasets.load("mroz")
    >>> results = dml.missing_ustat("wage ~ educ + age + kidslt6", data).fit()
    """

    summary_title = "U-statistic with outcomes missing at random"
    formula_roles = Roles(
        example="income ~ x1 + x2",
        treatment=False,
        instrument=False,
        controls=True,
        outcome="optional",
    )
    results_class = MissingUStatisticResults
    _kernels = ("gini", "gmd", "kendall")
    _arm_name = "observed"

    def read_design(self, design: Design) -> None:
        super().read_design(design)
        self._arm = 1.0 - np.isnan(self.sample.outcome)
        self._wanted = np.ones(self.sample.nobs)
        self._suffixes = {1: ""}

    def diagnose_fit(self, sample: Sample, fits: Fits[Estimate]) -> Findings:
        findings = super().diagnose_fit(sample, fits)
        findings.facts = {"Outcomes observed": f"{int(self._arm.sum()):,}", **findings.facts}
        return findings


class CausalUStatistic(Incomplete):
    """A U-statistic of the outcomes that a treatment policy would bring about.

    The formula is ``y ~ d | controls``, with d 0/1. The nuisances are ``propensity`` and, for
    each arm that the policy uses, ``outcome0`` and ``spread0`` or ``outcome1`` and ``spread1``.
    Every kernel but "iop" is doubly robust.

    Parameters
    ----------
    kernel : {"gini", "gmd", "kendall", "wilcoxon", "iop"} or callable
        As in :class:`MissingUStatistic`. "wilcoxon" is ``P(Y_i(1) > Y_j(0))`` for two
        independent people, ties counting half, and takes no policy. "iop" is the Gini of the
        mean outcome given the controls.
    policy : 0, 1, str, array or callable
        Who is treated: no one, everyone (the default), a 0/1 column, or a function of the data
        that gives one. It is added to the controls.
    two_arms : bool
        Call your own kernel as ``kernel(y_i(1), y_j(0))``, with the treated outcome of one person
        and the untreated outcome of another. It need not be symmetric, and takes no policy.
    against : str or array, optional
        The other variable of Kendall's tau. It is added to the controls.
    trim : float
        Propensities below this are raised to it.
    partners : "auto", "all" or int
        Sampled partners per row for your own kernel; "auto" is 100.

    Examples
    --------
    >>> data = datasets.load("wage2")
    >>> results = dml.causal_ustat("wage ~ urban | educ + IQ", data, kernel="wilcoxon").fit()
    """

    summary_title = "Causal U-statistic"
    formula_roles = Roles(
        example="y ~ d | x1 + x2",
        treatment=True,
        instrument=False,
        controls=True,
        binary=("treatment",),
    )
    results_class = CausalUStatisticResults
    _kernels = tuple(SUMS)

    def __init__(
        self, *args: Any, policy: Any = None, two_arms: bool = False, **kwargs: Any
    ) -> None:
        self.policy, self.two_arms = policy, bool(two_arms)
        if two_arms and (policy is not None or not callable(kwargs.get("kernel"))):
            raise OptionError("two_arms=True needs a function in kernel=, and takes no policy.")
        if two_arms:
            self._kernel_arms = ("1", "0")
        self._uniform = policy is None or isinstance(policy, int | float | np.number | np.bool_)
        if policy is not None and kwargs.get("kernel") == "wilcoxon":
            raise OptionError("kernel='wilcoxon' compares the two arms, so it takes no policy.")
        if self._uniform and policy not in (None, 0, 1):
            raise OptionError(f"policy must be 0, 1, a column or a function; got {policy!r}.")
        super().__init__(*args, **kwargs)

    def option_columns(self) -> dict[str, ColumnOption]:
        return {**super().option_columns(), "policy": None if self._uniform else self.policy}

    def read_design(self, design: Design) -> None:
        super().read_design(design)
        self._arm, self._arm_name = self.sample.treatment[:, 0], self.sample.treatment_names[0]
        if self._uniform:
            treats_everyone = self.policy != 0
            wanted = np.full(self.sample.nobs, treats_everyone)
        else:
            wanted = self.sample.extra["policy"]
        if np.ptp(wanted.astype(float)) or wanted[0] not in (0, 1):
            check_binary("policy", design.names["policy"], wanted)
        compares_arms = self.two_arms or self.kernel == "wilcoxon"
        self._wanted = None if compares_arms else wanted.astype(float)
        self._suffixes = {a: str(a) for a in (0, 1) if self._wanted is None or a in self._wanted}

    def diagnose_fit(self, sample: Sample, fits: Fits[Estimate]) -> Findings:
        findings = super().diagnose_fit(sample, fits)
        if self._wanted is not None:
            share = sample.survey.mean(self._wanted)
            findings.facts = {"Treated by the policy": f"{share:.1%}", **findings.facts}
        return findings
