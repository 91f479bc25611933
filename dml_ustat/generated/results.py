"""The solutions and results of the generated-regressor models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ..base.results import Results
from ..inference.estimate import Estimate, Stacked
from ..record.details import Detail, Shape
from ..record.findings import Findings
from ..record.validation import estimates_fit
from .second_step import Averaged


@dataclass(frozen=True)
class GeneratedSolution(Estimate):
    """One split's solution, with the second steps that served each fold.

    The three-step one also has the `plain` DML and `plug_in` solutions, and the number of folds
    whose first step was `recalibrated`.
    """

    second_steps: Sequence[Averaged]
    plain: GeneratedSolution | None = None
    plug_in: GeneratedSolution | None = None
    recalibrated: int = 0
    second_learners: Mapping[str, str] = field(default_factory=dict)  # their labels


@dataclass(frozen=True)
class PlainDML(Detail):
    """The estimates without the first-step correction."""

    estimates: Stacked

    def fits(self, shape: Shape) -> bool:
        return estimates_fit(self.estimates, shape)


class GeneratedResults(Results):
    """Results of a :class:`GeneratedModel`."""

    required_details = (PlainDML,)

    def plain_dml(self) -> Results:
        """Return the DML results that treat the generated regressors as known, for comparison.

        Returns
        -------
        Results
        """
        findings = Findings(quantity=self.record.presentation.quantity)
        estimates = self.detail(PlainDML).estimates.splits()
        return self.derive("Plain DML, without the first-step correction", estimates, findings)
