"""The designs of Pan and Zhang (2024, Tables 1 and A.1 to A.3), with default learners."""

from dataclasses import dataclass
from functools import partial

import numpy as np

import dml_ustat.formula.api as dml
from dml_ustat.datasets.designs import selection_covariates

from .designs import frame
from .harness import ONE_SPLIT, arguments, publish, row, simulate, with_error

SHAPES = {
    "square": np.square,
    "log": lambda x: np.log(x**2),
    "exp": np.exp,
    "both": lambda x: np.exp(x) + np.log(x**2),
}
# Each has variance 1, but for t(2), which has none.
ERRORS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "logistic": lambda rng, n: rng.logistic(size=n) * np.sqrt(3) / np.pi,
    "t3": lambda rng, n: rng.standard_t(3, n) / np.sqrt(3),
    "t2": lambda rng, n: rng.standard_t(2, n),
}
REGRESSORS = " + ".join(f"x{k}" for k in range(1, 11))


@dataclass(frozen=True)
class Design:
    """`published` holds the mean absolute error and coverage, then Robinson's coverage."""

    published: str
    n: int = 1000
    rho: float = 0.5
    censored: float = 0.5
    error: str = "normal"
    shape: str = "square"

    def latent(self, n, rng):
        """Return the covariates, the selection error, and the index less that error."""
        x, error = selection_covariates(n, rng), ERRORS[self.error](rng, n)
        curved = x[:, :2] + SHAPES[self.shape](x[:, :2])
        index = curved[:, 0] - curved[:, 1] + x[:, 2] * x[:, 3] - x[:, 4] * x[:, 5]
        return x, error, index - error

    def cutoff(self):
        return np.quantile(self.latent(500_000, np.random.default_rng(0))[2], self.censored)


DESIGNS = {
    "1, n = 500": Design(".154, .950; .82", n=500),
    "1": Design(".099, .948; .76"),
    "A.1, rho .75": Design(".108, .938; .77", rho=0.75),
    "A.1, 75% censored": Design(".229, .945; .80", censored=0.75),
    "A.1, both": Design(".217, .957; .83", rho=0.75, censored=0.75),
    "A.2, logistic": Design(".135, .926; .83", error="logistic"),
    "A.2, t(3)": Design(".147, .934; .84", error="t3"),
    "A.2, t(2)": Design(".171, .935; .90", error="t2"),
    "A.3, log": Design(".090, .944; .79", shape="log"),
    "A.3, exp": Design(".093, .946; .77", shape="exp"),
    "A.3, both": Design(".079, .954; .85", shape="both"),
}


def draw(design, cutoff, seed):
    rng = np.random.default_rng(seed)
    x, error, latent = design.latent(design.n, rng)
    y = x.sum(axis=1) + design.rho * error + np.sqrt(1 - design.rho**2) * rng.normal(size=design.n)
    data = frame(x, y=np.where(latent > cutoff, y, np.nan), s=1.0 * (latent > cutoff))
    model = dml.sample_selection(f"y ~ {REGRESSORS} | propensity(s ~ {REGRESSORS})", data)
    results = model.fit(random_state=seed, **ONE_SPLIT)
    robinson = (results.plugin - 1).abs() < 1.96 * results.plugin_bse
    return [
        row(name, results, 1, k) | {"robinson": bool(robinson[name])}
        for k, name in enumerate(results.params.index)
    ]


if __name__ == "__main__":
    options = arguments(__doc__, draws=400)
    table = []
    for label, design in DESIGNS.items():
        if options.only in (case := f"selection {label}"):
            draws = simulate(case, partial(draw, design, design.cutoff()), options)
            means = draws.assign(error=draws.error.abs()).groupby("seed").mean(numeric_only=True)
            table.append({
                "Table": label,
                "Draws": options.draws,
                "Mean absolute error": with_error(means.error),
                "Average coverage": with_error(means.covers),
                "Robinson's": with_error(means.robinson),
                "Paper": design.published,
            })  # fmt: skip
    publish("selection", "selection", options, table)
