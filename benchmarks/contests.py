"""LaLonde's data and the ACIC contests of 2016 and 2017, beside DoubleML with LightGBM."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

import dml_ustat.formula.api as dml

from .harness import ONE_SPLIT, arguments, publish, simulate, with_error

EXPERIMENT = 1794  # the difference in means of Dehejia and Wahba's (1999) experimental sample
SURVEYS = {"CPS-1": "cps1", "PSID-1": "psid1"}
OURS, PEER = "`auto`", "DoubleML, LightGBM"
LIGHTGBM = {"n_estimators": 100, "learning_rate": 0.05, "num_leaves": 15}
FORMULA = "y ~ d | ."


def doubleml(data, score, seed):
    """Return the estimate and standard error of DoubleML's IRM, on one split of five folds."""
    from doubleml import DoubleMLData, DoubleMLIRM
    from lightgbm import LGBMClassifier, LGBMRegressor

    x = pd.get_dummies(data.drop(columns=["y", "d"]), drop_first=True).to_numpy(float)
    settings = LIGHTGBM | {"n_jobs": 1, "verbose": -1, "random_state": seed}
    np.random.seed(seed)  # noqa: NPY002  (DoubleML draws its folds from the global generator)
    arrays = DoubleMLData.from_arrays(x, data.y.to_numpy(), data.d.to_numpy())
    model = DoubleMLIRM(arrays, LGBMRegressor(**settings), LGBMClassifier(**settings), score=score)
    model.fit()
    return model.coef[0], model.se[0]


def ours(model, seed, **options):
    results = model.fit(random_state=seed, **ONE_SPLIT, **options)
    return (results.params.iloc[0], results.bse.iloc[0]), results


def records(estimates, truth, unit=1.0):
    """Return the error and standard error of each method, in some unit."""
    return [
        {"method": method, "error": (estimate - truth) / unit, "se": se / unit}
        for method, (estimate, se) in estimates.items()
    ]


def lalonde(folder, survey, seed):
    """Compare the experiment's treated with a survey's rows, on the split that a seed gives."""
    rows = pd.read_csv(folder / "lalonde.csv.gz")
    treated = (rows["sample"] == "nsw_dw") & (rows.treat == 1)
    data = rows[treated | (rows["sample"] == survey)].drop(columns="sample")
    data = data.assign(u74=1.0 * (data.re74 == 0), u75=1.0 * (data.re75 == 0))
    data = data.rename(columns={"re78": "y", "treat": "d"})
    estimates = {OURS: ours(dml.att(FORMULA, data), seed)[0], PEER: doubleml(data, "ATTE", seed)}
    return records(estimates, EXPERIMENT)


def contest(folder, year):
    """Return a contest's covariates, its treatments and outcomes, and its table of studies."""
    with np.load(folder / f"acic{year}.npz") as file:
        arms, outcomes = file["z"].astype(float), file["y"].astype(float)
    covariates, studies = (
        pd.read_csv(folder / f"acic{year}{end}") for end in ("_x.csv.gz", ".csv")
    )
    return covariates, arms, outcomes, studies


def study(folder, year, number):
    covariates, arms, outcomes, studies = contest(folder, year)
    return covariates.assign(y=outcomes[number], d=arms[number]), studies.iloc[number]


def acic2016(folder, number):
    data, known = study(folder, 2016, number)
    sample, results = ours(dml.att(FORMULA, data, target="sample"), number)
    fits = {name: results.predictions[name] for name in ("outcome0", "propensity")}
    population, _ = ours(dml.att(FORMULA, data), number, folds=results.folds, predictions=fits)
    estimates = {
        f'{OURS}, `target="sample"`': sample,
        OURS: population,
        PEER: doubleml(data, "ATTE", number),
    }
    return records(estimates, known.satt, data.y.std())


def acic2017(folder, number):
    data, known = study(folder, 2017, number)
    estimates = {
        OURS: ours(dml.ate(FORMULA, data), number)[0],
        PEER: doubleml(data, "ATE", number),
    }
    strength = {"confounding": "strong" if known.confounding else "weak"}
    return [record | strength for record in records(estimates, known.ate, data.y.std())]


def split_rows(survey, draws):
    return [
        {
            "LaLonde, ATT": survey,
            "Method": method,
            "Splits": len(part),
            "Lowest": f"{EXPERIMENT + part.error.min():,.0f}",
            "Median": f"{EXPERIMENT + part.error.median():,.0f}",
            "Highest": f"{EXPERIMENT + part.error.max():,.0f}",
            "Largest SE": f"{part.se.max():,.0f}",
        }
        for method, part in draws.groupby("method", sort=False)
    ]


def rmse(errors):
    """Print the root mean square with its Monte Carlo error, by the delta method."""
    root = np.sqrt(np.mean(errors**2))
    return f"{root:.4f} ({(errors**2).sem() / (2 * root):.4f})"


def study_rows(label, draws):
    reach = ndtri(0.975)
    return [
        {
            "Contest": label,
            "Method": method,
            "Studies": len(part),
            "Bias": with_error(part.error, 4),
            "RMSE": rmse(part.error),
            "Coverage": with_error(part.error.abs() <= reach * part.se, 2),
            "Length": with_error(2 * reach * part.se, 4),
        }
        for method, part in draws.groupby("method", sort=False)
    ]


def studies(function, year, options):
    """Run a contest's studies from the one numbered `--first-seed` to the last."""
    folder = options.data / "contests"
    count = len(contest(folder, year)[-1]) - options.first_seed
    return simulate(f"contests {year}", partial(function, folder), options, count)


if __name__ == "__main__":
    options = arguments(__doc__, draws=10, data=True)
    splits, scores = [], []
    for label, survey in SURVEYS.items():
        if options.only in (case := f"contests LaLonde {label}"):
            function = partial(lalonde, options.data / "contests", survey)
            splits += split_rows(label, simulate(case, function, options))
    if options.only in "contests 2016":
        scores += study_rows("2016, sample ATT", studies(acic2016, 2016, options))
    if options.only in "contests 2017":
        for strength, draws in studies(acic2017, 2017, options).groupby("confounding"):
            scores += study_rows(f"2017, ATE, {strength} confounding", draws)
    publish("contests", "contests DATA", options, splits, scores)
