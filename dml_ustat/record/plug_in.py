"""The estimate without debiasing, which results show for comparison."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..inference.estimate import Estimate
from ..inference.sampling import Sampling
from .details import Detail, Shape
from .findings import Findings


@dataclass(frozen=True)
class PlugInErrors(Detail):
    """The plug-in's standard errors, which take its first step as known."""

    values: Array

    def fits(self, shape: Shape) -> bool:
        """Whether there is one for each parameter."""
        return self.values.shape == (shape.params,)


def describe_plug_in(estimates: Sequence[Estimate], survey: Sampling, findings: Findings) -> None:
    """Report the median of some plug-in estimates, and of their standard errors."""
    errors = [np.sqrt(np.diag(estimate.cov(survey))) for estimate in estimates]
    findings.beside["plug-in"] = np.median([e.params for e in estimates], axis=0).tolist()
    findings.keep(PlugInErrors(np.median(errors, axis=0)))
