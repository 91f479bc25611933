"""The base for an effect that has a Riesz representer, and so a bound on omitted-variable bias."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..base.fits import Fits
from ..base.moment import MomentModel
from ..base.results import Results
from ..base.specification import written_for
from ..design.sample import Sample
from ..errors import OptionError, between, suggest
from ..inference.estimate import Estimate, join
from ..inference.resolve import solved_again
from ..nuisance.fitted import Fitted, as_rows
from ..record.details import Detail, Shape, saved_name
from ..record.findings import Findings
from .sensitivity import Bias, Sensitivity, Strength

_USUAL_SHARE = 0.03
# Controls, which are left out together; or several such sets by name.
Benchmark = str | Sequence[str] | dict[str, str | Sequence[str]] | None


class Representer(NamedTuple):
    """What ``riesz_representer`` returns.

    Attributes
    ----------
    values : array, shape (n,) or (n, p)
        For each parameter, the weights that turn the outcome's regression into it.
    residuals : array, shape (n,)
        The outcome less its regression on treatment and controls.
    functional : array, optional
        The parameter's own functional of the representer, row by row, shaped like `values`. With
        it, their second moment is debiased.
    """

    values: ArrayLike
    residuals: ArrayLike
    functional: ArrayLike | None = None


@dataclass(frozen=True)
class BiasScale(Detail):
    """By split, the mean square of the residuals and of each representer.

    `covs` is the covariance of the parameters followed by the roots of those two's products.
    """

    noise: Array
    second_moments: Array
    covs: Array

    def fits(self, shape: Shape) -> bool:
        splits, width = shape.splits, shape.params
        sizes = self.noise.shape, self.second_moments.shape, self.covs.shape
        return sizes == ((splits,), (splits, width), (splits, 2 * width, 2 * width))


def _one_split(found: Representer, estimate: Estimate, sample: Sample) -> tuple[Array, ...]:
    survey, n = sample.survey, sample.nobs
    squares = as_rows("The residuals of a Representer", found.residuals, n).reshape(n, 1) ** 2
    moments = as_rows("The values of a Representer", found.values, n).reshape(n, -1) ** 2
    if found.functional is not None:
        debiased = 2 * np.reshape(found.functional, moments.shape) - moments
        moments = np.where(survey.mean(debiased) > 0, debiased, moments)  # not so under bad overlap
    noise, second = survey.mean(squares), survey.mean(moments)
    scale = np.sqrt(noise * second)
    influence = (noise * (moments - second) + second * (squares - noise)) / (2 * scale + 1e-300)
    bound = solved_again(Estimate(estimate.names, scale, influence), survey, None)
    return noise[0], second, join([estimate, bound]).cov(survey)


def bias_scale(model: RieszModel, fits: Fits[Estimate]) -> BiasScale | None:
    """Measure what the bound needs, if the model has a representer for its moment."""
    hooks = ["moment", *["report_params"] * fits.transformed]
    if not all(written_for(model, "riesz_representer", hook) for hook in hooks):
        return None
    parts = []
    for fitted, estimate in zip(fits, fits.estimates, strict=True):
        found = model.riesz_representer(estimate.params, fits.sample, fitted)
        if found is None:
            return None
        parts.append(_one_split(found, estimate, fits.sample))
    return BiasScale(*map(np.array, zip(*parts, strict=True)))


class SensitivityResults(Results):
    """Results whose bias from omitted confounders can be bounded."""

    def sensitivity(
        self,
        cf_y: float | None = None,
        cf_d: float | None = None,
        rho: float = 1.0,
        *,
        benchmark: Benchmark = None,
        alpha: float = 0.05,
    ) -> Sensitivity:
        """Bound the effect under omitted confounders of a given strength.

        Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis (2022).

        Parameters
        ----------
        cf_y, cf_d : float, optional
            The shares that they would explain of the outcome's residual variance, and of the
            representer's second moment; for PLR, that of the treatment's residual variance. Each is
            in [0, 1), and by default that of the strongest benchmark, or else 0.03.
        rho : float
            The correlation of their two effects. 1 is the worst case.
        benchmark : str, list or dict, optional
            Controls whose strength to measure, by fitting again without them on the same folds. A
            list is left out together, and a dict names several such lists.
        alpha : float
            The probability that each one-sided confidence limit misses its bound.

        Returns
        -------
        Sensitivity
        """
        shares = {"cf_y": cf_y, "cf_d": cf_d}
        given = {k: between(k, v, 0, 1, closed=True) for k, v in shares.items() if v is not None}
        rho = 1.0 if rho == 1 else between("rho", rho, -1, 1, closed=True)
        alpha = between("alpha", alpha, 0, 0.5)
        columns = self._benchmark_columns(benchmark)
        scale = self._bias_scale()
        marks = {label: self._strength_of(used, scale) for label, used in columns.items()}
        usual = Strength.even(_USUAL_SHARE, len(self._names), rho)
        strength = Strength.strongest(list(marks.values())) if marks else usual
        fixed = {name: np.full(len(self._names), share) for name, share in given.items()}
        return Sensitivity(
            self._bias(scale, alpha),
            replace(strength, rho=usual.rho, **fixed),
            marks,
            cautions=self.cautions,
        )

    def _bias_scale(self) -> BiasScale:
        if self.has_detail(BiasScale):
            return self.detail(BiasScale)
        plan, model = self._live("sensitivity").plan, self.model
        wanted = [name for name, own in model.nuisances(model.sample).items() if own.optional]
        if self.folds is None and (absent := [name for name in wanted if name not in plan.given]):
            raise OptionError(
                f"sensitivity() needs {absent[0]!r} too. Pass its predictions to fit(), or folds."
            )
        if (scale := bias_scale(model, self._replayed("sensitivity", optional=True))) is None:
            raise OptionError(
                f"{type(model).__name__} has no Riesz representer for its moment and parameters. "
                "Use the usual score, or in a subclass define riesz_representer()."
            )
        self.record.details[saved_name(BiasScale)] = scale  # so that it is saved too
        return scale

    def _bias(self, scale: BiasScale, alpha: float) -> Bias:
        covs, width = scale.covs.copy(), len(self._names)
        # A two-way covariance depends on what stands beside the parameters; keep their own.
        own, joint = (np.diagonal(c, axis1=1, axis2=2)[:, :width] for c in (self._covs, covs))
        stretch = np.ones(covs.shape[:2])
        stretch[:, :width] = np.sqrt(own / np.where(joint > 0, joint, 1.0))
        covs *= stretch[:, :, None] * stretch[:, None, :]
        return Bias(
            names=self._names,
            params=self.record.main.params,
            scales=np.sqrt(scale.noise[:, None] * scale.second_moments),
            covs=covs,
            how=self.record.settings.aggregate,
            alpha=alpha,
            df=self.param_df()[0],
        )

    def _benchmark_columns(self, benchmark: Benchmark) -> dict[str, Array]:
        """Mark the control columns of each benchmark."""
        if benchmark is None:
            return {}
        live = self._live("sensitivity")
        sets = benchmark if isinstance(benchmark, dict) else {"": benchmark}
        controls, found = live.controls, {}
        for label, listed in sets.items():
            names = [listed] if isinstance(listed, str) else list(listed)
            for name in names or [""]:
                if not controls.using(name).any():
                    hint = suggest(name, controls.variables)
                    raise OptionError(f"benchmark names no control {name!r}. {hint}")
            found[label or " + ".join(names)] = np.any([controls.using(n) for n in names], axis=0)
        if live.plan.given:
            raise OptionError(
                "benchmark= fits the learners again without some controls, which given predictions "
                "cannot do. Fit with a learner."
            )
        return found

    def _strength_of(self, used: Array, long: BiasScale) -> Strength:
        """Return what some control columns add to the fit of the outcome and the representer."""
        live = self._live("sensitivity")
        fits = live.refit(replace(live.plan, optional=True), ~used)
        short = cast(BiasScale, bias_scale(self.model, fits))
        noise_gain = (short.noise - long.noise)[:, None].clip(0)
        moment_gain = (long.second_moments - short.second_moments).clip(0)
        change = np.array([e.params for e in fits.estimates]) - self.record.main.params
        rho = (change / (np.sqrt(noise_gain * moment_gain) + 1e-300)).clip(-1, 1)
        cf_y = np.broadcast_to(noise_gain / long.noise[:, None], rho.shape)
        gains = cf_y.clip(max=1), (moment_gain / short.second_moments).clip(max=1), rho
        return Strength(*(np.median(gain, axis=0) for gain in gains))


class RieszModel(MomentModel):
    """A moment model whose parameters are linear in the outcome's regression.

    A subclass also gives :meth:`riesz_representer`, and its results then have ``sensitivity``.
    """

    results_class: ClassVar[type[Results]] = SensitivityResults

    def riesz_representer(
        self, params: Array, sample: Sample, fitted: Fitted
    ) -> Representer | None:
        """Give the Riesz representer and the outcome's residual.

        Parameters
        ----------
        params, sample, fitted
            As in :meth:`moment`, at the estimate.

        Returns
        -------
        Representer or None
            A subclass that changes the moment does not inherit it.
        """
        return None

    def diagnose_fit(self, sample: Sample, fits: Fits[Estimate]) -> Findings:
        findings = super().diagnose_fit(sample, fits)
        if scale := bias_scale(self, fits):
            findings.keep(scale)
        return findings
