"""`check_model` finds each usual mistake, and names the right check."""

import numpy as np
import pytest

from dml_ustat import ATE, ATT, PLR, Expectile, GeneratedPLR, Gini, MomentModel, Nuisance, PairModel
from dml_ustat.testing import check_model

from .subclasses import LeastSquares, MeanDifference

pytestmark = pytest.mark.filterwarnings("ignore::dml_ustat.errors.DmlWarning")
MISTAKES = []
PAIR, GENERATED = "y ~ x1 + x2", "y ~ d | propensity(d ~ x1 + z)"


def fails(check, formula="y ~ d | x1 + x2", **options):
    def register(model):
        MISTAKES.append(pytest.param(model, check, formula, options, id=model.__name__))
        return model

    return register


@fails("weights")
class Weighted(PLR):
    def moment(self, params, sample, fitted):
        return super().moment(params, sample, fitted) * sample.weights[:, None]


@fails("weights", PAIR)
class WeightedPairs(MeanDifference):
    def pair_moment(self, params, i, j):
        return super().pair_moment(params, i, j) * i.weights * j.weights


@fails("weights")
class WeightedScore(LeastSquares):
    def score(self, params, coefs, sample):
        return super().score(params, coefs, sample) * sample.weights[:, None]


@fails("weights", GENERATED, dictionary="linear", nested=False)
class WeightedGenerated(GeneratedPLR):
    def moment(self, params, sample, fitted):
        return super().moment(params, sample, fitted) * sample.weights[:, None]


@fails("other rows")
class OverTheTreatedShare(ATT):
    def moment(self, params, sample, fitted):
        return super().moment(0 * params, sample, fitted) / sample.treatment.mean() - params[0]


@fails("other rows")
class AveragedFirst(ATE):
    def moment(self, params, sample, fitted):
        plug_in = fitted["outcome1"] - fitted["outcome0"]
        return super().moment(params, sample, fitted)[:, 0] - plug_in + plug_in.mean()


@fails("other rows")
class ScaledByTheBatch(Expectile):
    def outcome_moment(self, params, outcome, q):
        return np.tanh((outcome - params[0]) / outcome.std())


@fails("data from self")
class ShareOfTheMean(ATE):
    def moment(self, params, sample, fitted):
        return super().moment(0 * params, sample, fitted) / self.sample.outcome.mean() - params


@fails("fit")
class OutcomeFromSelf(PLR):
    def moment(self, params, sample, fitted):
        return super().moment(params, self.sample, fitted)


@fails("repeatability")
class Unseeded(PLR):
    def moment(self, params, sample, fitted):
        if not hasattr(self, "noise"):
            self.noise = np.random.default_rng().normal(scale=0.01)
        return super().moment(params, sample, fitted) + self.noise


@fails("repeatability")
class Remembers(PLR):
    def moment(self, params, sample, fitted):
        memory = vars(self).setdefault("memory", {})
        return super().moment(params, sample, memory.setdefault(sample.nobs, fitted))


@fails("row order")
class Lagged(PLR):
    def moment(self, params, sample, fitted):
        values = super().moment(params, sample, fitted)
        return (values + np.roll(values, 1, axis=0)) / 2


@fails("nuisance order")
class TrendFeature(PLR):
    def nuisances(self, sample):
        features = np.c_[sample.controls, np.arange(sample.nobs)]
        return super().nuisances(sample) | {"outcome": Nuisance(sample.outcome, features)}


@fails("leakage")
class OutcomeAsFeature(PLR):
    def nuisances(self, sample):
        features = np.c_[sample.controls, np.log(sample.outcome)]
        return super().nuisances(sample) | {"outcome": Nuisance(sample.outcome, features)}


@fails("leakage")
class TreatmentAsFeature(ATE):
    def nuisances(self, sample):
        d = sample.treatment[:, 0]
        cells = np.unique(sample.controls[:, 0].round(1), return_inverse=True)[1]
        shares = np.bincount(cells, d) / np.bincount(cells)
        return super().nuisances(sample) | {"propensity": Nuisance(d, shares[cells])}


@fails("leakage")
class TargetFromAllRows(PLR):
    def nuisances(self, sample):
        x = np.c_[np.ones(sample.nobs), sample.controls]
        smoothed = x @ np.linalg.lstsq(x, sample.outcome, rcond=None)[0]
        return super().nuisances(sample) | {"outcome": Nuisance(smoothed)}


@fails("leakage")
class ResidualAsFeature(PLR):
    def nuisances(self, sample):
        def residual(rows, fitted):
            return rows.outcome - fitted["outcome"]

        variance = Nuisance(sample.outcome**2, residual, depends="outcome")
        return super().nuisances(sample) | {"variance": variance}


@fails("pair sums", PAIR)
class SumsWithoutWeights(MeanDifference):
    def pair_sums(self, params, side, groups):
        groups = np.zeros(len(side.rows)) if groups is None else groups
        score, y = side.fitted["outcome"], side.outcome
        moments = np.sign(score[:, None] - score) * (y[:, None] - y) - params[0]
        return (moments * (groups[:, None] == groups)).sum(axis=1)


@fails("pair sums", PAIR)
class SumsOfAnotherMoment(Gini):
    def pair_sums(self, params, side, groups):
        return super().pair_sums(1.05 * params, side, groups)


@fails("standard errors")
class NarrowErrors(PLR):
    def fit(self, *args, **kwargs):
        results = super().fit(*args, **kwargs)
        results.__class__ = type("Narrow", (type(results),), {"bse": 0.7 * results.bse})
        return results


@fails("influence")
class RescaledAfterwards(PLR):
    def fit(self, *args, **kwargs):
        results = super().fit(*args, **kwargs)
        results.__class__ = type("Scaled", (type(results),), {"params": 1.2 * results.params})
        return results


@fails("orthogonality")
class InverseWeighting(MomentModel):
    def nuisances(self, sample):
        return {"propensity": Nuisance(sample.treatment[:, 0])}

    def moment(self, params, sample, fitted):
        return sample.treatment[:, 0] * sample.outcome / fitted["propensity"] - params[0]


@fails("orthogonality")
class RegressionAdjustment(ATE):
    def moment(self, params, sample, fitted):
        return fitted["outcome1"] - fitted["outcome0"] - params[0]


@fails("orthogonality")
class TreatmentNotPartialledOut(PLR):
    def moment(self, params, sample, fitted):
        d = sample.treatment[:, 0]
        return d * (sample.outcome - fitted["outcome"] - d * params[0])


@fails("orthogonality", PAIR)
class PlugInPairs(PairModel):
    param_names = ["gmd"]

    def nuisances(self, sample):
        return {"outcome": Nuisance(sample.outcome)}

    def pair_moment(self, params, i, j):
        return np.abs(i.fitted["outcome"] - j.fitted["outcome"]) - params[0]


@pytest.mark.parametrize("mistaken, check, formula, options", MISTAKES)
def test_the_mistake_is_found(mistaken, check, formula, options, data):
    with pytest.raises(AssertionError, match=f"{mistaken.__name__} fails the check '{check}': "):
        check_model(mistaken.from_formula(formula, data, **options))


def test_a_check_can_be_skipped(data):
    model = Weighted.from_formula("y ~ d | x1 + x2", data)
    with pytest.raises(AssertionError, match="'influence'.* moves 2.00 times"):
        check_model(model, skip="weights")
    check_model(model, skip=["weights", "influence"])
