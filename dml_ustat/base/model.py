"""What all models share: the two constructors and the course of a fit."""

from __future__ import annotations

import copy
import inspect
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._habits import refuse_unknown
from .._signatures import formula_function
from .._types import Array, ColumnOption, LearnerOption
from ..crossfit.folds import Splits
from ..crossfit.nuisance import Key, Nuisance, Step
from ..crossfit.pool import Pool
from ..crossfit.store import Store
from ..crossfit.tasks import Round
from ..crossfit.workers import one_thread
from ..design.arrays import from_arrays
from ..design.build import Design, Source
from ..design.formula.roles import Roles
from ..design.sample import Sample, keep_controls
from ..design.survey.statement import Survey
from ..errors import EstimationError, LearnerWarning, caller, show, warn
from ..inference.estimate import Estimate
from ..learners.named import Chosen, with_frames
from .by_group import Recipe, fit_groups
from .findings import Findings, give_warnings
from .fits import Fits, in_sample_key
from .fold_checks import check_folds
from .nuisances import in_use, read_nuisances, with_names
from .orthogonality import nudge_nuisances
from .plan import FoldRules, Plan, Request
from .planning import choose_learners, make_plan
from .record import Record
from .recording import make_record, settings_of
from .results import Results
from .scoring import score_learners
from .typed_fit import OwnModel, Returned

Built = TypeVar("Built", bound="Model")  # jedi reads Self as the class that defines the method


