"""The course of one fit."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Generator, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, ClassVar, Protocol, TypeVar

import pandas as pd
from numpy.typing import ArrayLike

from .._habits import refuse_unknown
from .._signatures import complete_constructor, formula_function, signature_of
from .._types import Array, LearnerOption
from ..crossfit.folds import Splits
from ..crossfit.pool import Pool
from ..crossfit.step import Key, Step
from ..crossfit.tasks import Round
from ..crossfit.workers import one_thread
from ..design.build import Source
from ..design.sample import Sample, keep_controls
from ..errors import EstimationError, LearnerWarning
from ..inference.estimate import Estimate
from ..learners.named import DEFAULT, Chosen, Wish
from ..learners.screening import screened
from ..nuisance.choice import choose_learners, with_frames
from ..nuisance.evaluation import NuisanceStore
from ..nuisance.kept import kept_learners
from ..nuisance.orthogonality import nudge_nuisances
from ..nuisance.reading import in_use, read_nuisances, with_names
from ..nuisance.scoring import score_learners
from ..record.contents import Record
from .by_group import fit_groups, narrowed
from .by_learner import by_learner
from .early_warnings import warn_of_folds, warn_of_ignored_weights
from .fits import Fits, in_sample_key, with_solutions
from .live import Live
from .plan import FoldRules, Plan, Request
from .planning import as_parametric, make_plan
from .recording import make_record, settings_of, stack_splits
from .results import Results
from .selected import describe_selected
from .specification import Specification, methods

_ARRAYS = ("treatment", "instrument", "controls", "generated")

Returned = TypeVar("Returned", covariant=True)
Finished = tuple[Record, Specification, Live]  # what results are made of


class _Fitting(Protocol[Returned]):
    """What `fit` needs of its model. It lets a type checker see which results come back."""

    @property
    def results_class(self) -> Callable[[Record, Specification, Live], Returned]: ...

    def _fit(self, options: Mapping[str, object]) -> Finished: ...


# Behind this alias jedi looks at the model itself, and so finds its results too.
OwnModel = Annotated[_Fitting[Returned], "self"]


class Model(Specification):
    """Base of all models.

    Parameters
    ----------
    outcome : array
        The dependent variable.
    *arrays : array
        The other arrays in the order of the formula: ``(y, x)``, ``(y, d, x)`` or
        ``(y, d, z, x)``. pandas objects lend their names.
    treatment : array, optional
        The treatments, if they are not among `arrays`.
    instrument : array, optional
        The instruments, if they are not among `arrays`.
    controls : array, optional
        The controls, if they are not among `arrays`.
    generated : list of tuple, optional
        Generated terms, such as ``[("propensity", d, z)]`` or ``[("embedding", z, 1)]``.
    weights, cluster, strata, survey, missing
        As in :meth:`from_formula`.

    Attributes
    ----------
    sample : Sample
        The observations in use.
    param_names : list of str
        By default the treatment columns.
    solved_names : list of str, optional
        What the moment is solved for, if :meth:`report_params` turns that into the parameters.
    start_params : array, optional
        Where a numerical search begins; by default at zero.
    formula_roles : Roles
        The parts that the formula must, may and may not have.
    summary_title : str
        By default the name of the class.
    results_class : subclass of Results
        What ``fit`` returns.
    """

    results_class: ClassVar[type[Results]] = Results
    __signature__ = signature_of(Specification.__init__)

    def __init_subclass__(cls, **kwargs: object) -> None:
        """Give the constructor and `from_formula` this model's options and help."""
        super().__init_subclass__(**kwargs)
        classes = [kind for kind in cls.__mro__ if kind not in Model.__mro__]
        general = vars(Specification)["from_formula"].__func__
        roles = vars(cls.formula_roles)
        refused = [role for role in _ARRAYS if roles[role] is False]
        complete_constructor(classes, Specification, [Model.__doc__, general.__doc__], refused)
        if inspect.unwrap(cls.from_formula.__func__) is general:  # type: ignore[attr-defined]
            cls.from_formula = classmethod(formula_function(classes, Specification, general))  # type: ignore[assignment]

    def fit(
        self: OwnModel[Returned],
        learner: LearnerOption = "auto",
        *,
        n_folds: int = 5,
        n_rep: int = 5,
        aggregate: str = "median",
        random_state: int | None = 0,
        n_jobs: int | None = -1,
        progress: bool | str = "auto",
        folds: ArrayLike | None = None,
        predictions: Mapping[str, ArrayLike] | None = None,
        method: str = "dml2",
        screen: bool = False,
        frames: bool = False,
        keep_learners: bool = False,
        cross_fit: bool = True,
        **unknown: object,
    ) -> Returned:
        """Cross-fit the nuisances and solve the moment. The model is left unchanged.

        Parameters
        ----------
        learner : str, scikit-learn estimator, list or dict
            "auto", "lightgbm", "linear", "loglinear", "ridge", "lasso", "postlasso", "additive",
            "tree", "forest", "ctree", "cforest", "neural", "stack" or "best"; an estimator; a list
            of those, or of ``(label, learner)`` pairs, to short-stack; or a dict by nuisance name.
        n_folds : int
            Folds per split.
        n_rep : int
            Random splits.
        aggregate : {"median", "mean"}
            How the splits are combined.
        random_state : int or None
            The same seed gives the same digits for any `n_jobs`.
        n_jobs : int
            Workers; -1 uses every core.
        progress : bool or "auto"
            "auto" shows a bar in a terminal or notebook once fitting takes a few seconds.
        folds : array, optional
            One label per row, or one column of labels per split. Sets `n_folds` and `n_rep`.
        predictions : dict, optional
            Out-of-fold predictions by nuisance name, shaped like `folds`. Without `folds` they
            count as a fixed score.
        method : {"dml2", "dml1"}
            Solve the pooled moment, or solve each fold and average.
        screen : bool
            Select whole terms by a group lasso in each training set, before the learner. It needs
            the package celer.
        frames : bool
            Hand your own estimators a DataFrame of the coded columns, and not an array. One with a
            ``ColumnTransformer`` that picks columns by name gets that anyway.
        keep_learners : bool
            Keep every fitted learner, in ``results.learners``.
        cross_fit : bool
            False fits least squares and a logit in sample, and counts their error. It needs the
            learner "linear", and only difference in differences has it.
        **unknown
            Any other option raises.

        Returns
        -------
        Results
            Of the model's ``results_class``.

        See Also
        --------
        dml_ustat.Results : What every fit returns.
        dml_ustat.base.model.Model.fit_by : Fit each group by itself.

        Examples
        --------
        >>> import dml_ustat.formula.api as dml
        >>> from dml_ustat import datasets
        >>> data = datasets.load("wage2")
        >>> model = dml.plr("lwage ~ educ | exper + IQ", data)
        >>> results = model.fit({"outcome": "ridge", "treatment": "linear"}, n_folds=4, n_rep=3)
        >>> print(f"{results.params['educ']:.3f} ({results.bse['educ']:.3f})")
        0.058 (0.008)
        """
        options = dict(locals())
        del options["self"], options["unknown"]
        return self.results_class(*self._fit(options | unknown))

    def fit_by(
        self, by: str | ArrayLike, learner: LearnerOption = "auto", **options: object
    ) -> dict[Hashable, Any]:
        """Fit each group by itself, as a subpopulation of the whole design.

        Parameters
        ----------
        by : str or array
            A column, such as the country.
        learner, **options
            As in :meth:`fit`.

        Returns
        -------
        dict of Results
            By group, for ``table`` and ``compare``. A group that cannot be fitted is left out,
            and named in a warning.
        """
        options |= {"learner": learner}
        workers = self._request({k: options[k] for k in options.keys() & {"n_jobs", "progress"}})
        with Pool(workers.n_jobs, workers.progress) as pool, one_thread():
            course = partial(self._group_course, options, pool)
            return fit_groups(self._recipe.source, self.sample.layout, by, course, pool)

    def check_orthogonality(
        self,
        learner: LearnerOption = "auto",
        *,
        n_folds: int = 5,
        random_state: int | None = 0,
        n_jobs: int | None = -1,
        progress: bool | str = "auto",
        folds: ArrayLike | None = None,
        predictions: Mapping[str, ArrayLike] | None = None,
    ) -> pd.DataFrame:
        """Check Neyman orthogonality: perturb each nuisance, and see how far the estimate moves.

        At fitted nuisances even an orthogonal moment has a slope as large as their error, so
        there this is a diagnostic. At the true nuisances of a simulation, given through
        `predictions`, it is a test.

        Parameters
        ----------
        learner, n_folds, random_state, n_jobs, progress, folds, predictions
            As in :meth:`fit`. One split is used.

        Returns
        -------
        DataFrame
            A row per nuisance: the ``parameter`` that moves most, its ``shift`` in standard
            errors, the shift's own ``z`` statistic, and whether the moment looks ``orthogonal``.
        """
        options = dict(locals())
        del options["self"]
        plan = self._plan(self._request(options | {"n_rep": 1}))
        plan = replace(plan, splits=plan.splits.only(0))
        with self._fitting(plan) as store:
            return nudge_nuisances(
                store,
                estimate=lambda: self._solve_splits(store, plan).estimates[0],
                keys=lambda name: self._keys(store, name, 0),
            )

    # A family's base class says how its moment is cross-fitted, by the methods down to
    # `_estimate`. An estimator overrides none of them.

    def fold_rules(self) -> FoldRules:
        """Return what this kind of model asks of the folds."""
        return FoldRules()

    def _divide(self, splits: Splits, seed: int) -> Splits:
        """Refine the folds, or refuse them."""
        return splits

    def _steps(self) -> dict[str, Step]:
        """Return what the store is to fit."""
        return read_nuisances(self.nuisances(self.sample), self.sample)

    def _default_learner(self) -> Wish:
        return DEFAULT.label

    def _choose_learners(self, plan: Plan, steps: Mapping[str, Step]) -> dict[str, Chosen]:
        default = self._default_learner()
        return choose_learners(plan.learner, steps, plan.given, default, self.endog_names)

    def _separable(self) -> Sample:
        """Return the sample, coded so that any variable's columns can be dropped."""
        return self.sample

    def _trial(self, store: NuisanceStore) -> None:
        """Call the moment on a few rows, to catch a mistake before any learner runs."""

    def _keys(self, store: NuisanceStore, name: str, split: int) -> list[Key]:
        """Return the fit of a nuisance that serves each fold."""
        return store.fold_keys(name, split)

    def _rounds(self, store: NuisanceStore, in_sample: list[Key]) -> Iterator[Round]:
        """Ask for every fit that the moment will read, and those `in_sample` beside them."""
        yield from store.rounds(self._all_keys(store), everywhere=in_sample)

    def _all_keys(self, store: NuisanceStore) -> list[Key]:
        splits = range(len(store.splits))
        return [key for s in splits for name in store.steps for key in self._keys(store, name, s)]

    def _estimate(self, store: NuisanceStore, plan: Plan, split: int) -> Estimate:
        """Solve the moment in one split."""
        raise NotImplementedError

    # The course of a fit.

    def _fit(self, options: Mapping[str, object]) -> Finished:
        request = self._request(options)
        with Pool(request.n_jobs, request.progress) as pool, one_thread():
            return pool.finish(self._course(request, pool))

    def _group_course(
        self, options: Mapping[str, object], pool: Pool, group: Source
    ) -> Generator[Round, None, Results]:
        """Build and fit one group's model. A subclass's own `fit` cannot be taken step by step."""
        part = self._for_group(group)
        own = narrowed(options, self.sample.layout, part.sample.layout)
        if type(self).fit is not Model.fit:
            return part.fit(**own)
        finished = yield from type(self)._course(part, self._request(own), pool)
        return self.results_class(*finished)

    def _request(self, options: Mapping[str, object]) -> Request:
        """Read some options of `fit`; the others keep their defaults."""
        call = inspect.signature(Model.fit).bind(self, **options)
        call.apply_defaults()
        known, constructors = dict(call.arguments), methods(self, "__init__")
        del known["self"]
        refuse_unknown(known.pop("unknown"), "fit", [Model.fit], "the model", constructors)
        if known.pop("frames"):
            known["learner"] = with_frames(known["learner"])
        return Request(**known)

    def _course(self, request: Request, pool: Pool) -> Generator[Round, None, Finished]:
        """Plan, fit, solve and diagnose. The rounds of fits are yielded, for the caller to run."""
        if not request.cross_fit:
            parametric, request = self.without_cross_fitting(), as_parametric(request)
            return (yield from type(self)._course(parametric, request, pool))
        plan, steps = self._plan(request), self._steps()
        cautions = warn_of_folds(self.sample, steps, plan, own=request.folds is not None)
        store = self._store_for(plan, steps, pool)
        evaluated = frozenset(store.keep)
        store.keep |= set(store.steps) if request.keep_learners else set()
        warn_of_ignored_weights(store)
        in_sample = [in_sample_key(name) for name, step in store.steps.items() if step.in_sample]
        yield from self._rounds(store, in_sample)
        record, bare = self._conclude(store, plan, cautions), copy.copy(self)
        vars(bare)["_frame"] = self._frame.iloc[:0]  # the sample is all that a refit reads
        controls, refit = self._separable().layout.controls, partial(type(self)._refit, bare)
        kept = kept_learners(store, partial(self._keys, store)) if request.keep_learners else None
        live = Live(plan, controls, refit, kept, evaluated)
        conclude = partial(self._conclude, cautions=cautions)
        members = partial(by_learner, store, live, conclude) if store.stacks.members else None
        return record, self, replace(live, members=members)

    def _plan(self, request: Request) -> Plan:
        name, names = type(self).__name__, list(self.param_names)
        if not names or isinstance(self.param_names, str) or len(set(names)) < len(names):
            raise EstimationError(
                f"{name} needs distinct parameter names; it has {names}. Set param_names to a "
                "list, or put treatments left of the bar: 'y ~ d | x'."
            )
        roles, rules = self.formula_roles, self.fold_rules()
        plan = make_plan(request, self.sample, self._steps(), model=name, roles=roles, rules=rules)
        return replace(plan, splits=self._divide(plan.splits, plan.seed))

    def _store_for(self, plan: Plan, every: Mapping[str, Step], pool: Pool) -> NuisanceStore:
        """Check all that can be checked, and return a store that holds no fit yet."""
        sample = self.sample
        steps = in_use(every, plan.given, optional=plan.optional)
        if isinstance(plan.learner, Mapping):
            idle = {s.role for s in every.values() if s.optional} - {s.role for s in steps.values()}
            plan = replace(plan, learner={k: v for k, v in plan.learner.items() if k not in idle})
        learners = self._choose_learners(plan, steps)
        if plan.screen:
            roles = {step.role for step in steps.values() if step.learn is None and step.scored}
            learners = {k: c.changed(screened) if k in roles else c for k, c in learners.items()}
        if any(chosen.takes_names for chosen in learners.values()):
            steps = {name: with_names(step, sample) for name, step in steps.items()}
        store = NuisanceStore(
            sample, steps, plan.splits, learners, given=plan.given, seed=plan.seed, pool=pool
        )
        self._trial(store)
        return store

    def _solve_splits(self, store: NuisanceStore, plan: Plan) -> Fits[Estimate]:
        fits = Fits[Estimate](self.sample, store, plan, partial(self._keys, store))
        self.check_fits(self.sample, fits)
        fits.solutions = [self._estimate(store, plan, split) for split in range(len(fits))]
        fits.estimates = fits.standard = self.report_params(self.sample, fits)
        ours = next(kind for kind in type(self).__mro__ if kind.__module__.startswith("dml_ustat."))
        if issubclass(ours, Model) and ours.report_params is not type(self).report_params:
            fits.standard = ours.report_params(self, self.sample, fits)
        return fits

    def _conclude(self, store: NuisanceStore, plan: Plan, cautions: list[str]) -> Record:
        sample, name, fits = self.sample, type(self).__name__, self._solve_splits(store, plan)
        findings = self.diagnose_fit(sample, fits)
        findings.cautions[:0] = cautions
        main = stack_splits(fits, findings)
        fits = with_solutions(fits, ())  # `main` has a copy of their influence functions
        predictions = {own: fits.predictions(own) for own in fits.names}
        scores, doubts = score_learners(store, predictions, partial(self._keys, store))
        for doubt in doubts:
            findings.warn(doubt, LearnerWarning)
        describe_selected(store, findings)
        settings = settings_of(name, store, plan, scores)
        title = vars(type(self)).get("summary_title") or name  # a subclass is another model
        record = make_record(title, main, fits, findings, settings)
        findings.give_warnings()
        return record

    @contextmanager
    def _fitting(self, plan: Plan) -> Iterator[NuisanceStore]:
        """Fit the nuisances without any diagnostics, and lend out the store."""
        with Pool(plan.n_jobs, plan.progress) as pool, one_thread():
            store = self._store_for(plan, self._steps(), pool)
            pool.complete(self._rounds(store, []))
            yield store

    def _refit(self, plan: Plan, controls: Array | None) -> Fits[Estimate]:
        """Fit again by a plan, perhaps with only some of the controls."""
        if controls is not None:
            fewer = copy.copy(self)
            fewer.sample = keep_controls(self._separable(), controls)
            return type(self)._refit(fewer, plan, None)
        with self._fitting(plan) as store:
            return self._solve_splits(store, plan)
