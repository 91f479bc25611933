"""Coverage of logit, poisson and mediation; the first two beside GLMs and DoubleML."""

import time
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit

import dml_ustat.formula.api as dml

from .harness import ONE_SPLIT, coverage_rows, parser_of, publish, row, simulate, with_error

CONTROLS = ["x1", "x2", "x3", "x4", "x5"]
FORMULA = f"y ~ d | {' + '.join(CONTROLS)}"
THETA = 0.5
EFFECTS = {"total": 1.25, "direct": 0.5, "indirect": 0.75}


def confounded(rng, n, *, binary, linear=False):
    """Return controls and a treatment, and the controls' part of the outcome's index."""
    x = rng.normal(size=(n, 5))
    x1, x2, x3, x4, _ = x.T
    if linear:
        pull, g = 0.6 * x1 - 0.4 * x2, 0.5 * x1 + 0.3 * x3
    else:
        shared = np.sin(1.5 * x1) + 0.8 * (np.abs(x2) - 0.8) + 0.6 * (x3 > 0) * np.tanh(x4)
        pull, g = 0.7 * shared + 0.2 * x3, 0.6 * shared - 0.3 * np.tanh(x4)
    d = 1.0 * (rng.logistic(size=n) < pull) if binary else pull + rng.normal(size=n)
    return pd.DataFrame(x, columns=CONTROLS).assign(d=d), g


OUTCOMES = {
    "logit": lambda rng, index: 1.0 * (rng.random(len(index)) < expit(index)),
    "logit, rare": lambda rng, index: 1.0 * (rng.random(len(index)) < expit(index - 3.3)),
    "poisson": lambda rng, index: rng.poisson(np.exp(index)),
    "poisson, zeros": lambda rng, index: (
        np.exp(index) * (rng.random(len(index)) < 0.4) * rng.gamma(2, size=len(index))
    ),
}


def index_data(outcome, n, seed, *, binary, linear=False):
    rng = np.random.default_rng(seed)
    data, g = confounded(rng, n, binary=binary, linear=linear)
    return data.assign(g=g, y=OUTCOMES[outcome](rng, THETA * data.d.to_numpy() + g))


def model_of(outcome, data):
    return getattr(dml, outcome.split(",")[0])(FORMULA, data)


def label_of(outcome, binary):
    return f"{outcome}, {'binary' if binary else 'continuous'} d"


def index_draw(outcome, binary, n, seed, options=ONE_SPLIT):
    model = model_of(outcome, index_data(outcome, n, seed, binary=binary))
    start = time.process_time()
    results = model.fit(**options)
    seconds = time.process_time() - start
    return [row(label_of(outcome, binary), results, THETA) | {"seconds": seconds}]


def glm(outcome, data, controls, **options):
    family = sm.families.Binomial() if outcome.startswith("logit") else sm.families.Poisson()
    regressors = sm.add_constant(data[["d", *controls]], prepend=False)
    return sm.GLM(data.y, regressors, family).fit(**options)


def oracle_draw(outcome, binary, n, seed):
    """The GLM that is given g(x) shows how much of a shortfall is due to the draws."""
    data = index_data(outcome, n, seed, binary=binary)
    return [row("the same, oracle GLM", glm(outcome, data, ["g"], cov_type="HC0"), THETA)]


def five_splits_draw(outcome, binary, n, seed):
    (found,) = index_draw(outcome, binary, n, seed, {"n_jobs": 1})
    return [found | {"label": "the same, five splits"}]


def mediation_draw(n, seed):
    """One mediator is continuous and interacts with the treatment; the other is binary."""
    rng = np.random.default_rng(seed)
    data, g = confounded(rng, n, binary=True)
    m1 = 0.5 * data.d + 0.7 * g + rng.normal(size=n)
    m2 = 1.0 * (rng.random(n) < 0.3 + 0.25 * data.d + 0.2 * np.tanh(data.x1))
    y = 0.5 * data.d + (0.5 + 0.5 * data.d) * (m1 - 0.7 * g) + m2 + 2 * g + rng.normal(size=n)
    model = dml.mediation(FORMULA, data.assign(y=y, m1=m1, m2=m2), mediators="m1 + m2")
    results = model.fit(**ONE_SPLIT)
    return [row(f"mediation, {k}", results, v, j) for j, (k, v) in enumerate(EFFECTS.items())]


