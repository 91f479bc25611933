"""The base for a moment whose nuisance depends on the parameter (Kallus, Mao and Uehara 2024)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..base.fits import Fits
from ..base.model import Model
from ..base.plan import FoldRules, Plan
from ..base.specification import written_for
from ..crossfit.folds import Splits
from ..crossfit.step import Key, Step
from ..crossfit.tasks import Round
from ..design.build import Design
from ..design.formula.roles import Roles
from ..design.sample import Sample
from ..effects import (
    Arms,
    PotentialOutcomeResults,
    clip_propensity,
    describe_compliers,
    describe_overlap,
)
from ..errors import DataError, DataWarning, EstimationError, OptionError, between, show, whole
from ..inference.estimate import Estimate, join, stack
from ..inference.resolve import solved_again
from ..nuisance.declaration import Nuisance
from ..nuisance.evaluation import NuisanceStore
from ..nuisance.fitted import Fitted
from ..nuisance.trial import as_moments, few_rows, trying
from ..record.details import Curve
from ..record.findings import Findings
from .equation import Equation, Solver

_LEAST_IN_TAIL = 5  # rows; fewer give no spacing to measure a density by
_MASS = 0.02  # the share of an arm at one value that makes a mass point


@dataclass(frozen=True)
class LocalizedSolution(Estimate):
    """The effects, with the `arms` behind them and each arm's and level's share on its quantile."""

    arms: Estimate
    masses: list[float]


class LocalizedModel(Model):
    """The effect of a binary treatment on a parameter defined by a moment of the outcome.

    A subclass gives :meth:`outcome_moment`. Its regression on the controls depends on the
    parameter, so for each fold, some training folds give an initial estimate by inverse probability
    weighting (IPW), the others the regression at that estimate, and all the propensity score.

    The formula is ``y ~ d | controls``, or ``y ~ [d ~ z] | controls`` for compliers. The
    nuisances are ``propensity``, one named after each of `arm_names`, and for compliers
    ``treatment0`` and ``treatment1``. At least 4 folds are needed.

    Parameters
    ----------
    q : float or list of float
        Levels in (0, 1). There is one effect per level.
    trim : float
        Propensity scores are clipped to ``[trim, 1 - trim]``.
    rearrange : bool
        Sort each arm's estimates over the levels, so that they do not cross.
    guess_folds : int, optional
        How many training folds give the initial estimate: 2 or more, and at most ``n_folds - 2``.
        By default half of them. Fewer leave more observations for the regression.

    Attributes
    ----------
    arm_names : list of str
        The parameters of each arm. The effect is the difference in the last.
    decoupled : bool
        Set it to True if, at the root, the later equations are flat in the first parameter.
    """

    arm_names: Sequence[str] = ("outcome",)
    formula_roles = Roles(
        example="y ~ d | x1 + x2", treatment=True, controls=True, binary=("treatment", "instrument")
    )
    results_class = PotentialOutcomeResults
    decoupled = False

    def __init__(
        self,
        *args: Any,
        q: ArrayLike = 0.5,
        trim: float = 0.01,
        rearrange: bool = False,
        guess_folds: int | None = None,
        **kwargs: Any,
    ) -> None:
        self.q = [between("Each level q", level, 0, 1) for level in np.ravel(np.array(q, object))]
        self.trim, self.rearrange = between("trim", trim, 0, 0.5, closed=True), bool(rearrange)
        self.guess_folds = None if guess_folds is None else whole("guess_folds", guess_folds, 2)
        self.param_names = [f"q{level:g}" for level in self.q]
        if not self.q or len(set(self.param_names)) < len(self.q):
            raise OptionError(f"q must hold one or more distinct levels; got {q!r}.")
        super().__init__(*args, **kwargs)

    def outcome_moment(self, params: Array, outcome: Array, q: float) -> Array:
        """Evaluate the moment that would identify an arm's parameters if everyone were in it.

        Parameters
        ----------
        params : ndarray
            One value for each of `arm_names`.
        outcome : ndarray, shape (n,)
        q : float
            The level.

        Returns
        -------
        ndarray, shape (n,) or (n, len(arm_names))
            Column k may depend on ``params[:k + 1]``, and its mean must be monotone in
            ``params[k]``. It may jump. A column with two values is fitted by a classifier.
        """
        raise NotImplementedError(f"{type(self).__name__} must define outcome_moment().")

    def first_root(self, equation: Equation) -> float | None:
        """Solve the first column of the moment faster than by a search. Optional.

        Parameters
        ----------
        equation : Equation
            With the fields ``outcome``, ``weights``, ``offset`` and ``q``.

        Returns
        -------
        float or None
            None if there is no root. A subclass that changes the moment does not inherit it.
        """
        raise NotImplementedError

    def _solver(self) -> Solver:
        own = type(self).first_root is not LocalizedModel.first_root
        quick = own and written_for(self, "first_root", "outcome_moment")
        return Solver(
            moment=self._moment,
            first_root=self.first_root if quick else None,
            names=self.arm_names,
            outcome=self.sample.outcome,
            centre=self._centre,
            step=self._step,
            example=self._example,
            jumps=self._jumps,
        )

    def fold_rules(self) -> FoldRules:
        return FoldRules(least=4, nested=True)  # one to serve, two to guess and one to regress

    def _divide(self, splits: Splits, seed: int) -> Splits:
        if self.guess_folds and self.guess_folds > splits.side - 2:
            raise OptionError(
                f"guess_folds={self.guess_folds} leaves none of the {splits.side} folds for the "
                f"regression. Lower it, or raise n_folds to {self.guess_folds + 2}."
            )
        return splits

    def _moment(self, params: Array, outcome: Array, q: float) -> Array:
        return np.asarray(self.outcome_moment(params, outcome, q), float).reshape(len(outcome), -1)

    def read_design(self, design: Design) -> None:
        sample = self.sample
        self._compliers = bool(sample.instrument.size)
        self._assigned = (sample.instrument if self._compliers else sample.treatment)[:, 0]
        for arm, q in product((0, 1), self.q):
            y = sample.outcome[sample.treatment[:, 0] == arm]
            where = f"{sample.treatment_names[0]} = {arm}"
            if (tail := len(y) * min(q, 1 - q)) < _LEAST_IN_TAIL - 1e-9:
                raise DataError(
                    f"The level q={q:g} leaves {tail:.1f} of the {len(y):,} observations with "
                    f"{where} in its tail, and {_LEAST_IN_TAIL} are needed. Choose a level nearer "
                    "0.5."
                )
            if not np.ptp(y):
                raise DataError(f"{self.endog_names!r} is constant where {where}. Use ATE or LATE.")
        y, rows = sample.outcome, few_rows(sample)
        self._centre = float(np.median(y))
        self._step = float(np.abs(y - self._centre).mean())
        start = np.full(len(self.arm_names), y.mean())
        with trying("outcome_moment"):
            values = self.outcome_moment(start, y[rows], self.q[0])
        if as_moments("outcome_moment", values, len(rows), self.arm_names).shape[1] > len(start):
            raise EstimationError(
                "outcome_moment() must give one column for each of arm_names, "
                f"{show(self.arm_names)}."
            )
        self._example = self._moment(start, y, self.q[0])
        self._jumps = [len(np.unique(column)) <= 2 for column in self._example.T]

    def _cells(self, arm: int) -> tuple[int, ...]:
        """Return the values of the assigned variable under which an arm is seen."""
        return (0, 1) if self._compliers else (arm,)

    def _regressions(self) -> Iterator[tuple[str, int, float, int, int]]:
        for arm, q, k in product((0, 1), self.q, range(len(self.arm_names))):
            for cell in self._cells(arm):
                yield self._name(k, arm, q, cell), arm, q, k, cell

    def _name(self, k: int, arm: int, q: float, cell: int) -> str:
        return f"{self.arm_names[k]}[d={arm}{f', z={cell}' * self._compliers}, q{q:g}]"

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        """Name the regressions; a subclass need not override this."""
        found: dict[str, Nuisance] = {"propensity": Nuisance(self._assigned)}
        cells = [self._assigned == cell for cell in (0, 1)]
        for cell in (0, 1) if self._compliers else ():
            found[f"treatment{cell}"] = Nuisance(sample.treatment[:, 0], rows=cells[cell])
        examples = [
            1.0 * (c == c.max()) if jump else c
            for c, jump in zip(self._example.T, self._jumps, strict=True)
        ]
        for name, _, _, k, cell in self._regressions():
            role = self.arm_names[k]
            found[name] = Nuisance(examples[k], rows=cells[cell], role=role, use="plain")
        return found

    def _steps(self) -> dict[str, Step]:
        """Give each regression its true target, the moment at its fold's first guess."""
        steps = super()._steps()
        for name, arm, q, k, _ in self._regressions():
            steps[name] = replace(steps[name], local=partial(self._local_target, arm, q, k))
        return steps

    def _guessing(self, store: NuisanceStore, fold: int) -> list[frozenset[int]]:
        """Return the folds that give a fold's first guess: the next ones, in a circle."""
        others = store.splits.following(fold)
        return others[: self.guess_folds or max(2, len(others) // 2)]

    def _keys(self, store: NuisanceStore, name: str, split: int) -> list[Key]:
        if store.steps[name].local is None:
            return store.fold_keys(name, split)
        return [
            Key(
                name, split, store.splits.hidden(k).union(*self._guessing(store, k)), frozenset({k})
            )
            for k in range(store.splits.count)
        ]

    def _guess_keys(self, store: NuisanceStore, split: int, fold: int) -> dict[frozenset[int], Key]:
        """Return the propensity fit of each guessing fold, trained on the other guessing folds."""
        guessing = self._guessing(store, fold)
        rest = frozenset(range(store.splits.count)).difference(*guessing)
        return {own: Key("propensity", split, rest | own) for own in guessing}

    def _rounds(self, store: NuisanceStore, in_sample: list[Key]) -> Iterator[Round]:
        places = list(product(range(len(store.splits)), range(store.splits.count)))
        keys = self._all_keys(store)
        inner = [key for place in places for key in self._guess_keys(store, *place).values()]
        plain = [key for key in keys if store.steps[key.name].local is None]
        yield from store.rounds(plain + inner)
        for place in places:  # here, and not while the workers wait for their tasks
            store.remember(self._guesses, *place)
        yield from store.rounds(keys)

    def _guesses(
        self, store: NuisanceStore, split: int, fold: int
    ) -> dict[tuple[int, float], Array]:
        """Return a fold's first guess for each arm and level, by inverse probability weighting."""
        p, used = np.full(self.sample.nobs, 0.5), np.zeros(self.sample.nobs, bool)
        for own, key in self._guess_keys(store, split, fold).items():
            rows = store.splits.rows(split, own)
            p[rows], used[rows] = store.predict(key)[rows], True
        inverse, no_offset = self._inverse_propensities(p, used), np.zeros((1, len(self.arm_names)))
        weights = self.sample.weights * used
        return {
            (arm, q): self._solver().solve(self._equation(arm, q, inverse, weights, no_offset))
            for arm, q in product((0, 1), self.q)
        }

    def _at_guess(self, store: NuisanceStore, key: Key, arm: int, q: float, k: int) -> Array:
        (fold,) = key.serves
        guess = store.remember(self._guesses, key.split, fold)[arm, q]
        return self._moment(guess, self.sample.outcome, q)[:, k]

    def _local_target(self, arm: int, q: float, k: int, store: NuisanceStore, key: Key) -> Array:
        values = self._at_guess(store, key, arm, q, k)
        values = 1.0 * (values > values.min()) if self._jumps[k] else values
        return values * (self.sample.treatment[:, 0] == arm)

    def _inverse_propensities(self, p: Array, rows: Array) -> Array:
        """Return the weights of the rows assigned 0 and 1, each with mean 1 over `rows`."""
        p, w = clip_propensity(p, self.trim), self.sample.weights * rows
        inverse = np.array([(1 - self._assigned) / (1 - p), self._assigned / p])
        return inverse * w.sum() / np.maximum(inverse @ w, 1e-300)[:, None]

    def _row_weights(self, arm: int, inverse: Array) -> Array:
        signed = inverse[arm] - inverse[1 - arm] * self._compliers
        return signed * (self.sample.treatment[:, 0] == arm)

    def _equation(self, arm: int, q: float, inverse: Array, w: Array, offsets: Array) -> Equation:
        """Return an arm's equation under the sampling weights `w`, which may leave rows out."""
        weights = w / w.sum() * self._row_weights(arm, inverse)
        offset = offsets[0] if len(offsets) == 1 else w @ offsets / w.sum()
        if not (seen := weights != 0).any():
            raise DataError(
                f"Some folds have no observation with {self.sample.treatment_names[0]} = {arm}. "
                "Lower n_folds."
            )
        return Equation(self.sample.outcome[seen], weights[seen], offset, q)

    def _mass_at(self, equation: Equation, root: float) -> float:
        """Return the share of an arm's rows that lie on its quantile, if several units do."""
        sample, tolerance = self.sample, 1e-10 * self._step
        at_root = np.abs(equation.outcome - root) <= tolerance
        units = at_root.sum()
        if sample.cluster is not None:
            units = len(np.unique(sample.cluster[np.abs(sample.outcome - root) <= tolerance]))
        return float(at_root.mean()) if self._jumps[0] and units >= _LEAST_IN_TAIL else 0.0

    def _regression(
        self, store: NuisanceStore, split: int, k: int, arm: int, q: float, cell: int
    ) -> Array:
        """Return the out-of-fold mean of the arm's moment at the guess, given the controls."""
        share: Array | float = 1.0
        if self._compliers:
            share = store.stitch(store.fold_keys(f"treatment{cell}", split))
            share = share if arm else 1 - share

        def read(key: Key) -> Array:
            if not self._jumps[k]:
                return store.predict(key)
            values = self._at_guess(store, key, arm, q, k)
            return values.min() * share + np.ptp(values) * store.predict(key)

        return store.stitch(self._keys(store, self._name(k, arm, q, cell), split), read)

    def _arm(
        self, store: NuisanceStore, plan: Plan, split: int, arm: int, q: float, inverse: Array
    ) -> tuple[Estimate, float]:
        """Return one arm's estimate at one level, and the share of its rows on its quantile."""
        sample, survey, solver = self.sample, self.sample.survey, self._solver()
        offsets = np.zeros((sample.nobs, len(self.arm_names)))
        for k, cell in product(range(len(self.arm_names)), self._cells(arm)):
            sign = 1 if cell == arm else -1
            offsets[:, k] += (
                sign * (1 - inverse[cell]) * self._regression(store, split, k, arm, q, cell)
            )
        equation = self._equation(arm, q, inverse, sample.weights, offsets)
        params = pooled = solver.solve(equation)
        if (folds := plan.dml1_folds(split)) is not None:
            parts = [
                self._equation(arm, q, inverse, sample.weights * (folds == k), offsets)
                for k in range(plan.splits.count)
            ]
            params = np.mean([solver.solve(part) for part in parts], axis=0)
        mass, point = self._mass_at(equation, pooled[0]), params.copy()
        if self._jumps[0] and q > 0.5 and not mass:
            point[0] -= 1e-10 * self._step  # so that the root's own row counts in the thin tail
        moments = self._moment(point, sample.outcome, q)
        rows = self._row_weights(arm, inverse)[:, None] * moments + offsets
        slope = solver.slope(equation, pooled, survey.plain_se(rows), survey.effective_size())
        if self.decoupled or mass > _MASS:  # a quantile on a mass point does not move at all
            slope[1:, 0] = 0
        influence = -rows @ np.linalg.inv(slope).T
        prefixes = [f"{name}, " * (len(self.arm_names) > 1) for name in self.arm_names]
        names = [f"{prefix}{sample.treatment_names[0]}={arm}, q{q:g}" for prefix in prefixes]

        def again(weights: Array) -> Array:
            return params - pooled + solver.solve(self._equation(arm, q, inverse, weights, offsets))

        replicates = survey.replicates()
        # A jackknife moves a step function too little, and nothing moves it off a mass point.
        unsound = self._jumps[0] and (mass or (replicates is not None and replicates.is_jackknife))
        estimate = Estimate(names, params, influence)
        return solved_again(estimate, survey, None if unsound else again, cost=sample.nobs), mass

    def _estimate(self, store: NuisanceStore, plan: Plan, split: int) -> LocalizedSolution:
        p = store.stitch(store.fold_keys("propensity", split))
        inverse = self._inverse_propensities(p, np.ones(len(p), bool))
        solved = [
            self._arm(store, plan, split, arm, q, inverse) for arm, q in product((0, 1), self.q)
        ]
        arms = join([estimate for estimate, _ in solved])
        places = np.arange(len(arms.params)).reshape(2, len(self.q), -1)
        if self.rearrange:
            ranks = np.argsort(np.argsort(self.q))
            order = np.take_along_axis(places, np.argsort(arms.params[places], 1, kind="stable"), 1)
            arms = arms.contrast(arms.names, np.eye(places.size)[order[:, ranks].ravel()])
        untreated, treated = np.eye(places.size)[places[:, :, -1]]
        effects = arms.contrast(self.param_names, treated - untreated)
        masses = [mass for _, mass in solved]
        return LocalizedSolution(**vars(effects), arms=arms, masses=masses)

    def _compliance(self, sample: Sample, fitted: Fitted) -> Array:
        """Return the AIPW score of the share of compliers."""
        d, means = sample.treatment[:, 0], (fitted["treatment0"], fitted["treatment1"])
        inverse = self._inverse_propensities(fitted["propensity"], np.ones(sample.nobs, bool))
        low, high = (m + a * (d - m) for m, a in zip(means, inverse, strict=True))
        return (high - low)[:, None]

    def diagnose_fit(self, sample: Sample, fits: Fits[LocalizedSolution]) -> Findings:
        findings = super().diagnose_fit(sample, fits)
        name = (sample.instrument_names or sample.treatment_names)[0]
        instead = "Among mean effects, the ATT (dml.att) and PLR (dml.plr) need less overlap."
        describe_overlap(
            sample,
            fits,
            findings,
            name=name,
            arm=self._assigned,
            trim=self.trim,
            instead="" if self._compliers else instead,
        )
        if self._compliers:
            scores = [self._compliance(sample, fitted) for fitted in fits]
            describe_compliers(sample, scores, findings, robust_set=False)
        if self.rearrange:
            findings.facts["Rearranged"] = "yes"
        findings.quantity = f"Effect on {self.endog_names}"
        findings.keep(Curve(list(self.q), "Level", null=0.0))
        findings.keep(Arms(stack([solution.arms for solution in fits.solutions])))
        masses = np.median([solution.masses for solution in fits.solutions], axis=0)
        shares = zip(product((0, 1), self.q), masses, strict=True)
        places = [
            f"q={q:g} where {sample.treatment_names[0]} = {arm} ({s:.1%} of that arm)"
            for (arm, q), s in shares
            if s > _MASS
        ]
        if places:
            findings.warn(
                f"A quantile lies on a mass point of {self.endog_names!r}: {'; '.join(places)}. "
                "The outcome has no density there, so that quantile's standard error is only a "
                "rough guide. Choose other levels, or use Expectile.",
                DataWarning,
            )
        return findings
