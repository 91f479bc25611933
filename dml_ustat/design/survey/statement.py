"""A survey's design, as the user states it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._types import Array, ColumnOption
from ...errors import OptionError, between, choice, show
from ..data.foreign import to_pandas

LONELY = ("raise", "certainty", "adjust", "average")
METHODS = ("jk1", "jkn", "brr", "fay", "sdr", "bootstrap")


@dataclass(frozen=True, kw_only=True, eq=False)
class Survey:
    """A sampling design, to pass to any model as ``survey=``.

    Each column is a name or one value per row. Observations that a model leaves out stay in the
    design.

    Parameters
    ----------
    weights, cluster, strata : str or array, optional
        Sampling weights, and the first stage's sampling units (PSUs) and strata. Two columns in
        `cluster` are two-way clusters, which take weights and nothing else.
    fpc : str or array, optional
        The number of PSUs in each stratum's population, or the fraction of them that was sampled.
    nest : bool
        PSU numbers restart in each stratum.
    lonely : {"raise", "certainty", "adjust", "average"}
        A stratum with one PSU is an error, adds no variance, is compared with the grand mean, or
        adds the average of the other strata.
    replicates : list of str or DataFrame, optional
        Replicate weights, in full and not as factors on `weights`.
    method : {"jk1", "jkn", "brr", "fay", "sdr", "bootstrap", "jackknife"}, optional
        How the replicates were made. "jackknife" takes none and deletes each PSU in turn; it also
        lowers the degrees of freedom to suit the effective number of PSUs.
    rho : float, optional
        Fay's coefficient.
    scale, rscales : float and array, optional
        The variance is ``scale * sum(rscales * (replicate - centre)**2)``. By default `scale`
        follows from `method`, and `rscales` are 1; "jkn" needs them.
    mse : bool, optional
        The centre is the estimate, and not the replicates' mean. By default only for "sdr".

    See Also
    --------
    dml_ustat.base.model.Model.from_formula : Takes `weights`, `cluster` and `strata` directly too.
    dml_ustat.pool : Combine the fits of multiply imputed data.

    Examples
    --------
    >>> import dml_ustat.formula.api as dml
    >>> from dml_ustat import Survey, datasets
    >>> data = datasets.load("card")
    >>> model = dml.plr("lwage ~ educ | exper + black", data, survey=Survey(weights="weight"))
    >>> results = model.fit("linear", n_rep=1)
    >>> print(f"{results.params['educ']:.3f} ({results.bse['educ']:.3f})")
    0.082 (0.004)
    """

    weights: ColumnOption = None
    cluster: ColumnOption = None
    strata: ColumnOption = None
    fpc: ColumnOption = None
    nest: bool = False
    lonely: str = "raise"
    replicates: Sequence[str] | pd.DataFrame | Array | None = None
    method: str | None = None
    rho: float | None = None
    scale: float | None = None
    rscales: ArrayLike | None = None
    mse: bool | None = None

    def __post_init__(self) -> None:
        for option in ("cluster", "replicates"):
            object.__setattr__(self, option, to_pandas(getattr(self, option)))
        choice("lonely", self.lonely, LONELY)
        if self.method is not None:
            method = self.method.lower() if isinstance(self.method, str) else self.method
            object.__setattr__(self, "method", choice("method", method, (*METHODS, "jackknife")))
        if self.replicates is None:
            self._check_without_replicates()
        else:
            self._check_replicates()

    def _check_without_replicates(self) -> None:
        if self.method in METHODS:
            raise OptionError(
                f"method={self.method!r} needs the columns in replicates=. To have them built "
                "from cluster and strata, pass method='jackknife'."
            )
        for option in ("rho", "scale", "rscales", "mse"):
            if getattr(self, option) is not None:
                raise OptionError(f"{option} describes replicate weights. Pass replicates= too.")

    def _check_replicates(self) -> None:
        if self.method not in METHODS:
            raise OptionError(f"With replicates, say how they were made: method= {show(METHODS)}.")
        if self.weights is None:
            raise OptionError("With replicates, pass the full sample's weights= too.")
        if self.fpc is not None:
            raise OptionError("Replicates carry any fpc themselves, or in rscales. Leave out fpc=.")
        if self.method == "jkn" and self.rscales is None and self.scale is None:
            raise OptionError("method='jkn' needs rscales=: (n - 1)/n for a stratum of n PSUs.")
        if self.method == "fay" and self.scale is None:
            between("rho, which method='fay' needs,", self.rho, 0, 1, closed=True)
        elif self.method != "fay" and self.rho:
            raise OptionError("rho is Fay's coefficient. Pass method='fay', or leave it out.")
        if self.scale is not None:
            between("scale", self.scale, 0, np.inf)

    def columns(self) -> dict[str, ColumnOption]:
        """Return the columns that every row in use must have."""
        return {"weights": self.weights, "cluster": self.cluster, "strata": self.strata}

    def other_names(self) -> list[str]:
        """Return the names of its other columns, which a dot must not take for controls."""
        listed = () if self.replicates is None else self.replicates
        return [name for name in (self.fpc, *_labels(listed)) if isinstance(name, str)]


def _labels(replicates: Sequence[str] | pd.DataFrame | Array) -> list[object]:
    is_matrix = isinstance(replicates, np.ndarray) and replicates.ndim > 1
    return [] if is_matrix else list(replicates)


def one_design(survey: Survey | None, short: Mapping[str, ColumnOption]) -> Survey:
    """Return the design that a model was given, in full or by the short form."""
    if survey is None:
        return Survey(weights=short["weights"], cluster=short["cluster"], strata=short["strata"])
    if not isinstance(survey, Survey):
        raise OptionError(f"survey must be a dml_ustat.Survey; got {type(survey).__name__}.")
    if twice := [option for option, value in short.items() if value is not None]:
        raise OptionError(f"{show(twice)} cannot stand beside survey=. Put it into the Survey.")
    return survey


def cluster_ways(survey: Survey, data: pd.DataFrame) -> dict[str, ColumnOption]:
    """Return the clustering by option name, and the second one if `cluster` has two columns."""
    cluster: Any = survey.cluster
    listed = isinstance(cluster, list | tuple) and len(cluster) != len(data)
    if listed and all(isinstance(way, str) or np.ndim(way) == 1 for way in cluster):
        ways = list(cluster)
    elif isinstance(cluster, pd.DataFrame | np.ndarray) and np.shape(cluster)[1:] == (2,):
        ways = [way for _, way in cluster.items()] if hasattr(cluster, "items") else list(cluster.T)
    else:
        return {"cluster": cluster}
    if len(ways) not in (1, 2):
        raise OptionError(
            f"cluster takes one column or two, or one value for each of the {len(data):,} rows; "
            f"got a list of {len(ways):,}."
        )
    others = [o for o in ("strata", "fpc", "method") if getattr(survey, o) is not None]
    if len(ways) == 2 and others:
        raise OptionError(f"Two-way clusters cannot go with {show(others)}. Cluster one way.")
    return dict(zip(("cluster", "second cluster"), ways, strict=False))
