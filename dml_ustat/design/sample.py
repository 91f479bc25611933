"""The Sample: the arrays that a model works on."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..inference.frame import Frame
from ..inference.replicates import Published
from ..inference.sampling import Sampling
from ..report.codings import Coding


@dataclass(frozen=True)
class Columns:
    """What the columns of a design matrix are.

    `groups` numbers the formula term behind each column; `sources` holds the names by which
    each column's term can be referred to: its variables first, then the term itself.
    """

    names: tuple[str, ...] = ()
    groups: tuple[int, ...] = ()
    sources: tuple[tuple[tuple[str, ...], str], ...] = ()

    def take(self, keep: Array) -> Columns:
        """Keep the columns where `keep` is true."""
        kept = np.flatnonzero(keep)
        return Columns(*(tuple(v[j] for j in kept) for v in vars(self).values()))

    def using(self, name: str) -> Array:
        """Mark the columns built from a variable or term."""
        return np.array([name in used or name == term for used, term in self.sources], bool)

    @property
    def variables(self) -> list[str]:
        """The data columns behind the matrix, in order of first use."""
        return list(dict.fromkeys(name for used, _ in self.sources for name in used))


@dataclass(frozen=True)
class GeneratedTerm:
    """The data of one generated regressor, such as ``propensity(d ~ z1 + z2)``."""

    kind: str
    target: Array | None
    target_name: str
    features: Array
    columns: Columns
    dim: int = 1

    def take(self, rows: Array) -> GeneratedTerm:
        """Return some of the rows."""
        target = None if self.target is None else self.target[rows]
        return replace(self, features=self.features[rows], target=target)


@dataclass(frozen=True)
class Layout:
    """Names, and where the sample's rows came from."""

    formula: str
    outcome: str
    treatment: Columns
    instrument: Columns
    controls: Columns
    index: pd.Index  # the labels of all rows of the data
    used: Array  # which of them are in the sample
    dropped: dict[str, int]  # rows lost, by cause
    design: dict[str, str]  # the names of the weights, cluster and strata columns
    kept_missing: dict[str, int]
    cautions: tuple[str, ...] = ()  # the warnings given while the model was built
    variables: tuple[str, ...] = ()  # the data columns that the formula or the options read
    effects: tuple[str, ...] = ()  # the names of the fixed effects
    arms: tuple[str, ...] = ()  # those of a treatment that has more than two, the base first
    outcome_mean: float | None = None  # weighted, where it is seen
    rows_used: int | None = None  # of the data, if a row of the sample stands for several
    codings: dict[str, Coding] = field(default_factory=dict)  # by factor


@dataclass(frozen=True)
class Sample:
    """The observations in use, as read-only float arrays. Model hooks receive one.

    Attributes
    ----------
    outcome : ndarray, shape (n,)
    treatment, instrument, controls : ndarray, shape (n, k)
        Without an intercept. A role that the formula lacks has no columns.
    weights : ndarray, shape (n,)
        Sampling weights, rescaled to mean 1; all 1 when none were given.
    cluster, second_cluster, strata : ndarray of int or None
    effects : ndarray of int, shape (n, k)
        The group of each observation in each fixed effect.
    nobs : int
    treatment_names, instrument_names, control_names : list of str
    """

    outcome: Array
    treatment: Array
    instrument: Array
    controls: Array
    weights: Array
    cluster: Array | None
    strata: Array | None
    effects: Array
    layout: Layout = field(repr=False)
    generated: tuple[GeneratedTerm, ...] = field(default=(), repr=False)
    extra: dict[str, Array] = field(default_factory=dict, repr=False)
    frame: Frame | None = field(default=None, repr=False)
    published: Published | None = field(default=None, repr=False)
    second_cluster: Array | None = field(default=None, repr=False)
    inflation: float = field(default=1.0, repr=False)

    def __post_init__(self) -> None:
        for value in [*vars(self).values(), *self.extra.values()]:
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    @property
    def nobs(self) -> int:
        """The number of observations."""
        return len(self.outcome)

    @property
    def treatment_names(self) -> list[str]:
        """The names of the treatment columns."""
        return list(self.layout.treatment.names)

    @property
    def instrument_names(self) -> list[str]:
        """The names of the instrument columns."""
        return list(self.layout.instrument.names)

    @property
    def control_names(self) -> list[str]:
        """The names of the control columns."""
        return list(self.layout.controls.names)

    @property
    def arm_dummies(self) -> Array:
        """For a treatment of dummies, those of every arm, the base first."""
        return np.column_stack([1 - self.treatment.sum(axis=1), self.treatment])

    @property
    def survey(self) -> Sampling:
        """How the observations were sampled."""
        design = self.cluster, self.strata, self.frame, self.published, self.second_cluster
        return Sampling(self.weights, *design, self.inflation)

    def take(self, rows: Array) -> Sample:
        """Return some of the rows, without the wider design. The layout is still the whole's."""
        arrays: dict[str, Any] = {
            name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        generated = tuple(term.take(rows) for term in self.generated)
        extra = {name: value[rows] for name, value in self.extra.items()}
        return replace(self, generated=generated, extra=extra, frame=None, published=None, **arrays)

    def one_per_unit(self, rows: Array) -> Sample:
        """Return the rows that stand for their units, with the design. No cluster may be lost.

        Parameters
        ----------
        rows : ndarray of int
            In increasing order.

        Returns
        -------
        Sample
        """
        used = np.zeros(len(self.layout.used), bool)
        used[np.flatnonzero(self.layout.used)[rows]] = True
        part, published = self.take(rows), self.published
        return replace(
            part,
            weights=part.weights / part.weights.mean(),
            layout=replace(self.layout, used=used, rows_used=self.nobs),
            frame=self.frame,
            published=published and replace(published, matrix=published.matrix[rows]),
        )


def keep_controls(sample: Sample, keep: Array) -> Sample:
    """Return the sample with only some of its control columns."""
    layout = replace(sample.layout, controls=sample.layout.controls.take(keep))
    return replace(sample, controls=sample.controls[:, keep], layout=layout)
