"""What all models share: the two constructors and the course of a fit."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from .._types import Array
from ..crossfit.folds import Splits, given_splits, random_splits
from ..crossfit.nuisance import Key, Nuisance, Step, is_binary, read_nuisances, without_orphans
from ..crossfit.pool import Pool
from ..crossfit.store import Store
from ..crossfit.workers import one_thread
from ..design.arrays import from_arrays
from ..design.build import Design, Source
from ..design.roles import Roles
from ..design.rows import per_row
from ..design.sample import Sample
from ..errors import (
    EstimationError,
    LearnerWarning,
    OptionError,
    caller,
    choice,
    show,
    warn,
    whole,
)
from ..inference.estimate import Estimate
from . import fold_checks
from . import plan as planning
from .findings import Findings
from .orthogonality import nudge_nuisances
from .plan import Plan, refuse_unknown
from .recording import make_record
from .results import Results
from .scoring import describe_learners, out_of_fold, score_fits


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
    weights, cluster, strata, missing
        As in :meth:`from_formula`.

    Attributes
    ----------
    sample : Sample
        The rows in use.
    param_names : list of str
        By default the treatment columns.
    """

    param_names: Sequence[str]
    _title: ClassVar[str] = ""
    _roles: ClassVar[Roles] = Roles()
    _results: ClassVar[type[Results]] = Results
    _dml1 = True
    _least_folds = 2
    _nested = False  # some fits leave out more than one fold

    def __init__(
        self,
        outcome: Any,
        *arrays: Any,
        treatment: Any = None,
        instrument: Any = None,
        controls: Any = None,
        generated: Any = None,
        weights: Any = None,
        cluster: Any = None,
        strata: Any = None,
        missing: str = "drop",
        **unknown: Any,
    ) -> None:
        name = type(self).__name__
        refuse_unknown(unknown, name, self._constructors(), "fit()", [self.fit])
        source = outcome
        if not isinstance(source, Source):
            named = {"treatment": treatment, "instrument": instrument, "controls": controls}
            source = from_arrays(outcome, arrays, named, generated, self._roles)
        options = {"weights": weights, "cluster": cluster, "strata": strata, **self._columns()}
        design = Design(source, self._roles, name, missing, options)
        self.sample = design.sample
        self._frame = design.table.data.copy(deep=int(pd.__version__.split(".")[0]) < 3)
        if not hasattr(self, "param_names"):
            self.param_names = self.sample.treatment_names
        self._prepare(design)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        weights: Any = None,
        cluster: Any = None,
        strata: Any = None,
        missing: str = "drop",
        **own_options: Any,
    ) -> Self:
        """Create the model from a formula.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ x1 + x2"``, ``"y ~ d | x1 + x2"`` or ``"y ~ [d ~ z] | x1 + x2"``.
            It is run as Python code, so it must come from a source that you trust.
        data : DataFrame
        subset : array, optional
            A boolean mask, or the index labels of the rows to use.
        weights, cluster, strata : str or array, optional
            Sampling weights, primary sampling units and strata.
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
        design = {"weights": weights, "cluster": cluster, "strata": strata, "missing": missing}
        return cls(Source(formula, data, subset, scope), **design, **own_options)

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
        return vars(self) | {"_frame": self._frame.loc[:, read]}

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

    def fit(
        self,
        learner: Any = "auto",
        *,
        n_folds: int = 5,
        n_rep: int = 5,
        aggregate: str = "median",
        random_state: int | None = 0,
        n_jobs: int | None = -1,
        progress: bool | str = "auto",
        folds: Any = None,
        predictions: Mapping[str, Any] | None = None,
        method: str = "dml2",
        **unknown: Any,
    ) -> Any:
        """Cross-fit the nuisances and solve the moment. The model is left unchanged.

        Parameters
        ----------
        learner : str, scikit-learn estimator or dict
            "auto", "lightgbm", "linear", "ridge", "lasso", "additive", "tree", "forest",
            "neural", "stack" or "best"; an estimator; or a dict of those by nuisance name.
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
        **unknown
            Any other option raises.

        Returns
        -------
        Results
        """
        refuse_unknown(unknown, "fit", [Model.fit], "the model", self._constructors())
        if choice("method", method, ("dml2", "dml1")) == "dml1" and not self._dml1:
            raise OptionError(f"{type(self).__name__} pools its pairs, so it has no method='dml1'.")
        options = (learner, n_folds, n_rep, random_state, n_jobs, progress, folds, predictions)
        plan = replace(
            self._plan(*options),
            aggregate=choice("aggregate", aggregate, ("median", "mean")),
            method=method,
        )
        findings = Findings()
        self._check_folds(plan, findings, own=folds is not None)
        findings.emit()
        with self._fitting(plan) as store:
            estimates = self._estimates(store, plan)
            self._describe(store, estimates, findings)
            predictions = out_of_fold(store, partial(self._keys, store))
            scores = score_fits(store, predictions, partial(self._keys, store))
            describe_learners(store, scores, findings)
            record = make_record(type(self), store, plan, estimates, findings, predictions, scores)
        findings.emit()
        return self._results(record, self, plan)

    def check_orthogonality(
        self,
        learner: Any = "auto",
        *,
        n_folds: int = 5,
        random_state: int | None = 0,
        n_jobs: int | None = -1,
        progress: bool | str = "auto",
        folds: Any = None,
        predictions: Mapping[str, Any] | None = None,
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
        plan = self._plan(learner, n_folds, 1, random_state, n_jobs, progress, folds, predictions)
        plan = replace(plan, splits=replace(plan.splits, units=plan.splits.units[:1]))
        with self._fitting(plan) as store:
            return nudge_nuisances(
                store, lambda: self._estimate(store, plan, 0), lambda n: self._keys(store, n, 0)
            )

    # The package's bases and models fill in the hooks below.

    def _columns(self) -> dict[str, Any]:
        """Return the options that are numeric columns, and so join the row mask."""
        return {}

    def _prepare(self, design: Design) -> None:
        """Check the sample, once it is built."""

    def _steps(self) -> dict[str, Step]:
        """Return what the store is to fit."""
        return read_nuisances(self.nuisances(self.sample), self.sample)

    def _default_learner(self) -> Any:
        return "auto"

    def _divide(self, splits: Splits, seed: int) -> Splits:
        """Refine the folds, or refuse them."""
        return splits

    def _trial(self, store: Store) -> None:
        """Call the moment on a few rows, to catch a mistake before any learner runs."""

    def _keys(self, store: Store, name: str, split: int) -> list[Key]:
        """Return the fit of a nuisance that serves each fold."""
        return store.fold_keys(name, split)

    def _all_keys(self, store: Store) -> list[Key]:
        splits = range(len(store.splits))
        return [key for s in splits for name in store.steps for key in self._keys(store, name, s)]

    def _fit_nuisances(self, store: Store) -> None:
        store.fit(self._all_keys(store))

    def _estimate(self, store: Store, plan: Plan, split: int) -> Estimate:
        raise NotImplementedError

    def _estimates(self, store: Store, plan: Plan) -> list[Estimate]:
        return [self._estimate(store, plan, split) for split in range(len(plan.splits))]

    def _describe(self, store: Store, estimates: list[Estimate], findings: Findings) -> None:
        """Add the model's own facts and warnings."""

    def _takes_folded_predictions(self) -> bool:
        return not self._nested

    def _plan(
        self, learner: Any, n_folds: Any, n_rep: Any, random_state: Any, n_jobs: Any,
        progress: Any, folds: Any, predictions: Any,
    ) -> Plan:  # fmt: skip
        sample, seed = self.sample, planning.read_seed(random_state)
        n_folds, n_rep = whole("n_folds", n_folds, 2), whole("n_rep", n_rep, 1)
        planning.check_workers(n_jobs, progress)
        names = list(self.param_names)
        if not names or isinstance(self.param_names, str) or len(set(names)) < len(names):
            raise EstimationError(
                f"{type(self).__name__} needs distinct parameter names; it has {names}. Set "
                "param_names to a list, or put treatments left of the bar: 'y ~ d | x'."
            )
        steps = self._steps()
        arms = planning.binary_columns(sample)
        targets = [s.target for s in steps.values() if s.rows is None and not callable(s.target)]
        balance = [*arms.values(), *(t for t in targets if t.ndim == 1 and is_binary(t))]
        splits = None
        if folds is not None:
            splits = given_splits(per_row("folds", folds, sample.layout), sample.cluster)
        given = planning.read_predictions(
            predictions, steps, sample, len(splits) if splits else None
        )
        steps = without_orphans(steps, given)
        local = [name for name in given if steps[name].local or steps[name].learn]
        if local or (given and splits and not self._takes_folded_predictions()):
            raise OptionError(
                f"predictions cannot replace {show(local or given)} here: its fits leave out "
                "more than one fold. Give a learner for it instead."
            )
        if splits is None:
            columns = max((values.shape[1] for values in given.values()), default=1)
            if given.keys() >= steps.keys() and not self._nested:
                splits = Splits((np.zeros(sample.nobs, np.int8),) * columns, 1)
            else:
                repeats = columns if columns > 1 else n_rep
                splits = random_splits(sample.nobs, n_folds, repeats, seed, sample.cluster, balance)
        if splits.count > 1:
            if splits.count < self._least_folds:
                raise OptionError(
                    f"{type(self).__name__} needs at least {self._least_folds} folds, since some "
                    f"fits leave out several; got {splits.count}. Raise n_folds."
                )
            if "outcome" not in self._roles.binary:
                arms.pop(sample.layout.outcome, None)
            planning.check_arms(arms, sample.cluster, splits.count)
        return Plan(learner, self._divide(splits, seed), seed, n_jobs, progress, given=given)

    def _check_folds(self, plan: Plan, findings: Findings, *, own: bool) -> None:
        """Warn of what is wrong with the folds; `own` ones were given by the user."""
        sample, splits = self.sample, plan.splits
        if own:
            fold_checks.check_random(sample, splits, findings)
        steps = {name: step for name, step in self._steps().items() if not step.companion}
        if fitted := {name: step for name, step in steps.items() if name not in plan.given}:
            fold_checks.check_levels(sample, splits, findings)
            fold_checks.check_nesting(fitted, splits, findings)
        if sample.cluster is not None:
            arms = planning.binary_columns(sample)
            arms.pop(sample.layout.outcome, None)
            fold_checks.check_arm_clusters(arms, sample.cluster, findings)

    def _store(self, plan: Plan, pool: Pool) -> Store:
        steps = without_orphans(self._steps(), plan.given)
        learners = planning.choose_learners(
            plan.learner, steps, plan.given, self._default_learner()
        )
        return Store(self.sample, steps, plan.splits, learners, plan.given, plan.seed, pool)

    @contextmanager
    def _fitting(self, plan: Plan, *, quiet: bool = False) -> Iterator[Store]:
        """Check all that can be checked, fit the nuisances, and lend out the store."""
        pool = Pool(plan.n_jobs, plan.progress)
        store = self._store(plan, pool)
        self._trial(store)
        deaf = sorted({c.label for c in store.learners.values() if not c.takes_weights})
        if deaf and np.ptp(self.sample.weights) and not quiet:
            warn(
                f"The learner {show(deaf)} takes no sample weights, so it is fitted without them. "
                "The weights still enter the moment and the variance. Choose a learner whose fit "
                "takes sample_weight if they depend on the outcome.",
                LearnerWarning,
            )
        try:
            with one_thread():
                self._fit_nuisances(store)
                yield store
        finally:
            pool.close()

    def _constructors(self) -> list[Any]:
        return [vars(c)["__init__"] for c in type(self).__mro__[:-1] if "__init__" in vars(c)]

    def _start(self, names: Sequence[str]) -> Array:
        start = getattr(self, "start_params", None)
        start = np.zeros(len(names)) if start is None else np.array(start, float).ravel()
        if len(start) != len(names):
            raise EstimationError(f"start_params needs one value for each of {show(names)}.")
        return start