def glm_draw(outcome, binary, seed):
    data = index_data(outcome, 1000, seed, binary=binary, linear=True)
    ours, theirs = model_of(outcome, data).fit("linear", **ONE_SPLIT), glm(outcome, data, CONTROLS)
    return [{"gap": (ours.params["d"] - theirs.params["d"]) / theirs.bse["d"]}]


def doubleml_draw(seed):
    """Fit both to one sample. DoubleML has small boosted trees, which are quicker than forests."""
    import doubleml
    from lightgbm import LGBMClassifier, LGBMRegressor

    data = index_data("logit", 1000, seed, binary=False)
    settings = {"learning_rate": 0.05, "num_leaves": 8, "n_jobs": 1, "verbose": -1}
    regressors = [LGBMRegressor(**settings) for _ in range(2)]
    np.random.seed(seed)  # noqa: NPY002  DoubleML draws its folds from this
    start = time.process_time()
    theirs = doubleml.DoubleMLLPLR(
        doubleml.DoubleMLData(data, "y", "d", CONTROLS), LGBMClassifier(**settings), *regressors
    ).fit()
    seconds = time.process_time() - start
    other = {"label": "`DoubleMLLPLR`", "error": theirs.coef[0] - THETA, "seconds": seconds}
    return [index_draw("logit", False, 1000, seed)[0] | {"label": "`logit`"}, other]


def index_cases(outcome, binary, n, draws):
    kinds = {"": index_draw, " five splits": five_splits_draw, " oracle": oracle_draw}
    if binary or n > 1000:
        del kinds[" five splits"]
    return [(outcome + k, n, partial(draw, outcome, binary, n), draws) for k, draw in kinds.items()]


def coverage(options):
    cases = []
    for n, draws in ((1000, options.draws), (4000, options.fewer)):
        for outcome in ("logit", "poisson"):
            cases += index_cases(outcome, False, n, draws)
        cases.append(("mediation", n, partial(mediation_draw, n), draws))
    for outcome in ("logit, rare", "poisson, zeros"):
        cases += index_cases(outcome, True, 1000, options.fewer)
    for name, n, draw, draws in cases:
        if options.only in (case := f"index coverage {name} {n}"):
            yield from coverage_rows(simulate(case, draw, options, draws), n=f"{n:,}")


def beside_glm(options):
    for outcome, binary in [(k, binary) for k in ("logit", "poisson") for binary in (False, True)]:
        if options.only in (case := f"index glm {label_of(outcome, binary)}"):
            gaps = simulate(case, partial(glm_draw, outcome, binary), options).gap
            yield {
                "Estimator": label_of(outcome, binary),
                "Draws": len(gaps),
                "Mean difference from the GLM, in SEs": with_error(gaps),
                "Its SD": f"{gaps.std():.2f}",
            }


def beside_doubleml(options):
    if options.only in (case := "index doubleml"):
        draws = simulate(case, doubleml_draw, options, options.fewer)
        for label, part in draws.groupby("label", sort=False):
            squares = part.error**2
            rmse = np.sqrt(squares.mean())
            yield {
                "Estimator": label,
                "Draws": len(part),
                "Bias": with_error(part.error),
                "RMSE": f"{rmse:.3f} ({squares.sem() / (2 * rmse):.3f})",
                "Seconds": f"{part.seconds.median():.1f}",
            }


if __name__ == "__main__":
    parser = parser_of(__doc__, draws=200)
    parser.add_argument("--fewer", type=int, default=100, help="the draws of the further cases")
    options = parser.parse_args()
    tables = [list(table(options)) for table in (coverage, beside_glm, beside_doubleml)]
    publish("index_models", f"index_models --fewer {options.fewer}", options, *tables)
