"""Read the options of `fit` into a Plan, and refuse bad ones before anything is fitted."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from .._types import Array, LearnerOption
from ..crossfit.folds import (
    Splits,
    crossed_splits,
    given_crossed_splits,
    given_splits,
    random_splits,
)
from ..crossfit.nuisance import Step, is_binary
from ..crossfit.store import refuse_classifier
from ..design.data.subsets import per_row
from ..design.formula.roles import Roles
from ..design.sample import Sample
from ..errors import DataError, OptionError, choice, show, suggest, whole
from ..learners.named import NAMED, Chosen, assign, choose, refuse_nonpositive
from .nuisances import in_use
from .plan import FoldRules, Plan, Request


def make_plan(
    request: Request,
    sample: Sample,
    steps: Mapping[str, Step],
    *,
    model: str,
    roles: Roles,
    rules: FoldRules,
) -> Plan:
    """Return the plan that a request asks for."""
    if choice("method", request.method, ("dml2", "dml1")) == "dml1" and not rules.dml1:
        raise OptionError(f"{model} pools its pairs, so it has no method='dml1'.")
    seed = read_seed(request.random_state)
    n_folds, n_rep = whole("n_folds", request.n_folds, 2), whole("n_rep", request.n_rep, 1)
    check_workers(request.n_jobs, request.progress)
    ways, own = sample.survey.ways, None
    if request.folds is not None:
        labels = per_row("folds", request.folds, sample.layout)
        own = given_crossed_splits(labels, ways) if ways else given_splits(labels, sample.cluster)
    given = read_predictions(request.predictions, steps, sample, len(own) if own else None)
    steps = in_use(steps, given)
    _check_replaceable(given, steps, folded=own is not None and (rules.nested or rules.halved))
    columns = max((values.shape[1] for values in given.values()), default=1)
    arms = binary_columns(sample)
    if own is not None:
        splits = own
    elif given.keys() >= steps.keys() and not rules.nested:
        splits = Splits((np.zeros(sample.nobs, np.int8),) * columns, 1)
    else:
        balance = [*arms.values(), *_binary_targets(steps)]
        repeats = columns if columns > 1 else n_rep
        if ways:
            splits = crossed_splits(ways, n_folds, repeats, seed)
        else:
            splits = random_splits(sample.nobs, n_folds, repeats, seed, sample.cluster, balance)
    if splits.count > 1:
        if splits.side < rules.least:
            raise OptionError(
                f"{model} needs at least {rules.least} folds, since some fits leave out several; "
                f"got {splits.side}. Raise n_folds."
            )
        if "outcome" not in roles.binary:
            arms.pop(sample.layout.outcome, None)
        check_arms(arms, sample.cluster, splits.side)
    return Plan(
        learner=request.learner,
        splits=splits,
        seed=seed,
        n_jobs=request.n_jobs,
        progress=request.progress,
        aggregate=choice("aggregate", request.aggregate, ("median", "mean")),
        method=request.method,
        given=given,
    )


def _check_replaceable(given: Collection[str], steps: Mapping[str, Step], *, folded: bool) -> None:
    """Refuse predictions for fits that leave out other rows than the user's folds do."""
    local = [name for name in given if steps[name].local or steps[name].learn]
    if local or (given and folded):
        raise OptionError(
            f"predictions cannot replace {show(local or given)} here: its fits leave out "
            "more than one fold. Give a learner for it instead."
        )


def _binary_targets(steps: Mapping[str, Step]) -> list[Array]:
    targets = [s.target for s in steps.values() if s.rows is None and not callable(s.target)]
    return [target for target in targets if target.ndim == 1 and is_binary(target)]


def read_seed(random_state: Any) -> int:
    """Return the seed; None draws one, which the results then record."""
    if random_state is None:
        return int(np.random.default_rng().integers(2**31))
    return whole("random_state", random_state, 0)


def check_workers(n_jobs: Any, progress: Any) -> None:
    """Check the options that do not affect the digits."""
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise OptionError(f"n_jobs must be a number of workers, or -1 for all; got {n_jobs!r}.")
    if not isinstance(progress, bool):
        choice("progress", progress, ("auto",))


