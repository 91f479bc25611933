"""Results, with statsmodels' names."""

from __future__ import annotations

import contextlib
import copy
import pickle
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from .._moved import moved_from
from .._types import Array
from ..design.grammar import linear_constraints
from ..errors import DataWarning, IdentificationWarning, OptionError, between, choice, warn
from ..inference.estimate import (
    Estimate,
    aggregate,
    covariance,
    critical_value,
    p_values,
    simultaneous_critical_value,
    stack,
)
from ..inference.wald import adjusted_f, chi2_test, contradictions, wald
from ..report import storage
from ..report.document import Document
from ..report.summary import summarise
from . import plots
from .details import Curve, Detail, Equality, JTest, MonteCarlo, Plot, saved_name
from .findings import Findings, give_warnings, presentation_of
from .plan import Plan
from .record import Record
from .validation import typed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.stats.contrast import ContrastResults

    from .model import Model

__getattr__ = moved_from(__name__)

Kept = TypeVar("Kept", bound=Detail)
Hypothesis = str | Sequence[Any] | Array  # "a = b", a matrix R, or (R, q)

# Extensions that promise something other than saved results.
_OTHER_FORMATS = (
    ".tex", ".txt", ".html", ".htm", ".md", ".csv", ".tsv", ".docx", ".doc", ".rtf", ".xlsx",
    ".xls", ".dta", ".json", ".pdf", ".png", ".svg",
)  # fmt: skip
_INFO = (
    "model",
    "formula",
    "seed",
    "n_folds",
    "aggregate",
    "method",
    "fits",
    "dropped",
    "versions",
)


