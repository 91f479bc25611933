"""How a model declares a nuisance function."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

from numpy.typing import ArrayLike

from ..design.sample import Sample
from .fitted import Fitted

Values: TypeAlias = ArrayLike | Callable[[Sample, Fitted], ArrayLike]


@dataclass(frozen=True, eq=False)
class Nuisance:
    """A regression that is cross-fitted for a model.

    Parameters
    ----------
    target : array or callable
        What to predict, shape (n,) or (n, k); each column gets its own fit, by a classifier if
        it is 0/1. A callable ``target(sample, fitted)`` computes it from the nuisances named in
        `depends`. It receives the training sample alone, with fits that saw neither that sample nor
        the observations to be predicted, and may call ``fitted.at``.
    features : array or callable, optional
        The predictors; by default the controls. A callable is called like `target`.
    rows : array of bool, optional
        The regression is that among these observations. Every observation is still predicted.
    weights : array or callable, optional
        Factors on the sampling weights, for this regression alone; zero leaves an observation out.
        A callable is called like `target`.
    depends : str or sequence of str, optional
        The earlier nuisances that a callable reads.
    nested : bool
        False gives a callable the in-sample predictions of the fits that serve the same fold. That
        suits a regression of those fits themselves on fewer features, but not one of residuals.
    absorb : array of int, shape (n, k), optional
        The groups of some fixed effects, such as ``sample.effects``. The function of the features
        is estimated up to them. ``fitted`` and ``fitted.at`` include them, so that the target minus
        ``fitted`` is the residual within the groups; ``results.predictions`` does not.
    role : str, optional
        The name under which the user picks its learner and reads its score, if several nuisances
        share one. A nuisance without features whose role is another nuisance is a constant of
        that fit: it is not scored, and is left out if the user gives that one's predictions.
    terms : sequence of int, optional
        The formula term of each feature, so that a category's dummies are shrunk together. By
        default those of the controls, or else a term for each column.
    use : {"plain", "odds", "robust", "shares", "log"}, optional
        How the moment uses it. ``auto`` moderates a propensity score whose "odds" are weights, and
        undersmooths the outcome regression of a doubly "robust" score. With "shares" the target is
        dummies, and each observation's predictions add up to 1. With "log" the target is
        non-negative, and ``auto`` and ``linear`` fit its mean with a log link. By default it is
        "odds" for the propensity score of a model that regresses in the untreated arm only, as the
        ATT does.
    arm : array of int, shape (n,), optional
        Each observation's arm, 0, 1, ..., where `rows` is one of them. ``auto`` then fits the
        target in all arms together. By default, unless `use` is given, this is done if `rows` is an
        arm of the treatment, of the instrument or of another nuisance's 0/1 target.
    optional : bool
        ``fit`` leaves it out, unless the user gives its predictions; test ``name in fitted``.
        ``sensitivity()`` fits it.
    in_sample : bool
        The diagnostics call ``fits.in_sample`` for it, so that fit is made with the others.

    Examples
    --------
    ``Nuisance(sample.outcome, rows=sample.treatment[:, 0] == 1)`` is the outcome regression of
    the treated.
    """

    target: Values
    features: Values | None = None
    _: KW_ONLY
    rows: ArrayLike | None = None
    weights: Values | None = None
    depends: str | Sequence[str] = ()
    nested: bool = True
    absorb: ArrayLike | None = None
    role: str = ""
    terms: Sequence[int] | None = None
    use: str | None = None
    arm: ArrayLike | None = None
    optional: bool = False
    in_sample: bool = False