class Model:
    """Base of all models.

    Parameters
    ----------
    outcome : array
    *arrays : array
        The other arrays in the order of the formula: ``(y, x)``, ``(y, d, x)`` or
        ``(y, d, z, x)``. pandas objects lend their names.
    treatment, instrument, controls : array, optional
        The same arrays by keyword.
    generated : list of tuple, optional
        Generated terms, such as ``[("propensity", d, z)]`` or ``[("embedding", z, 1)]``.
    weights, cluster, strata, survey, missing
        As in :meth:`from_formula`.

    Attributes
    ----------
    sample : Sample
        The rows in use.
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

    param_names: Sequence[str]
    solved_names: Sequence[str] | None = None
    start_params: ArrayLike | None = None
    formula_roles: ClassVar[Roles] = Roles()
    summary_title: ClassVar[str] = ""
    results_class: ClassVar[type[Results]] = Results
    _recipe: Recipe

    def __init_subclass__(cls, **kwargs: Any) -> None:
        """Give `from_formula` this model's options and help, unless the user has written one."""
        super().__init_subclass__(**kwargs)
        inherited = inspect.unwrap(cls.from_formula.__func__)  # type: ignore[attr-defined]
        if inherited is vars(Model)["from_formula"].__func__:
            classes = [kind for kind in cls.__mro__ if kind not in Model.__mro__]
            cls.from_formula = classmethod(formula_function(classes, inherited))  # type: ignore[assignment]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        """Remember the arguments, for `fit_by` to build each group's model from."""
        model = super().__new__(cls)
        model._recipe = Recipe(args, kwargs)
        return model

    def __init__(
        self,
        outcome: ArrayLike | Source,
        *arrays: ArrayLike,
        treatment: ArrayLike | None = None,
        instrument: ArrayLike | None = None,
        controls: ArrayLike | None = None,
        generated: Sequence[tuple[str, Any, Any]] | None = None,
        weights: ColumnOption = None,
        cluster: ColumnOption = None,
        strata: ColumnOption = None,
        survey: Survey | None = None,
        missing: str = "drop",
        **unknown: Any,
    ) -> None:
        name = type(self).__name__
        refuse_unknown(unknown, name, self._constructors(), "fit()", [self.fit])
        if self._recipe.group is not None:
            source = self._recipe.group
        elif isinstance(outcome, Source):
            source = outcome
        else:
            named = {"treatment": treatment, "instrument": instrument, "controls": controls}
            source = from_arrays(outcome, arrays, named, generated, self.formula_roles)
        columns = {"weights": weights, "cluster": cluster, "strata": strata}
        options = columns | self.option_columns()
        design = Design(
            source,
            self.formula_roles,
            model=name,
            missing=missing,
            survey=survey,
            options=options,
            labels=self.label_columns(),
        )
        self.sample = design.sample
        copies_on_write = int(pd.__version__.split(".")[0]) >= 3
        self._frame = design.table.data.copy(deep=not copies_on_write)
        self._recipe.remember(replace(source, data=self._frame, subset=design.subset))
        if not hasattr(self, "param_names"):
            self.param_names = self.sample.treatment_names
        self.read_design(design)
        cautions = design.cautions.messages  # read_design may have added some
        self.sample = replace(self.sample, layout=replace(self.sample.layout, cautions=cautions))

    @classmethod
    def from_formula(
        cls: type[Built],
        formula: str,
        data: Any,
        subset: ArrayLike | None = None,
        *,
        weights: ColumnOption = None,
        cluster: ColumnOption = None,
        strata: ColumnOption = None,
        survey: Survey | None = None,
        missing: str = "drop",
        **own_options: Any,
    ) -> Built:
        """Create the model from a formula.

        Parameters
        ----------
        formula : str
            It is run as Python code, so it must come from a source that you trust.
        data : DataFrame
            Of pandas, polars or Arrow; a lazy one is collected.
        subset : array, optional
            A boolean mask, or the index labels of the rows to use.
        weights, cluster, strata : str or array, optional
            Sampling weights, primary sampling units and strata. A list of two columns in `cluster`
            gives two-way clusters.
        survey : Survey, optional
            In their place, a design that has more to it. Left-out rows stay in either.
        missing : {"drop", "raise", "keep"}
            "keep" keeps the rows that lack only controls, and tells the learner so.
        **own_options
            The model's own options; see its class.

        Returns
        -------
        Model
        """
        frame = caller()[0]
        scope = ChainMap(dict(frame.f_locals), frame.f_globals)
        if survey is not None:  # a subclass that spells out the other four need not know of it
            own_options["survey"] = survey
        return cls(
            Source(formula, data, subset, scope),
            weights=weights,
            cluster=cluster,
            strata=strata,
            missing=missing,
            **own_options,
        )

    @property
    def endog_names(self) -> str:
        """The name of the outcome."""
        return self.sample.layout.outcome

    @property
    def data(self) -> SimpleNamespace:
        """The parameter names, where statsmodels' tables look for them."""
        return SimpleNamespace(param_names=list(self.param_names))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.sample.layout.formula}, {self.sample.nobs:,} rows>"

    def __getstate__(self) -> dict[str, Any]:
        # The frame is kept for group_effects(). A pickle may be shared, so it takes no more of
        # the data than the model read.
        read = self._frame.columns.map(str).isin(self.sample.layout.variables)
        return vars(self) | {"_frame": self._frame.loc[:, read], "_recipe": Recipe()}

    def nuisances(self, sample: Sample) -> Mapping[str, Nuisance]:
        """Name the regressions to cross-fit.

        Parameters
        ----------
        sample : Sample

        Returns
        -------
        dict of Nuisance
        """
        return {}

    def option_columns(self) -> dict[str, ColumnOption]:
        """Name the model's own options that are numeric columns. Optional.

        Returns
        -------
        dict
            Each as the user gave it. It joins the row mask, and is then in ``sample.extra``.
        """
        return {}

    def label_columns(self) -> dict[str, ColumnOption]:
        """Name the model's own options that are columns of labels or dates. Optional.

        Returns
        -------
        dict
            Each as the user gave it. It joins the row mask, and ``design.labels`` returns it.
        """
        return {}

    def read_design(self, design: Design) -> None:
        """Check the sample, or work something out from it, when the model is built. Optional.

        It may also replace ``self.sample``, as by ``sample.one_per_unit``.

        Parameters
        ----------
        design : Design
            It has `sample`, and codes other data as the sample was coded.
        """

    def check_fits(self, sample: Sample, fits: Fits[Any]) -> None:
        """Raise an error if the fitted nuisances cannot be used, before any solving. Optional.

        Parameters
        ----------
        sample : Sample
        fits : Fits
            It has no solutions yet.
        """

    def report_params(self, sample: Sample, fits: Fits[Any]) -> Sequence[Estimate]:
        """Turn the solutions of the moment into the parameters to report. Optional.

        Parameters
        ----------
        sample : Sample
        fits : Fits

        Returns
        -------
        list of Estimate
            One per split, named as `param_names`; by default ``fits.solutions``.
        """
        return fits.solutions

    def diagnose_fit(self, sample: Sample, fits: Fits[Any]) -> Findings:
        """Report on a fit. Optional; add to what ``super().diagnose_fit`` returns.

        Parameters
        ----------
        sample : Sample
        fits : Fits

        Returns
        -------
        Findings
            Facts and notes for the summary, warnings, and details for the results.
        """
        return Findings()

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
        frames: bool = False,
        **unknown: Any,
    ) -> Returned:
        """Cross-fit the nuisances and solve the moment. The model is left unchanged.

        Parameters
        ----------
        learner : str, scikit-learn estimator or dict
            "auto", "lightgbm", "linear", "loglinear", "ridge", "lasso", "additive", "tree",
            "forest", "ctree", "cforest", "neural", "stack" or "best"; an estimator; or a dict of
            those by nuisance name.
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
        frames : bool
            Hand your own estimators a DataFrame of the coded columns, and not an array. One with a
            ``ColumnTransformer`` that picks columns by name gets that anyway.
        **unknown
            Any other option raises.

        Returns
        -------
        Results
            Of the model's ``results_class``.
        """
        request = self._request({
            "learner": learner,
            "n_folds": n_folds,
            "n_rep": n_rep,
            "aggregate": aggregate,
            "random_state": random_state,
            "n_jobs": n_jobs,
            "progress": progress,
            "folds": folds,
            "predictions": predictions,
            "method": method,
            "frames": frames,
            **unknown,
        })  # fmt: skip
        return self.results_class(*self._run(request))

    def fit_by(
        self, by: str | ArrayLike, learner: LearnerOption = "auto", **options: Any
    ) -> dict[Any, Any]:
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
        return fit_groups(self, self._recipe, by, {"learner": learner, **options})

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
        """Nudge each nuisance and report how far the estimate moves.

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
        request = Request(
            learner=learner,
            n_folds=n_folds,
            n_rep=1,
            random_state=random_state,
            n_jobs=n_jobs,
            progress=progress,
            folds=folds,
            predictions=predictions,
        )
        plan = self._plan(request)
        plan = replace(plan, splits=plan.splits.only(0))
        with self._fitting(plan, diagnosed=False) as store:
            return nudge_nuisances(
                self.sample,
                store,
                estimate=lambda: self._solve_splits(store, plan).estimates[0],
                keys=lambda name: self._keys(store, name, 0),
            )

    # A family's base class says how its moment is cross-fitted, by the methods down to
    # `_estimate`. An estimator overrides none of them.

    def _fold_rules(self) -> FoldRules:
        return FoldRules()

    def _divide(self, splits: Splits, seed: int) -> Splits:
        """Refine the folds, or refuse them."""
        return splits

    def _steps(self) -> dict[str, Step]:
        """Return what the store is to fit."""
        return read_nuisances(self.nuisances(self.sample), self.sample)

    def _default_learner(self) -> str | Chosen:
        return "auto"

    def _choose_learners(self, plan: Plan, steps: Mapping[str, Step]) -> dict[str, Chosen]:
        default = self._default_learner()
        return choose_learners(plan.learner, steps, plan.given, default, self.endog_names)

    def _trial(self, store: Store) -> None:
        """Call the moment on a few rows, to catch a mistake before any learner runs."""

    def _keys(self, store: Store, name: str, split: int) -> list[Key]:
        """Return the fit of a nuisance that serves each fold."""
        return store.fold_keys(name, split)

    def _rounds(self, store: Store, in_sample: list[Key]) -> Iterator[Round]:
        """Ask for every fit that the moment will read, and those `in_sample` beside them."""
        yield from store.rounds(self._all_keys(store), everywhere=in_sample)

    def _all_keys(self, store: Store) -> list[Key]:
        splits = range(len(store.splits))
        return [key for s in splits for name in store.steps for key in self._keys(store, name, s)]

    def _estimate(self, store: Store, plan: Plan, split: int) -> Estimate:
        """Solve the moment in one split."""
        raise NotImplementedError

    # The course of a fit.

    def _request(self, options: Mapping[str, Any]) -> Request:
        """Read some options of `fit`; the others keep their defaults."""
        call = inspect.signature(Model.fit).bind(self, **options)
        call.apply_defaults()
        known = dict(call.arguments)
        del known["self"]
        refuse_unknown(known.pop("unknown"), "fit", [Model.fit], "the model", self._constructors())
        if known.pop("frames"):
            known["learner"] = with_frames(known["learner"])
        return Request(**known)

    @classmethod
    def _has_own_fit(cls) -> bool:
        """Whether a subclass has replaced `fit`, whose steps then cannot be taken one by one."""
        return cls.fit is not Model.fit

    def _run(self, request: Request) -> tuple[Record, Model, Plan]:
        """Fit, and return what results are made of."""
        plan, about_folds = self._checked_plan(request)
        with self._fitting(plan, diagnosed=True) as store:
            record, findings = self._conclude(store, plan, about_folds)
        give_warnings(findings)
        return record, self, plan

    def _checked_plan(self, request: Request) -> tuple[Plan, Findings]:
        """Return the plan, and what is doubtful about its folds. That is said at once."""
        plan = self._plan(request)
        about_folds = check_folds(self.sample, self._steps(), plan, own=request.folds is not None)
        give_warnings(about_folds)
        return plan, about_folds

    def _conclude(self, store: Store, plan: Plan, about_folds: Findings) -> tuple[Record, Findings]:
        """Solve and diagnose, once the nuisances are fitted."""
        sample, name = self.sample, type(self).__name__
        fits = self._solve_splits(store, plan)
        findings = self.diagnose_fit(sample, fits)
        findings.cautions[:0] = about_folds.cautions
        scores = score_learners(store, fits, partial(self._keys, store), findings)
        settings = settings_of(name, sample, store, plan, scores)
        title = vars(type(self)).get("summary_title") or name  # a subclass is another model
        return make_record(title, sample, fits, findings, settings), findings

    def _plan(self, request: Request) -> Plan:
        name, names = type(self).__name__, list(self.param_names)
        if not names or isinstance(self.param_names, str) or len(set(names)) < len(names):
            raise EstimationError(
                f"{name} needs distinct parameter names; it has {names}. Set param_names to a "
                "list, or put treatments left of the bar: 'y ~ d | x'."
            )
        roles, rules = self.formula_roles, self._fold_rules()
        plan = make_plan(request, self.sample, self._steps(), model=name, roles=roles, rules=rules)
        return replace(plan, splits=self._divide(plan.splits, plan.seed))

    @contextmanager
    def _fitting(self, plan: Plan, *, diagnosed: bool) -> Iterator[Store]:
        """Fit the nuisances, and lend out the store."""
        with Pool(plan.n_jobs, plan.progress) as pool, one_thread():
            store, rounds = self._begin(plan, pool, diagnosed=diagnosed)
            pool.complete(rounds)
            yield store

    def _begin(self, plan: Plan, pool: Pool, *, diagnosed: bool) -> tuple[Store, Iterator[Round]]:
        """Check all that can be checked. Return an empty store, and the rounds that fill it."""
        every = self._steps()
        steps = in_use(every, plan.given, optional=plan.optional)
        if isinstance(plan.learner, Mapping):
            idle = {name for name, step in every.items() if step.optional} - steps.keys()
            plan = replace(plan, learner={k: v for k, v in plan.learner.items() if k not in idle})
        learners = self._choose_learners(plan, steps)
        if any(chosen.takes_names for chosen in learners.values()):
            steps = {name: with_names(step, self.sample) for name, step in steps.items()}
        store = Store(self.sample, steps, plan.splits, learners, plan.given, plan.seed, pool)
        self._trial(store)
        deaf = sorted({c.label for c in learners.values() if not c.takes_weights})
        if diagnosed and deaf and np.ptp(self.sample.weights):
            warn(
                f"The learner {show(deaf)} takes no sample weights, so it is fitted without them. "
                "The weights still enter the moment and the variance. Choose a learner whose fit "
                "takes sample_weight if they depend on the outcome.",
                LearnerWarning,
            )
        in_sample = [in_sample_key(name) for name, s in steps.items() if s.in_sample and diagnosed]
        return store, self._rounds(store, in_sample)

    def _refit(self, plan: Plan, controls: Array | None = None) -> Fits[Estimate]:
        """Fit again by a plan, without diagnostics, and perhaps with only some of the controls."""
        model = copy.copy(self)
        if controls is not None:
            model.sample = keep_controls(self._separable(), controls)
        with model._fitting(plan, diagnosed=False) as store:
            return model._solve_splits(store, plan)

    def _separable(self) -> Sample:
        """Return the sample, coded so that any variable's columns can be dropped."""
        return self.sample

    def _solve_splits(self, store: Store, plan: Plan) -> Fits[Estimate]:
        fits = Fits[Estimate](self.sample, store, plan, partial(self._keys, store))
        self.check_fits(self.sample, fits)
        fits.solutions = [self._estimate(store, plan, split) for split in range(len(fits))]
        fits.estimates = self.report_params(self.sample, fits)
        return fits

    def _constructors(self) -> list[Any]:
        return [vars(c)["__init__"] for c in type(self).__mro__[:-1] if "__init__" in vars(c)]

    @property
    def _unknowns(self) -> Sequence[str]:
        return self.solved_names or self.param_names

    def _start(self) -> Array:
        names, start = self._unknowns, self.start_params
        values = np.zeros(len(names)) if start is None else np.array(start, float).ravel()
        if len(values) != len(names):
            raise EstimationError(f"start_params needs one value for each of {show(names)}.")
        return values

    def _defines_with(self, shortcut: str, moment: str) -> bool:
        """Whether a shortcut was written for the present moment, and not for a parent's."""
        classes = type(self).__mro__
        own, other = (
            next(k for k, c in enumerate(classes) if hook in vars(c)) for hook in (shortcut, moment)
        )
        return own <= other
