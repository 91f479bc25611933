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
    r"""A U-statistic, such as the Gini, of an outcome that is missing at random.

    The formula is ``income ~ predictors``. Observations with a missing outcome stay in the sample.

    Read more in the :doc:`user guide </guide/u-statistics>`.

    Parameters
    ----------
    kernel : {"gini", "gmd", "kendall"} or callable
        The Gini, the mean difference, Kendall's tau-a, or ``kernel(y_i, y_j)`` on arrays, which is
        ``kernel(y_i, y_j, x_i, x_j)`` if `against` is given.
    against : str or array, optional
        The other variable of Kendall's tau. It is added to the predictors.
    trim : float
        Propensity scores below this are raised to it.
    pairs : {"auto", "within", "pooled"}
        As in :class:`~dml_ustat.PairModel`, but without "all".
    partners : "auto", "all" or int
        Sampled partners per observation for your own kernel; "auto" is 100.

    See Also
    --------
    dml_ustat.formula.api.missing_ustat : Build this model from a formula.
    dml_ustat.CausalUStatistic : The same statistics under a treatment policy.

    Notes
    -----
    The estimand is :math:`\theta = E[k(Y_i, Y_j)]`, for the Gini divided by :math:`2 E[Y]`. With
    :math:`R` the indicator of an observed outcome, it is identified if :math:`Y \perp R \mid X` and
    :math:`p(X) = P(R = 1 \mid X) > 0`. The score averages the kernel over each observation's AIPW
    mixture of its own outcome and the fitted distribution :math:`F`:

    .. math::

        \psi_{ij} = \iint k \, dF_i \, dF_j - \theta, \qquad F_i = \frac{R_i}{p(X_i)} \delta_{Y_i}
        + \left(1 - \frac{R_i}{p(X_i)}\right) F(\cdot \mid X_i).

    It is doubly robust: consistent if either the propensity score (the nuisance ``propensity``) or
    :math:`F` (from ``outcome`` and ``spread``) is right.

    References
    ----------
    - Escanciano, J. C. and J. R. Terschuur (2025). Debiased machine learning U-statistics.
      arXiv:2206.05235, version of 9 October 2025, appendix M.1.

    Examples
    --------
    >>> import dml_ustat.formula.api as dml
    >>> from dml_ustat import datasets
    >>> data = datasets.load("mroz")
    >>> model = dml.missing_ustat("wage ~ educ + age + kidslt6", data)
    >>> results = model.fit("linear", n_rep=1)
    >>> print(f"{results.params['gini']:.2f} ({results.bse['gini']:.2f})")
    0.36 (0.02)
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
    r"""A U-statistic of the potential outcomes under a treatment policy.

    The formula is ``y ~ d | controls``, with d 0/1.

    Read more in the :doc:`user guide </guide/u-statistics>`.

    Parameters
    ----------
    kernel : {"gini", "gmd", "kendall", "wilcoxon", "iop"} or callable
        As in :class:`~dml_ustat.MissingUStatistic`. "wilcoxon" is ``P(Y_i(1) > Y_j(0))`` for two
        independent units, ties counting half, and takes no policy. "iop" is the Gini of the mean
        outcome given the controls.
    policy : 0, 1, str, array or callable
        Who is treated: no one, everyone (the default), a 0/1 column, or a function of the data that
        gives one. It is added to the controls.
    two_arms : bool
        Call your own kernel as ``kernel(y_i(1), y_j(0))``, with the treated outcome of one unit and
        the untreated outcome of another. It need not be symmetric, and takes no policy.
    against : str or array, optional
        The other variable of Kendall's tau. It is added to the controls.
    trim : float
        An arm's propensity scores below this are raised to it.
    pairs : {"auto", "within", "pooled"}
        As in :class:`~dml_ustat.PairModel`, but without "all".
    partners : "auto", "all" or int
        Sampled partners per observation for your own kernel; "auto" is 100.

    See Also
    --------
    dml_ustat.formula.api.causal_ustat : Build this model from a formula.
    dml_ustat.MissingUStatistic : The same statistics of an outcome that is missing at random.

    Notes
    -----
    The estimand is :math:`\theta = E[k(Y_i(\pi_i), Y_j(\pi_j))]` under the policy :math:`\pi`, for
    a Gini divided by twice the mean. It is identified under unconfoundedness and overlap. With
    :math:`F` the fitted distribution of the outcome in the policy's arm, the AIPW score is

    .. math::

        \psi_{ij} = \iint k \, dF_i \, dF_j - \theta, \qquad F_i = a_i \delta_{Y_i} + (1
        - a_i) F(\cdot \mid X_i), \qquad a_i = \frac{1\{D_i = \pi_i\}}{P(D = \pi_i \mid X_i)}.

    The nuisances are ``propensity``, the propensity score, and for each arm in use ``outcome0`` and
    ``spread0``, or ``outcome1`` and ``spread1``. Every kernel is doubly robust but "iop", which
    needs a consistent outcome regression.

    References
    ----------
    - Escanciano, J. C. and J. R. Terschuur (2025). Debiased machine learning U-statistics.
      arXiv:2206.05235, version of 9 October 2025, appendix M.2.

    Examples
    --------
    >>> import dml_ustat.formula.api as dml
    >>> from dml_ustat import datasets
    >>> data = datasets.load("wage2")
    >>> model = dml.causal_ustat("wage ~ urban | educ + IQ", data, kernel="wilcoxon")
    >>> results = model.fit("linear", n_rep=1)
    >>> print(f"{results.params['wilcoxon']:.2f} ({results.bse['wilcoxon']:.2f})")
    0.63 (0.02)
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
