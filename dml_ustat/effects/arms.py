"""Estimates for each arm of a treatment, beside their difference."""

from __future__ import annotations

from dataclasses import dataclass

from ..base.results import Results
from ..inference.estimate import Stacked
from ..record.details import Detail, Shape
from ..record.validation import estimates_fit
from .balance import BalanceResults


@dataclass(frozen=True)
class Arms(Detail):
    """The estimates of each arm, the untreated or the base first."""

    estimates: Stacked

    def fits(self, shape: Shape) -> bool:
        return estimates_fit(self.estimates, shape)


class PotentialOutcomeResults(BalanceResults):
    """Results that also estimate each arm."""

    required_details = (Arms,)

    def potential_outcomes(self) -> Results:
        """Return the estimates for each arm, with joint covariance.

        Returns
        -------
        Results
        """
        return self.derive("Potential outcomes", self.detail(Arms).estimates.splits())
