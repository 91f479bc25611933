"""Correct subclasses, for the parts of the bases that no shipped model uses."""

import numpy as np

from dml_ustat import GeneratedModel, Nuisance, PairModel, ParametricStep, ScoreModel


class MeanDifference(PairModel):
    param_names = ["gmd"]

    def nuisances(self, sample):
        return {"outcome": Nuisance(sample.outcome)}

    def pair_moment(self, params, i, j):
        order = np.sign(i.fitted["outcome"] - j.fitted["outcome"])
        return order * (i.outcome - j.outcome) - params[0]


class Linearized(MeanDifference):
    """The plug-in moment, which the base corrects."""

    def __init__(self, *args, first_step="nonparametric", **kwargs):
        self.first_step = first_step
        super().__init__(*args, **kwargs)

    def pair_moment(self, params, i, j):
        return np.abs(i.fitted["outcome"] - j.fitted["outcome"]) - params[0]

    def linearization(self, params, i, j):
        order = np.sign(i.fitted["outcome"] - j.fitted["outcome"])
        return {"outcome": (order, -order)}


def regressors(sample):
    return np.column_stack([sample.treatment, np.ones(sample.nobs), sample.controls])


class LeastSquares(ScoreModel):
    """A regression whose preliminary coefficients of the controls are multiplied by `shrink`."""

    def __init__(self, *args, shrink=1.0, construction="likelihood", **kwargs):
        self.shrink, self.construction = shrink, construction
        super().__init__(*args, **kwargs)

    def score(self, params, coefs, sample):
        x = regressors(sample)
        return x * (sample.outcome - x @ np.append(params, coefs))[:, None]

    def preliminary(self, sample):
        fit = np.linalg.lstsq(regressors(sample), sample.outcome, rcond=None)[0]
        return fit[:1], np.append(fit[1], self.shrink * fit[2:])


class ControlFunction(GeneratedModel):
    """The effect of one more unit of d, given its residual from a parametric first step."""

    param_names = ["shift"]

    def first_steps(self, sample):
        def predictors(sample):
            return np.column_stack([np.ones(sample.nobs), sample.instrument])

        def residual(coefs, sample):
            return sample.treatment[:, 0] - predictors(sample) @ coefs

        def moment(coefs, sample):
            return predictors(sample) * residual(coefs, sample)[:, None]

        return {"control": ParametricStep(moment, residual, start=np.zeros(2))}

    def nuisances(self, sample):
        return {"outcome": Nuisance(sample.outcome, sample.treatment)}

    def moment(self, params, sample, fitted):
        return fitted.at("outcome", sample.treatment + 1) - fitted["outcome"] - params[0]
