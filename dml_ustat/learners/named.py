"""The named learners, and how a user's wish becomes a learner."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy.special import expit

from .._types import Array, Estimator
from ..errors import DataError, OptionError, choice
from ..inference.weighted import weighted_sd
from .adapter import Adapted, can, is_classifier
from .auto.additive import Additive
from .auto.boosting import auto, auto_for_odds, auto_undersmoothed, boosted
from .auto.in_arms import auto_in_arms
from .auto.trees import load_lightgbm
from .forests import conditional_forest, forest
from .lasso import lasso, linear_lasso
from .log_link import auto_log_link, poisson_regression
from .newton import logit_with_constant
from .postlasso import auto_with_postlasso, postlasso
from .ridge import ridge
from .stacking import combined, convex_weights
from .training import ArmsLearner, Learner, Predictor, Training, best_of, cross_validate, fit
from .whiten import whitening


def _standardised(learner: Learner, data: Training) -> Predictor:
    """Fit on standardised features, and a standardised target unless it is binary."""
    centre, scale = data.weights @ data.x / len(data.y), weighted_sd(data.x, data.weights)
    scale = np.where(np.ptp(data.x, axis=0) > 0, scale, np.inf)
    mean, sd = (0.0, 1.0) if data.binary else (data.y.mean(), data.y.std())
    predict = learner(replace(data, x=(data.x - centre) / scale, y=(data.y - mean) / sd))
    return lambda x: mean + sd * predict((x - centre) / scale)


def _tuned(estimators: list[Estimator], data: Training) -> Predictor:
    return best_of([Adapted.of(e) for e in estimators], data)


def _linear(data: Training) -> Predictor:
    """Fit least squares or a logit exactly, however collinear the standardised columns are."""
    rotation = whitening(data.x, data.weights)
    if not rotation.size:  # every column is constant
        return fit(_linear, replace(data, x=data.x[:, :0]))
    white = data.x @ rotation
    mean = data.weights @ data.y / len(data.y)
    if not data.binary:
        slopes = rotation @ (data.weights * (data.y - mean) @ white) / len(white)
        return lambda x: mean + x @ slopes
    coefs = logit_with_constant(white, data, 1e-4, "The logit")  # the ridge is for separation
    return lambda x: expit(coefs[0] + x @ rotation @ coefs[1:])


def _loglinear(data: Training) -> Predictor:
    """Fit least squares on logs (Ferreira and Gignoux 2011), smeared to the mean (Duan 1983)."""
    refuse_nonpositive("The target", data.y)
    logs = fit(partial(_standardised, _linear), replace(data, y=np.log(data.y)))
    scale = (data.weights @ data.y) / (data.weights @ np.exp(logs(data.x)))
    return lambda x: scale * np.exp(logs(x))


def refuse_nonpositive(what: str, target: Array) -> None:
    """Refuse a target that has no log."""
    if count := int((target <= 0).sum()):
        raise DataError(
            f"{what} is zero or negative in {count:,} rows, and the learner 'loglinear' takes its "
            "log. Give it another learner, such as 'auto'. Leaving those rows out with subset= "
            "selects on it, which biases the estimate for the whole population."
        )


def _tree(data: Training) -> Predictor:
    from sklearn.tree import DecisionTreeRegressor

    leaf = int(np.clip(len(data.y) / 20, 2, 20))
    sizes = (2, 4, 8, 16, 32, 64, 256)
    # For a 0/1 target, squared error is the Gini criterion and a leaf's mean its probability.
    return _tuned(
        [DecisionTreeRegressor(max_leaf_nodes=s, min_samples_leaf=leaf) for s in sizes], data
    )


def _conditional_tree(data: Training) -> Predictor:
    from .conditional_trees import ConditionalTree, fit_conditional

    return fit_conditional(ConditionalTree(), data)


def _neural(data: Training) -> Predictor:
    import warnings

    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPClassifier, MLPRegressor

    kind = MLPClassifier if data.binary else MLPRegressor
    networks = [
        Adapted.of(kind(hidden_layer_sizes=(12,), solver="lbfgs", alpha=decay, max_iter=80))
        for decay in (1, 8, 50)
    ]
    # Before scikit-learn 1.7 a network takes no weights.
    learners: list[Learner] = [n if n.weight_keyword else partial(_resampled, n) for n in networks]
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # stops by design
        return best_of(learners, data)


def _resampled(learner: Learner, data: Training) -> Predictor:
    """Fit without weights, on rows that are repeated about as often as their weights say."""
    if not data.weighted:
        return learner(data)
    count = len(data.y)
    rows = np.searchsorted(np.cumsum(data.weights), np.arange(count) + 0.5)
    return fit(learner, replace(data.take(rows), weights=np.ones(count)))


def _stack(data: Training) -> Predictor:
    errors = (cross_validate(_MEMBERS, data) - data.y[:, None]) * np.sqrt(data.weights)[:, None]
    weights = convex_weights(errors)
    fits = [fit(member, data) for member, weight in zip(_MEMBERS, weights, strict=True) if weight]
    return combined(fits, weights[weights > 0])


# The lasso among them needs no dictionary, since the others bring curves and products.
_MEMBERS: list[Learner] = [Additive, partial(_standardised, linear_lasso), forest, boosted]


@dataclass(frozen=True)
class Chosen:
    """A learner with its traits. The `label` is for people alone."""

    label: str
    learn: Learner
    is_default: bool = False  # a model may put another in its place, and allow for its bias
    classifier: bool = False
    takes_weights: bool = True
    takes_names: bool = False
    needs_positive: bool = False  # of its target
    needs_lightgbm: bool = False
    is_linear: bool = False  # least squares: its fit of a sum of targets is the sum of its fits
    shrinks: bool = False  # its in-sample optimism mirrors its out-of-fold loss; trees memorise
    selects: bool = False  # it is given its peers: the other targets on the same features
    quick: bool = False  # on small data, all its fits take less time than workers take to start
    nests: bool = False  # it memorises, so nested fits measure its out-of-fold loss
    is_screened: bool = False
    learn_arms: ArmsLearner | None = None  # fits all arms at once, where a model allows that
    by_use: Mapping[str, Learner] = field(default_factory=dict)  # replaces `learn`; see Nuisance
    members: tuple[Chosen, ...] = ()  # the store fits these in its place, and short-stacks them

    def __call__(self, data: Training) -> Predictor:
        """Fit it."""
        return self.learn(data)

    @property
    def each(self) -> tuple[Chosen, ...]:
        """The learners that are fitted: its members, or itself."""
        return self.members or (self,)

    def changed(self, change: Callable[[Chosen], Chosen]) -> Chosen:
        """Return it after a change, which in a short-stack is made to each member."""
        if not self.members:
            return change(self)
        members = tuple(map(change, self.members))
        return replace(self, members=members, selects=any(own.selects for own in members))

    def refuse_if_classifier(self, role: str) -> None:
        """Refuse a classifier, for a target that is not 0/1."""
        if self.classifier:
            raise OptionError(
                f"The learner {self.label} is a classifier, but the target of {role!r} is not "
                f"0/1. Give a regressor for it: learner={{{role!r}: ...}}."
            )


DEFAULT = Chosen(
    "auto",
    auto,
    is_default=True,
    needs_lightgbm=True,
    shrinks=True,
    learn_arms=auto_in_arms,
    by_use={"odds": auto_for_odds, "robust": auto_undersmoothed, "log": auto_log_link},
)
# What stands in for it where the features are many for the observations.
SPARSE = replace(
    DEFAULT,
    learn=auto_with_postlasso,
    selects=True,
    learn_arms=None,
    by_use={"log": auto_log_link},
)
_OTHERS = [
    Chosen("lightgbm", boosted, needs_lightgbm=True),
    Chosen(
        "linear",
        partial(_standardised, _linear),
        is_linear=True,
        shrinks=True,
        by_use={"log": partial(poisson_regression, partial(_standardised, _linear))},
    ),
    Chosen("loglinear", _loglinear, needs_positive=True, shrinks=True),
    Chosen("ridge", partial(_standardised, ridge), shrinks=True),
    Chosen("lasso", partial(_standardised, lasso), shrinks=True),
    Chosen("postlasso", postlasso, shrinks=True, selects=True, quick=True),
    Chosen("additive", Additive, shrinks=True),
    Chosen("tree", _tree),
    Chosen("forest", forest, nests=True),
    Chosen("ctree", _conditional_tree),
    Chosen("cforest", conditional_forest, nests=True),
    Chosen("neural", partial(_standardised, _neural)),
    Chosen("stack", _stack, needs_lightgbm=True),
    Chosen("best", partial(best_of, _MEMBERS), needs_lightgbm=True),
]
NAMED = {chosen.label: chosen for chosen in (DEFAULT, *_OTHERS)}

Wish: TypeAlias = str | Estimator | Chosen | Sequence[object]


def is_default(wish: object) -> bool:
    """Whether the user left the choice to the package."""
    return isinstance(wish, str) and wish in NAMED and NAMED[wish].is_default


def choose(learner: Wish, *, frames: bool = False) -> Chosen:
    """Turn a name or a scikit-learn estimator into a learner."""
    if isinstance(learner, Chosen):
        return learner
    if isinstance(learner, str):
        chosen = NAMED[choice("learner", learner, NAMED)]
        if chosen.needs_lightgbm:
            load_lightgbm()
        return chosen
    if isinstance(learner, type) or not (can(learner, "fit") and can(learner, "predict")):
        raise OptionError(
            "learner must be a name, an instance of a scikit-learn estimator (note the brackets "
            f"in LassoCV()), a list of those, or a dict by nuisance name; got {learner!r}."
        )
    final = learner.steps[-1][1] if hasattr(learner, "steps") else learner
    label = type(final).__name__
    classifier = is_classifier(learner)
    if classifier and not can(learner, "predict_proba"):
        raise OptionError(
            f"The learner {label} is a classifier without predict_proba, and class labels are "
            "no probabilities. Wrap it in CalibratedClassifierCV, or use a regressor."
        )
    from sklearn.linear_model import LinearRegression

    from .conditional_trees import ConditionalForest, ConditionalTree, fit_conditional

    if isinstance(learner, ConditionalTree | ConditionalForest):
        return Chosen(label, partial(fit_conditional, learner))
    adapted = Adapted.of(learner, frames=frames)
    weighted = adapted.weight_keyword is not None
    return Chosen(
        label,
        adapted,
        classifier=classifier,
        takes_weights=weighted,
        takes_names=adapted.frames,
        is_linear=isinstance(final, LinearRegression),
    )
