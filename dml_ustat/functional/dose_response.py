"""The mean potential outcome on a grid of doses."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..base.fits import Fits
from ..base.results import Results
from ..design.build import Design
from ..design.formula.roles import Roles
from ..design.sample import Sample
from ..errors import DataError, OptionError, between, show
from ..inference.estimate import Estimate
from ..inference.leverage import effective_units
from ..nuisance.fitted import Fitted
from ..record.details import Curve
from ..record.findings import Findings
from ..report.numbers import plain
from .functional_model import FunctionalModel
from .local import LocalQuadratic
from .pairing import paired
from .support import check_continuous
from .terms import Regression, regressors_of

_DRAWS = 3  # of other observations' doses, for each observation
_KNOTS = 41  # quantiles of the dose, between which the plug-in curve is interpolated
_LEAST_WEIGHT = 0.05  # an estimate of a density ratio may be negative
_FARTHEST = 3  # bandwidths from a grid point to the nearest dose


class DoseResponseResults(Results):
    """Results of :class:`DoseResponse`. ``plot()`` draws the curve with its simultaneous band."""


class DoseResponse(FunctionalModel):
    r"""Dose-response curve: the mean potential outcome at several values of a treatment.

    The formula is ``y ~ d | controls``, with one continuous treatment.

    Read more in the :doc:`user guide </guide/functionals>`.

    Parameters
    ----------
    at : sequence of float, optional
        The doses; by default the treatment's deciles.
    bandwidth : float, optional
        Of the Gaussian kernel, in the treatment's unit. The default is Silverman's rule, 1.06 times
        the treatment's robust standard deviation times :math:`n^{-1/5}`.

    See Also
    --------
    dml_ustat.formula.api.dose_response : Build this model from a formula.
    dml_ustat.AverageDerivative : The mean slope, which is estimated more precisely.

    Notes
    -----
    If the treatment is unconfounded given the controls and every dose is possible at all of them,
    :math:`E[Y(t)] = m(t) = E[g(t, X)]` for the regression :math:`g`. The doubly robust score is

    .. math::

        \psi_t = g(t, X) - m(t) + L_t(D, X) \{m(D) + Y - g(D, X)\} - \theta_t,

    where :math:`L_t` are the weights of a local quadratic regression at :math:`t`, by the kernel
    times the stabilised weight :math:`f(D) / f(D \mid X)`. That is the nuisance ``representer``,
    and :math:`g` is ``outcome``. The estimate converges at the rate :math:`\sqrt{nh}`, and its
    smoothing bias is of order :math:`h^4`. Where smoothing moves :math:`m` by much against the
    standard error, that move is undone.

    References
    ----------
    - Kennedy, E. H., Z. Ma, M. D. McHugh and D. S. Small (2017). Non-parametric methods for doubly
      robust estimation of continuous treatment effects. *JRSS B* 79, 1229-1245.
    - Colangelo, K. and Y.-Y. Lee. Double debiased machine learning nonparametric inference with
      continuous treatments. arXiv:2004.03036.

    Examples
    --------
    >>> import dml_ustat.formula.api as dml
    >>> from dml_ustat import datasets
    >>> model = dml.dose_response("lwage ~ IQ | educ + exper", datasets.load("wage2"), at=[90, 115])
    >>> model.fit("linear", n_rep=1).params.round(1).to_dict()
    {'IQ=90': 6.7, 'IQ=115': 6.8}
    """

    summary_title = "Dose-response curve"
    formula_roles = Roles(example="y ~ d | x1 + x2", treatment=True, instrument=False)
    results_class = DoseResponseResults
    # Undersmoothing would add bends to the plug-in curve, which would pass for the curve's own.
    outcome_use = "plain"

    def __init__(
        self, *args: Any, at: ArrayLike | None = None, bandwidth: float | None = None, **kwargs: Any
    ) -> None:
        self._wishes = at, bandwidth
        super().__init__(*args, **kwargs)

    def read_design(self, design: Design) -> None:
        sample, (at, bandwidth) = self.sample, self._wishes
        if sample.treatment.shape[1] > 1:
            raise DataError(f"A curve needs one treatment; got {show(sample.treatment_names)}.")
        check_continuous(sample, "a dose-response curve")
        d, name = sample.treatment[:, 0], sample.treatment_names[0]
        spread = min(d.std(), np.ptp(np.quantile(d, [0.25, 0.75])) / 1.349 or np.inf)
        usual = 1.06 * spread * sample.nobs**-0.2
        self.bandwidth = usual if bandwidth is None else between("bandwidth", bandwidth, 0, np.inf)
        self.at = _read_grid(at, d, name, self.bandwidth)
        self._knots = np.unique(np.quantile(d, np.linspace(0, 1, _KNOTS), method="nearest"))
        self.param_names = [f"{name}={dose:.10g}" for dose in self.at]
        doses = paired(regressors_of(sample), sample.treatment, _DRAWS)[:, :, 0].T
        self.sample = replace(sample, extra=sample.extra | {"other doses": doses})

    def functional_names(self) -> list[str]:
        return ["the stabilised weights"]

    def functional(self, regression: Regression, sample: Sample) -> Array:
        """Give doses at random, which has the stabilised weight as its representer."""
        return np.mean([regression(doses) for doses in sample.extra["other doses"].T], axis=0)

    def _local(self, sample: Sample, fitted: Fitted, dose: float) -> LocalQuadratic:
        distance = (sample.treatment[:, 0] - dose) / self.bandwidth
        shares = sample.weights / sample.weights.sum()
        return LocalQuadratic(distance, fitted["representer"].clip(_LEAST_WEIGHT), shares)

    def moment(self, params: Array, sample: Sample, fitted: Fitted) -> Array:
        regression = Regression(sample, partial(self.regression_at, fitted))
        curve = [sample.survey.mean(regression(dose)) for dose in self._knots]
        plug_in = np.interp(sample.treatment[:, 0], self._knots, curve)
        residuals, columns = sample.outcome - fitted["outcome"], []
        for dose in self.at:
            local, own = self._local(sample, fitted, dose), regression(dose)
            correction, noise = local.fit(residuals)
            roughness = float(sample.survey.mean(own)) - local.fit(plug_in)[0]
            columns.append(own - _noise_in(roughness, noise, sample.weights) + correction + noise)
        return np.column_stack(columns) - params

    def moment_jacobian(self, sample: Sample, fitted: Fitted) -> Array:
        return -np.eye(len(self.at))

    def report_params(self, sample: Sample, fits: Fits[Estimate]) -> list[Estimate]:
        """Count only the observations near each dose as behind its standard error."""
        leverage = np.column_stack([self._local(sample, fits[0], t).smoother for t in self.at])
        units = effective_units(leverage, sample.survey)
        return [replace(solution, units=units) for solution in fits.solutions]

    def diagnose_fit(self, sample: Sample, fits: Fits[Estimate]) -> Findings:
        findings = super().diagnose_fit(sample, fits)
        findings.quantity = f"Mean of {self.endog_names}"
        findings.facts["Bandwidth"] = plain(self.bandwidth)
        findings.keep(Curve(self.at.tolist(), sample.treatment_names[0]))
        return findings


def _noise_in(roughness: float, influence: Array, weights: Array) -> float:
    """Return the part of what smoothing takes from the plug-in that is likely the learner's noise.

    What exceeds the standard error is more likely the curve's own shape.
    """
    variance = weights**2 @ influence**2 / weights.sum() ** 2
    return roughness * variance / (variance + roughness**2 + 1e-300)


def _read_grid(at: ArrayLike | None, d: Array, name: str, bandwidth: float) -> Array:
    if at is None:
        deciles = np.quantile(d, np.linspace(0.1, 0.9, 9), method="nearest")
        rounded = deciles.round(1 - int(np.floor(np.log10(bandwidth))))
        return np.unique(rounded.clip(d.min(), d.max()))
    try:
        grid = np.unique(np.asarray(at, float))
    except (TypeError, ValueError):
        grid = np.empty(0)
    if not grid.size or np.isnan(grid).any():
        raise OptionError(f"at must be one or more values of {name!r}; got {at!r}.")
    if (outside := grid[(grid < d.min()) | (grid > d.max())]).size:
        raise OptionError(
            f"at has {show(outside)}, outside the data: {name!r} runs from {d.min():g} to "
            f"{d.max():g}. Keep the grid within that range."
        )
    if lonely := [dose for dose in grid if np.abs(d - dose).min() > _FARTHEST * bandwidth]:
        raise OptionError(
            f"at has {show(lonely)}, but no observation has such a value of {name!r} within "
            f"{_FARTHEST} bandwidths of {bandwidth:.3g}. Move the point, or raise bandwidth."
        )
    return grid
