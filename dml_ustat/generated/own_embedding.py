"""The user's own embedding, with the influence of the rows on it.

Its parameters are hidden, so an affine term is added to its encoder and to its decoder. Both are
zero at a fit with the least reconstruction error, and their influence values follow from that.
This is exact for a linear embedding; of another, it corrects the linear part of the error.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from .._types import Array
from ..errors import OptionError
from ..inference.weighted import weighted_sd
from ..learners.adapter import Adapted, can
from ..learners.named import Chosen
from ..learners.training import Training
from ..learners.whiten import Standardiser

_STEP = 1e-2  # in standard deviations; wide enough for single precision, and for kinks
_FLAT = 1e-3  # the share of the largest curvature below which a direction only relabels the codes


def _with_ones(values: Array) -> Array:
    return np.column_stack([values, np.ones(len(values))])


def _outer(a: Array, b: Array) -> Array:
    return (a[:, :, None] * b[:, None]).reshape(len(a), -1)


class OwnEmbedding:
    """A fitted transformer of standardised features, with the methods of `Autoencoder`."""

    def __init__(self, transformer: Adapted, dim: int, data: Training) -> None:
        share, width = data.weights / data.weights.sum(), data.x.shape[1]
        self.dim, self._standard = dim, Standardiser(data.x, share)
        z = self._standard(data.x)
        self.transformer = transformer.fitted(replace(data, x=z))
        raw = np.asarray(self.transformer.transform(z), float).reshape(len(z), -1)
        if raw.shape[1] != dim:
            raise OptionError(
                f"The embedding gives {raw.shape[1]} columns, and the formula asks for {dim}. "
                f"Write embedding(..., dim={raw.shape[1]}), or change the transformer."
            )
        self.code_centre, self.code_scale = share @ raw, weighted_sd(raw, share) + 1e-12
        self.size = (width + 1) * dim + (dim + 1) * width
        codes = self.codes(data.x)
        changes = [
            share @ (self._scores(z, codes, -step) - self._scores(z, codes, step))
            for step in _STEP * np.eye(self.size)
        ]
        curvature = (np.array(changes) + np.transpose(changes)) / (4 * _STEP)
        self.inverse = np.linalg.pinv(curvature, rcond=_FLAT, hermitian=True)

    def _decoded(self, codes: Array) -> Array:
        raw = self.code_centre + codes * self.code_scale
        return np.asarray(self.transformer.inverse_transform(raw), float)

    def _scores(self, z: Array, codes: Array, params: Array) -> Array:
        """Return each row's descent direction of the reconstruction error, in the affine terms."""
        encoder, decoder = np.split(params, [(z.shape[1] + 1) * self.dim])
        decoder = decoder.reshape(self.dim + 1, -1)
        codes = codes + _with_ones(z) @ encoder.reshape(-1, self.dim)
        errors = z - self._decoded(codes) - _with_ones(codes) @ decoder
        slopes = [
            (self._decoded(codes + step) - self._decoded(codes - step)) / (2 * _STEP)
            for step in _STEP * np.eye(self.dim)
        ]
        pulls = np.einsum("nj,knj->nk", errors, slopes) + errors @ decoder[:-1].T
        return np.hstack([_outer(_with_ones(z), pulls), _outer(_with_ones(codes), errors)])

    def codes(self, x: Array) -> Array:
        """Return the embedding."""
        raw = np.asarray(self.transformer.transform(self._standard(x)), float).reshape(len(x), -1)
        return (raw - self.code_centre) / self.code_scale

    def __call__(self, x: Array) -> Array:
        """Return the first code, as a learner must predict something."""
        return self.codes(x)[:, 0]

    def code_gradient(self, x: Array, up: Array) -> Array:
        """Return the gradient of ``sum(up * codes)`` in the affine terms."""
        own = (_with_ones(self._standard(x)).T @ up).ravel()
        return np.pad(own, (0, self.size - len(own)))

    def influence(self, x: Array) -> Array:
        """Return each row's influence on the affine terms."""
        return self._scores(self._standard(x), self.codes(x), np.zeros(self.size)) @ self.inverse


def own_embedding(transformer: object, dim: int) -> Chosen:
    """Make a transformer the learner of an embedding."""
    methods = ("fit", "transform", "inverse_transform")
    if isinstance(transformer, type) or not all(can(transformer, method) for method in methods):
        raise OptionError(
            "The learner of an embedding must be an instance with fit, transform and "
            f"inverse_transform, such as PCA({dim}); got {transformer!r}."
        )
    return Chosen(type(transformer).__name__, partial(OwnEmbedding, Adapted.of(transformer), dim))
