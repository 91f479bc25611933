"""What a model is before any fit: its two constructors, and the hooks that a subclass fills in."""

from __future__ import annotations

import re
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import SimpleNamespace
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._habits import refuse_unknown
from .._types import Array, ColumnOption
from ..design.arrays import from_arrays
from ..design.build import Design, Source
from ..design.formula.roles import Roles
from ..design.sample import Sample
from ..design.survey import Survey
from ..errors import EstimationError, OptionError, caller, show
from ..inference.estimate import Estimate
from ..nuisance.declaration import Nuisance
from ..record.findings import Findings
from .fits import Fits

Built = TypeVar("Built", bound="Specification")  # jedi reads Self as the class of the method


@dataclass
class Recipe:
    """How a model was built. With a `group`, it reads that in place of its own data."""

    args: tuple[object, ...] = ()
    kwargs: Mapping[str, object] = field(default_factory=dict)
    group: Source | None = None
    source: Source | None = None

    def remember(self, source: Source) -> None:
        """Keep the source, and of the caller's names only those that the formula may read."""
        words = set(re.findall(r"\w+", source.formula))
        scope = {word: source.scope[word] for word in words if word in source.scope}
        self.source = replace(source, scope=scope)
        self.args = tuple(self.source if isinstance(a, Source) else a for a in self.args)


class Specification:
    """A formula on its data. :class:`Model` documents the arguments and attributes."""

    param_names: Sequence[str]
    solved_names: Sequence[str] | None = None
    start_params: ArrayLike | None = None
    formula_roles: ClassVar[Roles] = Roles()
    summary_title: ClassVar[str] = ""
    _recipe: Recipe

    def __new__(cls, *args: object, **kwargs: object) -> Self:
        """Remember the arguments, for `fit_by` to build each group's model from."""
        model = super().__new__(cls)
        vars(model)["_recipe"] = Recipe(args, kwargs)
        return model

    def __init__(
        self,
        outcome: ArrayLike | Source,
        *arrays: ArrayLike,
        treatment: ArrayLike | None = None,
        instrument: ArrayLike | None = None,
        controls: ArrayLike | None = None,
        generated: Sequence[tuple[str, ArrayLike, ArrayLike | int]] | None = None,
        weights: ColumnOption = None,
        cluster: ColumnOption = None,
        strata: ColumnOption = None,
        survey: Survey | None = None,
        missing: str = "drop",
        **unknown: object,
    ) -> None:
        name = type(self).__name__
        refuse_unknown(unknown, name, methods(self, "__init__"), "fit()", methods(self, "fit"))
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
        data: object,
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
        weights : str or array, optional
            Sampling weights.
        cluster : str or array, optional
            Clusters, or primary sampling units. A list of two columns gives two-way clusters.
        strata : str or array, optional
            The strata of a survey design.
        survey : Survey, optional
            In place of those three, a design that has more to it, such as replicate weights.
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
        """As in statsmodels: the ``param_names``, and the ``frame`` that the model was built on.

        ``scope`` has the caller's names that the formula read, unless the model was pickled.
        """
        scope = dict(self._recipe.source.scope) if self._recipe.source else {}
        return SimpleNamespace(param_names=list(self.param_names), frame=self._frame, scope=scope)

    def __repr__(self) -> str:
        sample = self.sample
        return f"<{type(self).__name__}: {sample.layout.formula}, {sample.nobs:,} observations>"

    def __copy__(self) -> Self:
        # A copy shares the frame, which may be large. It is made to be changed, so it forgets the
        # recipe of the original.
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _recipe=Recipe())
        return twin

    def __getstate__(self) -> dict[str, object]:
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

    def without_cross_fitting(self) -> Self:
        """Return the model that ``fit(cross_fit=False)`` fits. Optional.

        Returns
        -------
        Model
            A copy without nuisances. Its moment fits parametric first steps, with their error.
        """
        raise OptionError(
            f"{type(self).__name__} is always cross-fitted; only did takes cross_fit=False. Leave "
            "it out."
        )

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

    def _for_group(self, group: Source) -> Self:
        """Call the constructor as before, so that a subclass sets itself up for the group."""
        model, recipe = type(self).__new__(type(self)), self._recipe
        vars(model)["_recipe"] = Recipe(recipe.args, recipe.kwargs, group)
        type(self).__init__(model, *recipe.args, **recipe.kwargs)  # type: ignore[arg-type]
        return model


def methods(model: Specification, name: str) -> list[Callable[..., object]]:
    """Return each definition of a method in a model's classes."""
    return [vars(kind)[name] for kind in type(model).__mro__[:-1] if name in vars(kind)]


def written_for(model: Specification, shortcut: str, hook: str) -> bool:
    """Whether a shortcut was written for the present hook, and not for a parent's."""
    classes = list(enumerate(type(model).__mro__))
    own, other = (next(k for k, c in classes if name in vars(c)) for name in (shortcut, hook))
    return own <= other


def unknowns(model: Specification) -> Sequence[str]:
    """Return the names of what the moment is solved for."""
    return model.solved_names or model.param_names


def start_values(model: Specification) -> Array:
    """Return where the search for them begins."""
    names, start = unknowns(model), model.start_params
    values = np.zeros(len(names)) if start is None else np.array(start, float).ravel()
    if len(values) != len(names):
        raise EstimationError(f"start_params needs one value for each of {show(names)}.")
    return values
