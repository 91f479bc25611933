"""What the inequality indices share: their nuisance, and the share of the total."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._types import Array
from ..base.fits import Fits
from ..base.model import Model
from ..design.build import Design
from ..design.formula.roles import Roles
from ..design.sample import Sample
from ..errors import DataError
from ..inference.estimate import Estimate, join
from ..nuisance.declaration import Nuisance
from ..record.details import Outcome
from ..record.findings import Findings
from ..record.plug_in import describe_plug_in
from .circumstances import InequalityResults
from .ranking import scored_outcome


def with_ratio(iop: Estimate, total: Estimate) -> Estimate:
    """Return iop, total and their ratio."""
    both = join([iop, total])
    a, b = both.params
    gradient = [[1, 0], [0, 1], [1 / b, -a / b**2]]

    def with_share(params: Array) -> Array:
        return np.append(params, params[0] / params[1])

    return both.delta(InequalityIndex.param_names, with_share(both.params), gradient, with_share)


class InequalityIndex(Model):
    """An index of the conditional mean of the outcome, beside that of the outcome itself."""

    param_names: Sequence[str] = ("iop", "total", "relative")
    formula_roles = Roles(
        example="income ~ circumstance1 + circumstance2",
        treatment=False,
        instrument=False,
        controls=True,
    )
    results_class = InequalityResults

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        return scored_outcome(sample)

    def read_design(self, design: Design) -> None:
        self._with_margins = design.with_margins()
        y, name = self.sample.outcome, self.endog_names
        if (mean := self.sample.survey.mean(y)) <= 0:
            raise DataError(
                f"The mean of {name!r} is {mean:.4g}, and an inequality index needs a positive "
                "mean. Use the outcome in levels, not in logs or centred."
            )

    def _separable(self) -> Sample:
        """Return the sample, coded so that any circumstance's columns can be dropped."""
        if self._with_margins is None:
            return self.sample
        controls, columns = self._with_margins
        layout = replace(self.sample.layout, controls=columns)
        return replace(self.sample, controls=controls, layout=layout)

    def diagnose_fit(self, sample: Sample, fits: Fits[Estimate]) -> Findings:
        findings = super().diagnose_fit(sample, fits)
        findings.keep(Outcome(sample.outcome))
        return findings


def describe_plug_in_index(
    iops: Sequence[Estimate], sample: Sample, fits: Fits[Estimate], findings: Findings
) -> None:
    """Report the index of the in-sample predictions, with the total and their ratio."""
    if fits.transformed:
        return
    total = fits.estimates[0].contrast(["total"], [[0, 1, 0]])
    describe_plug_in([with_ratio(iop, total) for iop in iops], sample.survey, findings)
