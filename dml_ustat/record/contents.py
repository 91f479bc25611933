"""The Record: all that a fit produced, as plain data. Results read nothing else."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from .._types import Array
from ..inference.estimate import Stacked
from ..inference.sampling import Sampling
from ..report.description import Presentation, Settings
from .details import Shape

_FEW_CLUSTERS = 30  # the usual rule of thumb for normal critical values


@dataclass(frozen=True, kw_only=True)
class Record:
    """`details` holds a Detail by its saved name, or its plain fields if its class is unknown."""

    main: Stacked
    survey: Sampling
    index: Any  # a pandas Index
    settings: Settings
    presentation: Presentation
    details: dict[str, Any] = field(default_factory=dict)
    folds: Array | None = None
    predictions: dict[str, Array] = field(default_factory=dict)

    @property
    def shape(self) -> Shape:
        """The numbers of splits, rows and parameters."""
        return Shape(len(self.main.params), len(self.index), len(self.main.names))

    @property
    def cautions(self) -> list[str]:
        """The doubts about the estimate."""
        cluster, found = self.survey.cluster, list(self.presentation.cautions)
        normal = not self.survey.use_t  # as in files of earlier releases
        if cluster is not None and normal and (count := cluster.max() + 1) < _FEW_CLUSTERS:
            found.append(f"With {count} clusters, normal intervals are likely too short.")
        return found

    def describe_errors(self) -> str:
        """Say how the standard errors were computed, to follow "Standard errors are"."""
        survey, columns = self.survey, self.settings.design
        if survey.published is not None:
            return f"from {survey.name}"
        ways = [columns[way] for way in ("cluster", "second cluster") if way in columns]
        text = f"clustered by {' and '.join(ways)}" if ways else "robust"
        if survey.strata is not None:
            text += f" and stratified by {columns['strata']}"
        return text + " (jackknife)" * bool(survey.frame and survey.frame.jackknife)

    def design_facts(self) -> dict[str, str]:
        """Return the summary's lines on how the rows were sampled."""
        survey, columns = self.survey, self.settings.design
        facts = {"Covariance type": survey.name}
        if "weights" in columns:
            facts["Weights"] = columns["weights"]
        if survey.cluster is not None:
            facts["Clusters"] = f"{survey.cluster.max() + 1:,} ({columns['cluster']})"
        if (second := survey.second_cluster) is not None:
            facts["Second clusters"] = f"{second.max() + 1:,} ({columns['second cluster']})"
            if side := self.settings.n_folds:
                facts["Folds"] = f"{side} by {side}"
        if survey.strata is not None:
            facts["Strata"] = f"{survey.strata.max() + 1:,} ({columns['strata']})"
        if (frame := survey.frame) is not None:
            if absent := int(frame.units.sum()) - survey.count:
                facts["PSUs with no observation"] = f"{absent:,}"
            if frame.outside:
                facts["Rows outside the design"] = f"{frame.outside:,}"
            if frame.fractions.any():
                facts["Sampling fraction"] = f"up to {frame.fractions.max():.1%}"
            if alone := int((frame.units == 1).sum()):
                facts["Strata of one unit"] = f"{alone:,}" + f" ({frame.lonely})" * (
                    frame.lonely != "raise"
                )
        return facts