class Results:
    """Estimates and inference, as returned by ``fit``.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The median (or mean) over splits. `bse` includes the variation between splits.
    null_values : Series
        What `tvalues` and `pvalues` test: 1/2 for an AUC or a Wilcoxon effect, and otherwise 0.
    cautions : list of str
        The warnings and other doubts about the estimate.
    nobs : int
    cov_type : str
    df_resid : float
        The design's degrees of freedom.
    use_t : bool
        Whether intervals and p-values use t with those. Without clusters, strata or replicates
        they are normal.
    split_params, split_bse : DataFrame
        A row per split.
    influence : DataFrame
        Influence values, averaged over splits: the error of `params` is about their weighted mean.
    folds : DataFrame or None
        A column of fold labels per split; None if all nuisances were fixed scores.
    predictions : dict of DataFrame
        Out-of-fold predictions by nuisance, shaped like `folds`.
    scores : DataFrame
        Each nuisance's learner, and its out-of-fold RMSE and R-squared.
    plugin : Series or None
        The estimate without debiasing, where the model has one.
    info : dict
        The formula, seed, library versions and other settings.
    split_estimates : list of Estimate
        Each split's parameters and influence values, to derive other results from.
    plot_kinds : dict
        For a subclass: functions ``plot(results, ax)`` by name. The first is its natural plot.
    required_details : list of Detail classes
        For a subclass: what a saved file must hold.
    """

    plot_kinds: ClassVar[Mapping[str, Plot]] = {}
    required_details: ClassVar[Sequence[type[Detail]]] = ()

    def __init_subclass__(cls) -> None:
        KNOWN_RESULTS[saved_name(cls)] = cls

    def __init__(
        self, record: Record, model: Model | None = None, plan: Plan | None = None
    ) -> None:
        self._record, self._model, self._plan = record, model, plan
        self._names = record.main.names
        self._params, self._cov = self._aggregate()

    def _aggregate(self) -> tuple[Array, Array]:
        """Find each split's covariance, and return the estimate with its own."""
        record = self._record
        self._covs = np.array([covariance(e, record.survey) for e in record.main.splits()])
        if self._has(MonteCarlo):
            self._covs += self.detail(MonteCarlo).covs
        return aggregate(record.main.params, self._covs, record.settings.aggregate)

    def _df(self, contrasts: Array | None = None) -> Array:
        """Return the degrees of freedom of each parameter or contrast; infinite for the normal."""
        count = len(self._names if contrasts is None else contrasts)
        return np.full(count, self._record.survey.df if self.use_t else np.inf)

    def _reach(self, alpha: float) -> pd.Series:
        """Return the half-length of each parameter's interval."""
        return self.bse * [critical_value(alpha, df) for df in self._df()]

    def _has(self, kind: type[Detail]) -> bool:
        return saved_name(kind) in self._record.details

    def _check_whole(self) -> None:
        """Raise an error if loaded results lack anything that they will need."""
        for kind in self.required_details:
            self.detail(kind)
        self.summary()

    def _series(self, values: Any) -> pd.Series:
        return pd.Series(values, self._names, float, copy=True)

    def _by_split(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, columns=self._names, copy=True).rename_axis("split")

    def _by_row(self, values: Array) -> pd.DataFrame:
        columns: Any = pd.RangeIndex(values.shape[1], name="split")
        if values.ndim == 3 and values.shape[2] > 1:
            columns = pd.MultiIndex.from_product(
                [columns, range(values.shape[2])], names=["split", "column"]
            )
        return pd.DataFrame(values.reshape(len(values), -1), self._record.index, columns, copy=True)

    @property
    def model(self) -> Any:
        """The model; for loaded or derived results, only its names."""
        if self._model is not None:
            return self._model
        data = SimpleNamespace(param_names=list(self._names))
        return SimpleNamespace(endog_names=self._record.settings.outcome, data=data)

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._series(self._params)

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return self._series(np.sqrt(np.diag(self._cov)))

    @property
    def null_values(self) -> pd.Series:
        """The values that mean "nothing": 1/2 for an AUC or a Wilcoxon effect, and otherwise 0."""
        return self._series([self._record.presentation.null.get(name, 0) for name in self._names])

    @property
    def cautions(self) -> list[str]:
        """The doubts about the estimate, as the summary prints them."""
        return self._record.cautions

    @property
    def tvalues(self) -> pd.Series:
        """The estimates' distance from `null_values`, in standard errors."""
        distance = self.params - self.null_values
        return (distance / self.bse).where(distance != 0, 0.0)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values against `null_values`."""
        return self._series(p_values(self.tvalues, self._df()))

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self._record.index)

    @property
    def df_resid(self) -> float:
        """The design's degrees of freedom."""
        return self._record.survey.df

    @property
    def use_t(self) -> bool:
        """Whether intervals and p-values use the t distribution."""
        return self._record.survey.use_t

    @property
    def cov_type(self) -> str:
        """The kind of standard errors."""
        return self._record.survey.name

    @property
    def split_params(self) -> pd.DataFrame:
        """Each split's estimates."""
        return self._by_split(self._record.main.params)

    @property
    def split_bse(self) -> pd.DataFrame:
        """Each split's standard errors."""
        return self._by_split(np.sqrt(np.diagonal(self._covs, axis1=1, axis2=2)))

    @property
    def influence(self) -> pd.DataFrame:
        """Each row's influence values, averaged over splits."""
        return pd.DataFrame(
            self._record.main.influence.mean(axis=0), self._record.index, self._names
        )

    @property
    def folds(self) -> pd.DataFrame | None:
        """Each row's fold in each split."""
        return None if self._record.folds is None else self._by_row(self._record.folds)

    @property
    def predictions(self) -> dict[str, pd.DataFrame]:
        """The out-of-fold predictions of each nuisance, before any clipping."""
        return {name: self._by_row(values) for name, values in self._record.predictions.items()}

    @property
    def scores(self) -> pd.DataFrame:
        """The out-of-fold fit of each nuisance."""
        scores = self._record.settings.scores
        return pd.DataFrame.from_dict(scores, "index", columns=["learner", "rmse", "r2"])

    @property
    def plugin(self) -> pd.Series | None:
        """The estimate without debiasing."""
        values = self._record.presentation.beside.get("plug-in")
        return None if values is None else self._series(values)

    @property
    def info(self) -> dict[str, Any]:
        """How the results were made."""
        settings, cluster = self._record.settings, self._record.survey.cluster
        found = {key: copy.deepcopy(getattr(settings, key)) for key in _INFO}
        clusters = None if cluster is None else int(cluster.max()) + 1
        return found | {"n_rep": len(self._covs), "n_clusters": clusters}

    @property
    def split_estimates(self) -> list[Estimate]:
        """Each split's parameters and influence values."""
        return copy.deepcopy(self._record.main).splits()

    def detail(self, kind: type[Kept]) -> Kept:
        """Return data that the model's diagnostics kept.

        Parameters
        ----------
        kind : subclass of Detail

        Returns
        -------
        Detail
        """
        if not self._has(kind):
            raise OptionError(f"These results hold no {kind.__name__}. Fit a model that keeps one.")
        held = self._record.details[saved_name(kind)]
        return typed(held, kind) if isinstance(held, dict) else held

    def derive(
        self, title: str, estimates: Sequence[Estimate], findings: Findings | None = None
    ) -> Results:
        """Return results for other estimates from the same rows and splits.

        Parameters
        ----------
        title : str
        estimates : list of Estimate
            One per split.
        findings : Findings, optional
            Their own facts, notes and warnings. They inherit the cautions of these results.

        Returns
        -------
        Results
        """
        findings, record = findings or Findings(), self._record
        give_warnings(findings)
        presentation = presentation_of(findings, title, record.presentation.cautions)
        details = dict(findings.details)
        return Results(
            replace(record, main=stack(estimates), presentation=presentation, details=details)
        )

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the estimates.

        Returns
        -------
        DataFrame
        """
        return pd.DataFrame(self._cov, self._names, self._names, copy=True)

    def conf_int(self, alpha: float = 0.05, simultaneous: bool = False) -> pd.DataFrame:
        """Return confidence intervals. Those of a probability or a correlation end at its limits.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        simultaneous : bool
            Widen them to cover all parameters at once (sup-t, from the influence values).

        Returns
        -------
        DataFrame
            Lower limits in column 0, upper limits in column 1.
        """
        alpha = between("alpha", alpha, 0, 1)
        reach = self._reach(alpha)
        if simultaneous:
            reach = self.bse * simultaneous_critical_value(self._cov, alpha, self._df().min())
        interval = pd.DataFrame({0: self.params - reach, 1: self.params + reach})
        for name, limits in self._record.presentation.limits.items():
            interval.loc[name] = interval.loc[name].clip(*limits)
        return interval

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a row per parameter.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Columns estimate, std_error, z, p_value, lower and upper.
        """
        limits = self.conf_int(alpha)
        columns = (self.params, self.bse, self.tvalues, self.pvalues, limits[0], limits[1])
        names = ("estimate", "std_error", "z", "p_value", "lower", "upper")
        return pd.DataFrame(dict(zip(names, columns, strict=True))).rename_axis("term")

    def _restrictions(self, hypothesis: Hypothesis) -> tuple[Array, Array]:
        matrix, constants = linear_constraints(self._names, hypothesis)
        return np.asarray(matrix), np.asarray(constants)

    def t_test(self, r_matrix: Hypothesis) -> ContrastResults:
        """Test linear hypotheses one by one.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in statsmodels: ``"a = b"``, a matrix R, or ``(R, q)``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        from statsmodels.stats.contrast import ContrastResults

        matrix, constants = self._restrictions(r_matrix)
        effect, sd = matrix @ self._params, np.sqrt(np.diag(matrix @ self._cov @ matrix.T))
        statistic, df = (effect - constants) / sd, self._df(matrix)
        if not self.use_t:
            shared = {"effect": effect, "sd": sd, "df_denom": np.inf}
            return ContrastResults(statistic=statistic, distribution="norm", **shared)
        return ContrastResults(effect=effect, t=statistic, sd=sd, df_denom=float(df.min()))

    def wald_test(self, r_matrix: Hypothesis, scalar: bool = True) -> ContrastResults:
        """Test linear hypotheses jointly, by a chi-squared statistic; see also :meth:`f_test`.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in :meth:`t_test`.
        scalar : bool
            Accepted for statsmodels' sake; the statistic is always a scalar.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        matrix, constants = self._restrictions(r_matrix)
        if conditions := contradictions(matrix, constants):
            warn(
                "The restrictions contradict each other, so no parameter value meets them and "
                "the p-value is 0. Drop one, or test each by itself with t_test().",
                IdentificationWarning,
            )
            return chi2_test(np.inf, conditions)
        return wald(matrix @ self._params - constants, matrix @ self._cov @ matrix.T)

    def f_test(self, r_matrix: Hypothesis) -> ContrastResults:
        """Test linear hypotheses jointly, allowing for few degrees of freedom.

        The statistic is the adjusted Wald F of Korn and Graubard (1990).

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in :meth:`t_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        test, df = self.wald_test(r_matrix), self._df(self._restrictions(r_matrix)[0]).min()
        return adjusted_f(test.statistic, test.df_denom, min(df, self.nobs - 1))

    def equality_test(self) -> ContrastResults:
        """Test that all parameters are equal, such as effects over groups or quantiles.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        if len(self._names) < 2:
            raise OptionError("A test of equality needs two or more parameters; there is one.")
        if self._has(Equality):
            return self.wald_test(np.array(self.detail(Equality).matrix))
        return self.wald_test(np.diff(np.eye(len(self._names)), axis=0))

    def j_test(self) -> ContrastResults:
        """Test the over-identifying restrictions by Hansen's J, the median over splits.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        if not self._has(JTest):
            raise OptionError("The J test needs more moments than parameters; here they are equal.")
        splits = self.detail(JTest)
        return chi2_test(np.median(splits.statistics), splits.df)

    def summary(self, alpha: float = 0.05) -> Document:
        """Return the regression table.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Document
            Prints as text, and has ``as_text``, ``as_latex``, ``as_html``, ``as_markdown``,
            ``as_csv`` and ``save``.
        """
        record = self._record
        facts = dict(record.presentation.facts)
        if self._has(JTest):
            j = self.j_test()
            facts["Hansen's J"] = f"{j.statistic:.2f} on {j.df_denom} df, p = {j.pvalue:.3f}"
        return summarise(
            record.settings,
            replace(record.presentation, facts=facts, cautions=self.cautions),
            self.tidy(alpha),
            alpha=alpha,
            split_params=record.main.params,
            nobs=self.nobs,
            design=record.design_facts() | self._df_facts(),
            letter="t" if self.use_t else "z",
        )

    def _df_facts(self) -> dict[str, str]:
        shown = dict.fromkeys(
            f"{df:,.1f}".removesuffix(".0") for df in (self._df().min(), self._df().max())
        )
        return {"Degrees of freedom": " to ".join(shown)} if self.use_t else {}

    def plot(self, kind: str | None = None, ax: Axes | None = None, **options: Any) -> Figure:
        """Draw the results.

        Parameters
        ----------
        kind : str, optional
            By default the natural plot. All results have "coefficients" and "splits"; some have
            "overlap", "balance", "lorenz", "roc" or "curve".
        ax : matplotlib Axes, optional
        **options
            ``alpha`` for plots with intervals.

        Returns
        -------
        matplotlib Figure
        """
        kinds = {**self.plot_kinds, "coefficients": plots.coefficients, "splits": plots.splits}
        for detail in self._record.details.values():
            kinds |= getattr(detail, "plot_kinds", {})
        if self._has(Curve) and len(self._names) > 1:
            kinds = {"curve": plots.curve, **kinds}
        natural = next(iter(kinds))
        return kinds[choice("kind", natural if kind is None else kind, kinds)](self, ax, **options)

    def save(self, path: storage.FilePath) -> None:
        """Write the results to a file that :func:`dml_ustat.load` reads.

        The file holds no code. It does hold per-row influence values, predictions and weights,
        and for some models the outcome, so protect it as you do the data.

        Parameters
        ----------
        path : str or path
        """
        if (suffix := Path(path).suffix.lower()) in _OTHER_FORMATS:
            warn(
                f"save() writes an archive for dml_ustat.load, not a {suffix} file; name it "
                "'.dml'. For a table, call summary().save(path) or table([results]).save(path); "
                "for numbers, tidy().to_csv(path); for a picture, plot().savefig(path).",
                DataWarning,
            )
        record = dict(vars(self._record))
        index = storage.pack_index(record.pop("index"))
        kinds = [saved_name(kind) for kind in type(self).__mro__ if issubclass(kind, Results)]
        storage.write(path, {"kinds": kinds, "index": index, "record": record})

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __getstate__(self) -> dict[str, Any]:
        # A model that holds a lambda or is defined in a function cannot be pickled; the
        # results then travel without it.
        live = None
        with contextlib.suppress(pickle.PicklingError, AttributeError, TypeError):
            live = pickle.dumps((self._model, self._plan))
        return {"record": self._record, "live": live}

    def __setstate__(self, state: dict[str, Any]) -> None:
        live = (None, None)
        with contextlib.suppress(ImportError, AttributeError):  # its class is not defined here
            live = pickle.loads(state["live"]) if state["live"] else live
        Results.__init__(self, state["record"], *live)

    def _live(self, method: str) -> tuple[Any, Plan]:
        """Return the model and plan, for a method that needs the data again."""
        if self._model is None or self._plan is None:
            raise OptionError(
                f"{method}() needs the data, which saved results do not hold. Call it right "
                "after fit(), and save what it returns."
            )
        return self._model, self._plan


KNOWN_RESULTS: dict[str, type[Results]] = {"Results": Results}  # by their names in saved files
