"""The base for the mean of a linear functional of the outcome's regression."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..base.fits import Fits
from ..base.plan import Plan
from ..base.results import Results
from ..base.specification import unknowns
from ..crossfit.step import Step, is_binary
from ..design.formula.roles import Roles
from ..design.sample import Sample
from ..effects import GroupResults, Representer, RieszModel, SensitivityResults
from ..errors import choice
from ..inference.estimate import Estimate
from ..learners.named import NAMED, Chosen
from ..nuisance.declaration import Nuisance
from ..nuisance.evaluation import NuisanceStore
from ..nuisance.fitted import Fitted
from ..nuisance.trial import trying
from ..record.findings import Findings
from ..report.numbers import plain
from .representer import METHODS, RieszLearner
from .support import check_range, check_representer
from .terms import Regression, Terms, evaluated, regressors_of, trace


class FunctionalResults(GroupResults, SensitivityResults):
    """Results of a :class:`~dml_ustat.FunctionalModel`."""


class FunctionalModel(RieszModel):
    r"""The mean of a linear functional of the regression of the outcome on treatment and controls.

    A subclass gives :meth:`functional`. With :math:`g` for the regression and :math:`\alpha` for
    the Riesz representer, the score is :math:`m(W, g) + \alpha (Y - g) - \theta` (Chernozhukov,
    Newey and Singh 2022). The nuisances are ``outcome`` and ``representer``. The learner of the
    latter is "dictionary", "lightgbm" or "auto", which adds trees to the dictionary if they lower
    the held-out Riesz loss. After ``fit("linear")`` it is "dictionary".

    Attributes
    ----------
    outcome_use : str
        The `use` of the outcome's :class:`~dml_ustat.Nuisance`, unless the treatment is binary.
        With "plain" in place of "robust", ``auto`` does not undersmooth it.
    """

    formula_roles = Roles(example="y ~ d | x1 + x2", instrument=False)
    results_class: ClassVar[type[Results]] = FunctionalResults
    outcome_use = "robust"

    def functional(self, regression: Regression, sample: Sample) -> ArrayLike:
        """Evaluate the functional, which must be linear in the regression.

        Parameters
        ----------
        regression : callable
            ``regression(treatment, controls)`` gives its value for each observation. Either
            argument defaults to the observation's own.
        sample : Sample

        Returns
        -------
        ndarray, shape (n,) or (n, p)
            A column for each of ``param_names``.
        """
        raise NotImplementedError(f"{type(self).__name__} must define functional().")

    def functional_names(self) -> Sequence[str]:
        """Return the names of the functional's columns; by default those of the parameters."""
        return unknowns(self)

    def _terms(self, sample: Sample) -> dict[str, Terms]:
        """Return each functional's terms, by the name of its representer."""
        names = self.functional_names()
        with trying("functional"):
            every = trace(self.functional, sample, names)
        labels = [f"representer[{name}]" for name in names] if len(names) > 1 else ["representer"]
        return dict(zip(labels, every, strict=True))

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        """Declare the regression and the representers, which a subclass need not do."""
        regressors = regressors_of(sample)
        if _has_arms(self.sample):
            found = {
                f"outcome{arm}": Nuisance(
                    sample.outcome, rows=regressors[:, 0] == arm, role="outcome"
                )
                for arm in (0, 1)
            }
        else:
            groups, use = _formula_terms(sample), self.outcome_use
            found = {"outcome": Nuisance(sample.outcome, regressors, terms=groups, use=use)}
        for name, terms in self._terms(sample).items():  # their learner reads no target
            found[name] = Nuisance(sample.outcome, terms.packed(regressors), role="representer")
        return found

    def _steps(self) -> dict[str, Step]:
        steps = super()._steps()
        return {name: replace(s, scored=s.role != "representer") for name, s in steps.items()}

    def _choose_learners(self, plan: Plan, steps: Mapping[str, Step]) -> dict[str, Chosen]:
        wishes = plan.learner
        if isinstance(wishes, Mapping):
            method = wishes.get("representer", "auto")
            plan = replace(plan, learner={k: v for k, v in wishes.items() if k != "representer"})
        else:
            is_linear = isinstance(wishes, str) and wishes in NAMED and NAMED[wishes].is_linear
            method = "dictionary" if is_linear else "auto"
        method = choice("The learner of the representer", method, METHODS)
        learn = RieszLearner(method, self.sample.treatment.shape[1], _formula_terms(self.sample))
        regressions = {name: step for name, step in steps.items() if step.scored}
        return super()._choose_learners(plan, regressions) | {"representer": Chosen(method, learn)}

    def _trial(self, store: NuisanceStore) -> None:
        for name in (name for name, step in store.steps.items() if not step.scored):
            store.refuse_given(name)
            store.keep.add(name)  # the diagnostics evaluate a representer at other points
        super()._trial(store)

    def regression_at(self, fitted: Fitted, regressors: Array) -> Array:
        """Return the cross-fitted regression at other treatments and controls, for a subclass.

        Parameters
        ----------
        fitted : mapping
        regressors : ndarray, shape (n, k)
            The treatments, then the controls.

        Returns
        -------
        ndarray, shape (n,)
        """
        if "outcome" in fitted:
            return fitted.at("outcome", regressors)
        untreated, treated = (fitted.at(f"outcome{arm}", regressors[:, 1:]) for arm in (0, 1))
        return untreated + regressors[:, 0] * (treated - untreated)

    def _residuals(self, sample: Sample, fitted: Fitted) -> Array:
        if "outcome" in fitted:
            return sample.outcome - fitted["outcome"]
        treated = sample.treatment[:, 0] == 1
        return sample.outcome - np.where(treated, fitted["outcome1"], fitted["outcome0"])

    def moment(self, params: Array, sample: Sample, fitted: Fitted) -> Array:
        """Evaluate the debiased score, which a subclass need not do."""
        plug_in = evaluated(self.functional, sample, partial(self.regression_at, fitted))
        return plug_in + _representers(fitted) * self._residuals(sample, fitted)[:, None] - params

    def moment_jacobian(self, sample: Sample, fitted: Fitted) -> Array:
        return -np.eye(len(unknowns(self)))

    def riesz_representer(self, params: Array, sample: Sample, fitted: Fitted) -> Representer:
        own = _own_functionals(self._terms(sample), fitted)
        return Representer(_representers(fitted), self._residuals(sample, fitted), own)

    def diagnose_fit(self, sample: Sample, fits: Fits[Estimate]) -> Findings:
        findings, every = super().diagnose_fit(sample, fits), self._terms(sample)
        check_range(list(every.values()), sample, findings)
        fitted = fits[0]
        for label, (name, terms) in zip(self.functional_names(), every.items(), strict=True):
            at_points = _at_points(name, terms, fitted)
            check_representer(label, fitted[name], at_points, sample.weights, findings)
        losses = sample.survey.mean(
            _representers(fitted) ** 2 - 2 * _own_functionals(every, fitted)
        )
        findings.facts["Riesz representer"] = str(fits.learner(next(iter(every))))
        findings.facts["Out-of-fold Riesz loss"] = ", ".join(map(plain, losses[:3]))
        return findings


def _has_arms(sample: Sample) -> bool:
    return sample.treatment.shape[1] == 1 and is_binary(sample.treatment)


def _formula_terms(sample: Sample) -> tuple[int, ...]:
    own, others = sample.layout.treatment.groups, sample.layout.controls.groups
    return *own, *(max(own, default=0) + 1 + group for group in others)


def _representers(fitted: Fitted) -> Array:
    return np.column_stack([fitted[name] for name in fitted if name.startswith("representer")])


def _at_points(name: str, terms: Terms, fitted: Fitted) -> list[Array]:
    return [fitted.at(name, terms.packed(point)) for point in terms.points]


def _own_functionals(every: Mapping[str, Terms], fitted: Fitted) -> Array:
    """Return each parameter's functional of its own representer."""
    return np.column_stack([t.of(_at_points(name, t, fitted)) for name, t in every.items()])
