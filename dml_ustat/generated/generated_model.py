"""The base for a moment with generated regressors."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..base.fits import Fits, with_solutions
from ..base.model import Model
from ..base.plan import FoldRules, Plan
from ..base.specification import start_values, unknowns
from ..crossfit.folds import Splits
from ..crossfit.step import Key, Step
from ..crossfit.tasks import Round
from ..design.formula.roles import Roles
from ..design.sample import GeneratedTerm, Sample
from ..errors import EstimationError, FormulaError, OptionError, choice
from ..inference.estimate import stack
from ..inference.solve import solve
from ..learners.lists import refuse_stack
from ..learners.named import Chosen
from ..nuisance.choice import Wishes, assign, choose_learners
from ..nuisance.evaluation import NuisanceStore
from ..nuisance.reading import read_nuisances
from ..nuisance.riesz_regression import L1_SHARES
from ..nuisance.trial import as_moments, few_rows, trying
from ..record.findings import Findings
from ..record.plug_in import describe_plug_in
from .column_kinds import kinds_of
from .control_function import describe_instruments
from .dictionary import Dictionary, OwnDictionary
from .first_steps import FirstStep, ParametricStep, Stage, make_stage
from .results import GeneratedResults, GeneratedSolution, PlainDML
from .second_step import Regressions, SecondStep
from .three_steps import Problem, ThreeSteps

# The atoms of a step: "flexible", "linear", or a function of an array.
Atoms = str | Callable[[Array], ArrayLike]


class GeneratedModel(Model):
    """A moment whose regressions condition on regressors that were themselves estimated.

    Escanciano and Pérez-Izquierdo (2026). A subclass gives :meth:`nuisances`, its second-step
    regressions, and an uncorrected :meth:`moment`. Each regression is on its ``features`` (by
    default the ordinary controls) and on all generated regressors. The base linearizes the moment
    numerically and estimates both Riesz representers. With no generated regressor that is the
    automatic debiasing of Chernozhukov, Newey and Singh (2022).

    ``learner`` fits the first steps, which are named after their terms: ``propensity``,
    ``residual``, ``fitted`` or ``imputed``, and ``fitted2`` for a second one of a kind. The
    second steps are fitted on the dictionary, unless a dict of learners names them, as
    ``{"outcome": "lightgbm"}`` does. Under ``"embedding"`` that dict takes a transformer with
    ``inverse_transform``, such as ``PCA(2)``, in place of the built-in autoencoder.

    Parameters
    ----------
    dictionary : "flexible", "linear", callable or dict
        The basis functions (atoms) of the second steps and the Riesz representers. "flexible" adds
        curves and products of two variables to the linear terms. A callable turns an array into
        basis functions: it gets a first step's features, or a second step's features followed by
        the generated regressors. A dict with keys "first" and "second" sets the two apart.
    penalty : {"lasso", "ridge", "elastic-net"}
        Its size is chosen by cross-validation. It spares linear terms if there are 15 or more
        observations for each.
    nested : bool
        Estimate the representers from fits that leave out two and three folds, as in the paper's
        theory (with 4 folds, two only). False reuses each fold's own fits, as in its
        simulations, and needs 3 folds. With an embedding or two-way clusters they are always
        reused.

    Attributes
    ----------
    orthogonal : bool
        Set it to True if the moment is already Neyman orthogonal to the second steps.
    sparse_representer : bool
        Set it to True to keep a second step's representer to the atoms that the step uses.
    """

    orthogonal = False
    sparse_representer = False
    _needs_a_first_step = False
    formula_roles = Roles(example="y ~ d | propensity(d ~ z1 + z2)", generated=None)
    results_class = GeneratedResults

    def __init__(
        self,
        *args: Any,
        dictionary: Atoms | Mapping[str, Atoms] = "flexible",
        penalty: str = "lasso",
        nested: bool = True,
        **kwargs: Any,
    ) -> None:
        parts = (
            dictionary
            if isinstance(dictionary, Mapping)
            else dict.fromkeys(("first", "second"), dictionary)
        )
        self.dictionary: dict[str, Atoms] = {"first": "flexible", "second": "flexible"}
        for step, value in parts.items():
            named = (
                value
                if callable(value)
                else choice("dictionary", value or "flexible", ("flexible", "linear"))
            )
            self.dictionary[choice("dictionary", step, ("first", "second"))] = named
        self.penalty = choice("penalty", penalty, L1_SHARES)
        super().__init__(*args, **kwargs)
        embeds = any(term.kind == "embedding" for term in self.sample.generated)
        self.nested = bool(nested) and not embeds and self.sample.second_cluster is None

    def moment(self, params: Array, sample: Sample, fitted: SecondStep) -> Array:
        """Evaluate the uncorrected moment on some observations.

        Parameters
        ----------
        params : ndarray, shape (p,)
        sample : Sample
        fitted : SecondStep
            ``fitted[name]``, ``fitted.at(name, x)``, ``fitted.mean_at(name, draws)`` and
            ``fitted.generated``.

        Returns
        -------
        ndarray, shape (n,) or (n, q) with q >= p
            Each row must depend on that observation's data alone.
        """
        raise NotImplementedError(f"{type(self).__name__} must define moment().")

    def first_steps(self, sample: Sample) -> Mapping[str, FirstStep | ParametricStep]:
        """Name first steps beyond those of the formula. Optional.

        Parameters
        ----------
        sample : Sample

        Returns
        -------
        dict of FirstStep or ParametricStep
            Their regressors follow the formula's in ``fitted.generated``.
        """
        return {}

    def _stages(self) -> dict[str, Stage]:
        specs: dict[str, GeneratedTerm] = {}
        for number, term in enumerate(self.sample.generated):
            earlier = sum(other.kind == term.kind for other in self.sample.generated[:number])
            specs[term.kind + (str(earlier + 1) if earlier else "")] = term
        own = self.first_steps(self.sample)
        if own.keys() & specs.keys() or not all(
            isinstance(s, FirstStep | ParametricStep) for s in own.values()
        ):
            raise EstimationError(
                "first_steps() must return FirstStep or ParametricStep objects under new names."
            )
        if self._needs_a_first_step and not specs and not own:
            formula = self.sample.layout.formula
            raise FormulaError(
                f"The formula has no generated term. Write '{self.formula_roles.example}'.",
                formula,
                len(formula),
            )
        with trying("first_steps"):
            return {name: make_stage(spec, self.sample) for name, spec in {**specs, **own}.items()}

    def _steps(self) -> dict[str, Step]:
        stages = self._stages()
        declared = {name: stage.nuisance for name, stage in stages.items() if stage.nuisance}
        steps = read_nuisances(declared, self.sample)
        return {name: replace(step, learn=stages[name].learn) for name, step in steps.items()}

    def _second_learners(self, learner: Wishes) -> dict[str, Chosen]:
        """Return the learners that the user gave for second steps."""
        steps = read_nuisances(self.nuisances(self.sample), self.sample)
        wishes = {n: learner[n] for n in steps if isinstance(learner, Mapping) and n in learner}
        named = {name: steps[name] for name in wishes}
        chosen = choose_learners(wishes, named, (), self._default_learner(), self.endog_names)
        return refuse_stack() if any(own.members for own in chosen.values()) else chosen

    def _choose_learners(self, plan: Plan, steps: Mapping[str, Step]) -> dict[str, Chosen]:
        if not isinstance(plan.learner, Mapping):
            return super()._choose_learners(plan, steps)
        stages = self._stages()
        assign(plan.learner, [*steps, *self.nuisances(self.sample)])
        self._second_learners(plan.learner)  # so that a bad one is refused before any fit
        own = {
            name: chosen
            for name, wish in plan.learner.items()
            if name in stages and (chosen := stages[name].own_learner(wish))
        }
        first = {n: wish for n, wish in plan.learner.items() if n in steps and not steps[n].learn}
        return super()._choose_learners(replace(plan, learner=first), steps) | own

    def fold_rules(self) -> FoldRules:
        return FoldRules(nested=True)

    def _divide(self, splits: Splits, seed: int) -> Splits:
        least = 4 if self.nested else 3
        if splits.side < least:
            remedy = ", or pass nested=False" * self.nested
            raise OptionError(
                f"{type(self).__name__} needs at least {least} folds; got {splits.side}. "
                f"Raise n_folds{remedy}."
            )
        return splits

    def _depth(self, n_folds: int) -> int:
        """Return the most folds that a fit leaves out; two must remain to choose a penalty on."""
        return min(3, n_folds - 2) if self.nested else 1

    def _dictionary(self, step: str, x: Array, v: Array) -> Dictionary | OwnDictionary:
        wish = self.dictionary[step]
        if callable(wish):
            return OwnDictionary(wish, x, v)
        flexible, first = wish == "flexible", step == "first"
        return Dictionary(x, v, flexible=flexible, finer=first, kinds=kinds_of(x, self.sample))

    def _first_atoms(self, features: Array, g: Array) -> tuple[Array, Array]:
        """Return the atoms of a first-step representer, which is often a function of g too."""
        v = g[:, None] if self.dictionary["first"] == "flexible" else np.empty((len(g), 0))
        dictionary = self._dictionary("first", features, v)
        return dictionary(features, v), dictionary.free

    def _regressions(self, v: Array) -> Regressions:
        steps = read_nuisances(self.nuisances(self.sample), self.sample)
        if any(s.computed or s.weights is not self.sample.weights for s in steps.values()):
            raise EstimationError(
                "The second steps of a GeneratedModel take arrays, not functions, and no weights=."
            )
        return Regressions(
            steps, {name: self._dictionary("second", s.features, v) for name, s in steps.items()}
        )

    def _trial(self, store: NuisanceStore) -> None:
        rng, rows = np.random.default_rng(0), few_rows(self.sample)
        v = rng.uniform(0.3, 0.7, (self.sample.nobs, sum(s.dim for s in self._stages().values())))
        with trying("moment"):
            for step in store.steps.values():
                self._first_atoms(step.features[rows], v[rows, 0])
            regressions = self._regressions(v)
            coefs = {
                name: np.outer(np.arange(len(d.free)) == 0, regressions.target(name).mean(axis=0))
                for name, d in regressions.dictionaries.items()
            }
            fitted = SecondStep(regressions, coefs, rows, v[rows])
            values = self.moment(start_values(self), self.sample.take(rows), fitted)
        as_moments("moment", values, len(rows), unknowns(self))

    def _rounds(self, store: NuisanceStore, in_sample: list[Key]) -> Iterator[Round]:
        own = [store.splits.hidden(fold) for fold in range(store.splits.count)]
        sizes = range(1, self._depth(store.splits.count) + 1)
        sets = [frozenset[int]().union(*c) for size in sizes for c in combinations(own, size)]
        yield from store.rounds(
            everywhere=[
                Key(n, s, e) for s in range(len(store.splits)) for n in store.steps for e in sets
            ]
        )

    def _three_steps(
        self, store: NuisanceStore, split: int, learners: Mapping[str, Chosen]
    ) -> ThreeSteps:
        problem = Problem(
            moment=self.moment,
            names=unknowns(self),
            start=start_values(self),
            regressions=self._regressions,
            first_atoms=self._first_atoms,
            learners=learners,
            depth=self._depth(store.splits.count),
            penalty=self.penalty,
            orthogonal=self.orthogonal,
            sparse_representer=self.sparse_representer,
        )
        return ThreeSteps(problem, self._stages(), store, split)

    def _estimate(self, store: NuisanceStore, plan: Plan, split: int) -> GeneratedSolution:
        learners = self._second_learners(plan.learner)
        plain = self._three_steps(store, split, learners)
        folds = range(plan.splits.count)
        original, recalibrated = [plain for _ in folds], [plain.recalibrated(k) for k in folds]

        def solved(steps: list[ThreeSteps], *, first: bool, second: bool) -> GeneratedSolution:
            """Solve with each fold's own steps, and the chosen corrections."""
            fits = [steps[k].fitted(plan.splits.hidden(k), k) for k in folds]
            corrections: list[Array | float] = [0.0 for _ in folds]
            for k in folds if first and plain.stages else ():
                corrections[k] += steps[k].first_correction(k)
            for k in folds if second else ():
                corrections[k] += steps[k].second_correction(
                    plan.splits.hidden(k), k, fits[k].generated
                )

            def rows(params: Array) -> Array:
                return plain.stitch(lambda k: steps[k].moment(params, k, fits[k]) + corrections[k])

            survey, by_fold = self.sample.survey, plan.dml1_folds(split)
            found = solve(rows, start_values(self), survey, unknowns(self), folds=by_fold)
            return GeneratedSolution(
                **vars(found), second_steps=[steps[k].averaged(k) for k in folds]
            )

        return replace(
            solved(recalibrated, first=True, second=True),
            plain=solved(original, first=False, second=True),
            plug_in=solved(original, first=False, second=False),
            second_learners={name: chosen.label for name, chosen in learners.items()},
            recalibrated=sum(steps is not plain for steps in recalibrated),
        )

    def diagnose_fit(self, sample: Sample, fits: Fits[GeneratedSolution]) -> Findings:
        findings, solutions = super().diagnose_fit(sample, fits), fits.solutions
        plug_in, plain = (
            self.report_params(sample, with_solutions(fits, others))
            for others in zip(*((s.plug_in, s.plain) for s in solutions), strict=True)
        )
        findings.keep(PlainDML(stack(plain)))
        describe_plug_in(plug_in, sample.survey, findings)
        findings.beside["plain DML"] = np.median([e.params for e in plain], axis=0).tolist()
        findings.facts["Penalty"] = self.penalty
        for name, label in solutions[0].second_learners.items():
            findings.facts[f"Second step {name!r}"] = label
        findings.facts["Most folds left out"] = str(self._depth(fits.n_folds))
        if count := sum(solution.recalibrated for solution in solutions):
            folds = len(fits) * fits.n_folds
            findings.facts["First step recalibrated"] = f"in {count} of {folds} folds"
        names, required = list(self._stages()), self.formula_roles.regressors
        describe_instruments(sample, fits, names, findings, required=required)
        note = (
            "coef is the three-step estimate; plain DML ignores that the regressors were estimated."
        )
        findings.notes += [note] * bool(names)
        return findings
