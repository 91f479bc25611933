"""Natural direct and indirect effects (Farbmacher, Huber, Lafférs, Langen and Spindler 2022)."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._types import Array, ColumnOption
from ..base.fits import Fits
from ..base.moment import MomentModel
from ..design.build import Design
from ..design.formula.roles import Roles
from ..design.sample import Sample
from ..errors import OverlapWarning, between
from ..inference.estimate import Estimate
from ..nuisance.declaration import Nuisance
from ..nuisance.fitted import Fitted
from ..record.findings import Findings
from .balance import BalanceResults
from .index import beside_controls
from .mediators import Mediators, check_mediators, read_mediators
from .overlap import clip_propensity, count_clipped, describe_overlap


class MediationResults(BalanceResults):
    """Results of :class:`Mediation`."""


class Mediation(MomentModel):
    r"""Total, natural direct and natural indirect effects of a binary treatment.

    The formula is ``y ~ d | controls``, with d 0/1. The parameters are ``total``, ``direct`` and
    ``indirect``, and the last two add up to the first in each split.

    Read more in the :doc:`user guide </guide/mediation>`.

    Parameters
    ----------
    mediators : str, list or array
        Numeric columns, as in ``"m1 + m2"`` or ``["m1", "m2"]``, or their values. The indirect
        effect runs through all of them together.
    trim : float
        Propensity scores are clipped to ``[trim, 1 - trim]``, and no weight exceeds ``1 / trim``.

    See Also
    --------
    dml_ustat.formula.api.mediation : Build this model from a formula.
    dml_ustat.ATE : The total effect alone, under weaker assumptions.

    Notes
    -----
    The direct effect is :math:`E[Y(1, M(0)) - Y(0, M(0))]` and the indirect effect is
    :math:`E[Y(1, M(1)) - Y(1, M(0))]`. They are identified under sequential ignorability: the
    treatment is unconfounded given :math:`X`, the mediators are given :math:`D` and :math:`X`, and
    the treatment affects no confounder of mediator and outcome. The means of :math:`Y(0)` and
    :math:`Y(1)` have AIPW scores. That of :math:`Y(1, M(0))` has the multiply robust score

    .. math::

        \frac{D (1 - q)}{q (1 - p)} (Y - \mu) + \frac{1 - D}{1 - p} (\mu - \omega) + \omega.

    The nuisances are ``propensity``, :math:`p = P(D = 1 \mid X)`; ``mediator_propensity``,
    :math:`q = P(D = 1 \mid M, X)`; ``mediator_outcome``, :math:`\mu = E[Y \mid D = 1, M, X]`;
    ``cross_world``, :math:`\omega = E[\mu \mid D = 0, X]`; ``outcome1``,
    :math:`E[\mu \mid D = 1, X]`; and ``outcome0``, :math:`E[Y \mid D = 0, X]`.

    References
    ----------
    - Farbmacher, H., M. Huber, L. Lafférs, H. Langen and M. Spindler (2022). Causal mediation
      analysis with double machine learning. *Econometrics Journal* 25, 277-300.
      https://doi.org/10.1093/ectj/utac003

    Examples
    --------
    >>> import dml_ustat.formula.api as dml
    >>> from dml_ustat import datasets
    >>> data = datasets.load("card")
    >>> model = dml.mediation("lwage ~ nearc4 | age + black + south66", data, mediators="educ")
    >>> results = model.fit("linear", n_rep=1)
    >>> print(f"{results.params['indirect']:.3f} ({results.bse['indirect']:.3f})")
    0.022 (0.004)
    """

    summary_title = "Natural direct and indirect effects"
    formula_roles = Roles(treatment=True, instrument=False, controls=True, binary=("treatment",))
    param_names = ["total", "direct", "indirect"]
    results_class = MediationResults

    def __init__(
        self, *args: Any, mediators: Mediators = None, trim: float = 0.01, **kwargs: Any
    ) -> None:
        self.mediators = read_mediators(mediators)
        self.trim = between("trim", trim, 0, 0.5, closed=True)
        super().__init__(*args, **kwargs)

    def option_columns(self) -> dict[str, ColumnOption]:
        return self.mediators

    def read_design(self, design: Design) -> None:
        check_mediators(design, self.mediators)

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        y, d = sample.outcome, sample.treatment[:, 0]
        mediators = np.column_stack([sample.extra[option] for option in self.mediators])
        features, terms = beside_controls(sample, mediators)
        # Both arms average one regression, so that its errors cancel in the indirect effect.
        averages = {
            name: Nuisance(_regression, rows=d == arm, depends="mediator_outcome", use="robust")
            for name, arm in (("outcome1", 1), ("cross_world", 0))
        }
        return {
            "propensity": Nuisance(d, use="plain"),
            "mediator_propensity": Nuisance(d, features, terms=terms, use="plain"),
            "mediator_outcome": Nuisance(y, features, terms=terms, rows=d == 1, use="robust"),
            "outcome0": Nuisance(y, rows=d == 0, use="robust"),
            **averages,
        }

    def _inverse_weight(self, fitted: Fitted) -> Array:
        """Return ``p f(m | 1, x) / f(m | 0, x)``, which by Bayes' rule needs no density."""
        p, q = fitted["propensity"], clip_propensity(fitted["mediator_propensity"], 0)
        return (1 - clip_propensity(p, self.trim)) * q / (1 - q)

    def moment(self, params: Array, sample: Sample, fitted: Fitted) -> Array:
        y, d = sample.outcome, sample.treatment[:, 0]
        p = clip_propensity(fitted["propensity"], self.trim)
        mu, omega = fitted["mediator_outcome"], fitted["cross_world"]
        weight = d / self._inverse_weight(fitted).clip(self.trim)
        y00 = fitted["outcome0"] + (1 - d) / (1 - p) * (y - fitted["outcome0"])
        y11 = fitted["outcome1"] + d / p * (y - fitted["outcome1"])
        y10 = omega + (1 - d) / (1 - p) * (mu - omega) + weight * (y - mu)
        return np.column_stack([y11 - y00, y10 - y00, y11 - y10]) - params

    def diagnose_fit(self, sample: Sample, fits: Fits[Estimate]) -> Findings:
        findings = super().diagnose_fit(sample, fits)
        name, d = sample.treatment_names[0], sample.treatment[:, 0]
        findings.facts["Mediators"] = ", ".join(sample.layout.design[m] for m in self.mediators)
        describe_overlap(sample, fits, findings, name=name, arm=d, trim=self.trim)
        inverse = np.column_stack([self._inverse_weight(fitted) for fitted in fits])
        clipped, worrying = count_clipped(inverse, self.trim)
        if worrying:
            findings.warn(
                f"{clipped:,} of {sample.nobs:,} observations have values of the mediators that "
                f"hardly occur with {name} = 1, given the controls, so their weights were clipped "
                f"at trim={self.trim:g}. The direct and indirect effects extrapolate there, and "
                "their intervals may be too short. The total effect does not use these weights.",
                OverlapWarning,
            )
        return findings


def _regression(sample: Sample, fitted: Fitted) -> Array:
    return fitted["mediator_outcome"]