def read_predictions(
    predictions: Any, steps: Mapping[str, Step], sample: Sample, repeats: int | None
) -> dict[str, Array]:
    """Return the user's predictions, with the splits along the second axis."""
    if predictions is None:
        return {}
    if not isinstance(predictions, Mapping):
        raise OptionError(f"predictions must be a dict by nuisance name: {show(steps)}.")
    out = {}
    for name, values in predictions.items():
        if name not in steps:
            raise OptionError(f"predictions names no nuisance {name!r}. {suggest(name, steps)}")
        what = f"predictions[{name!r}]"
        values = per_row(what, values, sample.layout)
        try:
            frame = hasattr(values, "to_numpy")
            values = values.to_numpy(float, na_value=np.nan) if frame else values.astype(float)
        except (TypeError, ValueError):
            raise DataError(f"{what} must be numeric. Convert it with pd.to_numeric.") from None
        if bad := int((~np.isfinite(values)).sum()):
            raise DataError(f"{what} has {bad:,} missing or infinite values in rows in use.")
        target = steps[name].target
        shape = () if callable(target) else target.shape[1:]
        count, rest = divmod(values[0].size, int(np.prod(shape)))
        misshapen = values.ndim > 2 and values.shape[2:] != (shape or (1,))
        if rest or misshapen or not count or count != (repeats or count):
            raise DataError(
                f"{what} must hold {int(np.prod(shape))} value(s) per row for each of the "
                f"{repeats or 1} split(s) in folds; its shape is {values.shape}."
            )
        out[name] = values.reshape(len(values), count, *shape).copy()
    if len({v.shape[1] for v in out.values()} - {1}) > 1:
        raise DataError("The predictions differ in their number of splits. Shape them alike.")
    return out


def binary_columns(sample: Sample) -> dict[str, Array]:
    """Return the 0/1 columns that folds must be balanced on, most important first."""
    layout = sample.layout
    found = [
        *zip(layout.instrument.names, sample.instrument.T, strict=True),
        *zip(layout.treatment.names, sample.treatment.T, strict=True),
    ]
    if layout.arms:
        found = list(zip(layout.arms, sample.arm_dummies.T, strict=True))
    selection = np.isnan(sample.outcome).any() and sample.generated
    found = [] if selection else found  # regressors of a selection model are not predicted
    found += [(g.target_name, g.target) for g in sample.generated if g.target is not None]
    found.append((layout.outcome, sample.outcome))
    return {name: values for name, values in found if is_binary(values) and np.ptp(values)}


def check_arms(columns: Mapping[str, Array], cluster: Array | None, count: int) -> None:
    """Refuse a 0/1 column whose rarer value cannot reach every fold."""
    for name, values in columns.items():
        units = np.arange(len(values)) if cluster is None else cluster
        zeros, ones = (int(np.count_nonzero(np.bincount(units[values == v]))) for v in (0, 1))
        if min(zeros, ones) < count:
            what = "rows" if cluster is None else "clusters"
            remedy = ", or lower n_folds" if min(zeros, ones) > 1 else ": one gives no variance"
            raise DataError(
                f"{name!r} is 1 in {ones:,} and 0 in {zeros:,} of {units.max() + 1:,} {what}, "
                f"too few for each of the {count} folds to have both. Use more data{remedy}."
            )


def choose_learners(
    learner: LearnerOption,
    steps: Mapping[str, Step],
    given: Collection[str],
    default: str | Chosen,
    outcome: str,
) -> dict[str, Chosen]:
    """Return the learner of each role; `default` stands in for `auto`, and `outcome` is a name."""
    roles = list(dict.fromkeys(step.role for step in steps.values() if step.learn is None))
    wishes = assign(learner, roles)
    out = {}
    for name, step in steps.items():
        if name in given:
            continue
        if step.learn is not None:
            out[step.role] = Chosen("autoencoder", step.learn)
            continue
        wish = wishes[step.role]
        out[step.role] = choose(default if isinstance(wish, str) and wish == "auto" else wish)
        rows = slice(None) if step.rows is None else step.rows
        if not callable(step.target) and not is_binary(step.target[rows]):
            refuse_classifier(out[step.role], step.role)
        if step.absorb is not None and out[step.role].classifier:
            raise OptionError(
                f"Within fixed effects {step.role!r} is no longer 0/1, so the classifier "
                f"{out[step.role].label} cannot learn it. Give a regressor."
            )
        if out[step.role].label == "loglinear" and not (callable(step.target) or step.local):
            what = repr(outcome) if "outcome" in name else f"The target of {step.role!r}"
            refuse_nonpositive(what, step.target[rows])
    if isinstance(learner, str):
        choice("learner", learner, NAMED)  # even if nothing is left to fit
    return out
