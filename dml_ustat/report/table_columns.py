"""Read one column of a table from results: ours, statsmodels', linearmodels' or pyfixest's."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import OptionError
from .numbers import Number, fixed, plain


@dataclass(frozen=True, kw_only=True)
class Column:
    """A row per term of `estimates`, and what else a table can say of a model.

    `errors` says how the standard errors were computed, and `facts` holds the footer's cells.
    """

    estimates: pd.DataFrame
    outcome: str
    errors: str
    effects: Sequence[str] = ()
    facts: dict[str, str] = field(default_factory=dict)
    rmse: dict[str, float] = field(default_factory=dict)  # by nuisance
    stack_weights: dict[str, dict[str, float]] = field(default_factory=dict)


def estimates_frame(names: Iterable[object], *columns: ArrayLike) -> pd.DataFrame:
    """Take the estimates, standard errors, p-values and intervals."""
    return pd.DataFrame(
        np.column_stack(columns), list(map(str, names)), ["b", "se", "p", "lo", "hi"]
    )


def counts(**found: ArrayLike) -> dict[str, str]:
    """Print the counts that are known; two kinds of cluster stand side by side."""
    printed = {name: [f"{int(n):,}" for n in np.ravel(value) if n] for name, value in found.items()}
    return {name: Number(" / ".join(parts)) for name, parts in printed.items() if parts}


def _mean(values: ArrayLike | None, weights: ArrayLike | None = None) -> dict[str, str]:
    if values is None or np.squeeze(values).ndim != 1:
        return {}
    if weights is not None:
        weights = np.ravel(weights) if np.size(weights) == np.size(values) else None
    return {"mean outcome": plain(float(np.average(np.ravel(values), weights=weights)))}


def _kind(name: str) -> str:
    known = {"cluster": "clustered", "hetero": "robust", "heteroskedastic": "robust"}
    classical = name.lower() in ("nonrobust", "unadjusted", "homoskedastic", "iid")
    return "classical" if classical else known.get(name.lower(), name)


def _statsmodels(result: Any, alpha: float) -> Column:
    names = getattr(result.params, "index", None)
    names = result.model.data.param_names if names is None else names
    model, kind = getattr(result, "model", None), _kind(getattr(result, "cov_type", ""))
    groups = getattr(getattr(result, "cov_kwds", {}).get("groups"), "name", None)
    facts = counts(observations=getattr(result, "nobs", 0), clusters=getattr(result, "n_groups", 0))
    return Column(
        estimates=estimates_frame(
            names, result.params, result.bse, result.pvalues, result.conf_int(alpha)
        ),
        outcome=str(getattr(model, "endog_names", "")),
        errors=f"clustered by {groups}" if groups else f"robust ({kind})" if "HC" in kind else kind,
        facts=facts | _mean(getattr(model, "endog", None), getattr(model, "weights", None)),
    )


def _linearmodels(result: Any, alpha: float) -> Column:
    model, interval = result.model, result.conf_int(1 - alpha)
    facts = counts(observations=result.nobs)
    if is_panel := hasattr(result, "entity_info"):
        outcome, values = model.dependent.vars[0], model.dependent.values2d
        facts |= _mean(values, model.weights.values2d)
        # A panel result names its covariance only in its summary.
        lines = result.summary.tables[0].data
        kind = next((row[1] for row in lines if row[0].startswith("Cov. Est")), "").strip().lower()
    else:
        outcome, kind = model.dependent.cols[0], result.cov_type
        facts |= _mean(model.dependent.ndarray, model.weights.ndarray)
    if hasattr(result, "first_stage") and model.endog.shape[1]:
        first = result.first_stage.diagnostics
        per_instrument = np.where(
            first["f.dist"].str.startswith("chi2"), model.instruments.shape[1], 1
        )
        facts["first-stage f"] = fixed(float((first["f.stat"] / per_instrument).min()), 1)
    index = (
        dict(zip(("Entity", "Time"), model.dependent.index.names, strict=True)) if is_panel else {}
    )
    return Column(
        estimates=estimates_frame(
            result.params.index, result.params, result.std_errors, result.pvalues, interval
        ),
        outcome=str(outcome),
        errors=_kind(kind),
        effects=[str(index.get(name) or name) for name in getattr(result, "included_effects", ())],
        facts=facts,
    )


def _pyfixest(result: Any, alpha: float) -> Column:
    """Its documented attributes begin with an underscore, so each may be absent."""
    coef, ways = result.coef(), getattr(result, "_clustervar", None) or []
    facts = counts(
        observations=getattr(result, "_N", 0), clusters=getattr(result, "_G", [])[: len(ways)]
    )
    outcome = getattr(result, "_fml", "").partition("~")[0].strip()
    with contextlib.suppress(AttributeError, KeyError):  # a lean fit keeps no data
        # After fepois or feglm, `_weights` holds the working weights of the last iteration.
        data, name = result._data, result._weights_name
        values = data[outcome] if outcome in data else result._Y_untransformed.loc[data.index]
        facts |= _mean(values, None if name is None else data[name])
    kind = _kind(getattr(result, "_vcov_type_detail", ""))
    effects = (getattr(result, "_fixef", None) or "").split("+")
    return Column(
        estimates=estimates_frame(
            coef.index, coef, result.se(), result.pvalue(), result.confint(alpha)
        ),
        outcome=outcome,
        errors=f"clustered by {' and '.join(ways)}" if ways else kind,
        effects=[name.strip().replace("^", ":") for name in effects if name],
        facts=facts,
    )


def one_by_one(result: Any) -> list[object]:
    """Return the models of pyfixest's multiple estimation, or else the one result."""
    return result.to_list() if hasattr(type(result), "fetch_model") else [result]


def read_column(label: object, result: Any, alpha: float) -> Column:
    """Return what a table needs of some results, whose packages are never imported."""
    if hasattr(result, "table_column"):
        return result.table_column(alpha)
    if all(callable(getattr(result, name, None)) for name in ("coef", "se", "pvalue", "confint")):
        return _pyfixest(result, alpha)
    known = hasattr(result, "bse") or hasattr(result, "std_errors")
    if not (known and all(hasattr(result, name) for name in ("params", "pvalues", "conf_int"))):
        raise OptionError(
            f"{label!r} is a {type(result).__name__}, not results. Call .fit() first."
        )
    if np.ndim(result.params) != 1 or hasattr(result, "equations"):
        raise OptionError(f"{label!r} has several equations. Tabulate one at a time.")
    return (_statsmodels if hasattr(result, "bse") else _linearmodels)(result, alpha)
