"""A small autoencoder, with the Jacobians that the first-step correction needs."""

from __future__ import annotations

import numpy as np

from .._types import Array
from ..inference.weighted import weighted_sd
from ..learners.training import Training, warn_unconverged
from ..learners.whiten import Standardiser

_HIDDEN = 4
_DECAY = 1e-2  # on the hidden units' weights
_MOST_ROWS = 20_000
# The correction assumes the optimum. Linear features reach it in 50 steps, curved ones in 500.
_MOST_STEPS = 3_000
_STEEP = 1e-4  # a search that gives up on a smaller gradient has only met rounding error


class _Layer:
    """``[x, 1] @ skip + tanh([x, 1] @ inner) @ outer``, on a slice of the parameter vector."""

    def __init__(self, inputs: int, outputs: int, start: int) -> None:
        self.shapes = [(inputs + 1, outputs), (inputs + 1, _HIDDEN), (_HIDDEN, outputs)]
        self.edges = start + np.cumsum([0, *(a * b for a, b in self.shapes)])

    def unpack(self, params: Array) -> list[Array]:
        return [
            params[a:b].reshape(s)
            for a, b, s in zip(self.edges, self.edges[1:], self.shapes, strict=False)
        ]

    def forward(self, params: Array, x: Array) -> tuple[Array, tuple[Array, Array]]:
        skip, inner, outer = self.unpack(params)
        x = np.column_stack([x, np.ones(len(x))])
        hidden = np.tanh(x @ inner)
        return x @ skip + hidden @ outer, (x, hidden)

    def backward(
        self, params: Array, memo: tuple[Array, Array], up: Array, by_row: bool
    ) -> tuple[Array, Array]:
        """Return the gradients of ``sum(up * output)`` in the parameters and in the inputs."""
        (skip, inner, outer), (x, hidden) = self.unpack(params), memo
        down = up @ outer.T * (1 - hidden**2)
        pairs = [(x, up), (x, down), (hidden, up)]
        if by_row:
            own = np.hstack([(a[:, :, None] * b[:, None]).reshape(len(x), -1) for a, b in pairs])
        else:
            own = np.concatenate([(a.T @ b).ravel() for a, b in pairs])
        return own, (up @ skip.T + down @ inner.T)[:, :-1]


class Autoencoder:
    """Starts at the principal components and bends them by least squares with weight decay.

    Features are standardised. Codes have mean 0 and variance 1 on the training rows, but those
    of two networks share no coordinates beyond that.
    """

    def __init__(self, dim: int, data: Training) -> None:
        from scipy.optimize import minimize

        rng = np.random.default_rng(data.seed)
        if len(data.y) > _MOST_ROWS:
            data = data.take(rng.choice(len(data.y), _MOST_ROWS, replace=False))
        share, width = data.weights / data.weights.sum(), data.x.shape[1]
        self._standard = Standardiser(data.x, share)
        z = self._standard(data.x)
        self.encoder = _Layer(width, dim, 0)
        self.decoder = _Layer(dim, width, self.encoder.edges[-1])
        sizes, axes = np.linalg.eigh(z.T @ (z * share[:, None]))
        sd, axes = np.sqrt(sizes[::-1][:dim].clip(1e-12)), axes[:, ::-1][:, :dim]
        axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(dim)])
        params, self.decay = np.zeros(self.decoder.edges[-1]), np.zeros(self.decoder.edges[-1])
        for layer, linear in ((self.encoder, axes / sd), (self.decoder, (axes * sd).T)):
            skip, inner, _ = layer.unpack(params)
            skip[:-1], inner[:] = linear, rng.normal(size=inner.shape) / np.sqrt(len(inner))
            self.decay[layer.edges[1] : layer.edges[3]] = _DECAY

        def objective(params: Array) -> tuple[float, Array]:
            error = self._error(params, z)
            gradient = self._pull(params, z, -error * share[:, None], by_row=False)
            loss = share @ (error**2).sum(axis=1) + self.decay @ params**2
            return loss / 2, gradient + self.decay * params

        # Each step is guarded by a line search.
        options = {"maxiter": _MOST_STEPS}
        found = minimize(objective, params, jac=True, method="L-BFGS-B", options=options)
        if np.abs(found.jac).max() > _STEEP and not found.success:
            warn_unconverged("The autoencoder")
        self.params = found.x
        codes = self.encoder.forward(self.params, z)[0]
        self.code_centre, self.code_scale = share @ codes, weighted_sd(codes, share) + 1e-12
        self.gram = np.diag(self.decay)  # the Gauss-Newton matrix
        for unit in np.eye(width):
            jacobian = self._pull(self.params, z, np.outer(np.sqrt(share), unit), by_row=True)
            self.gram += jacobian.T @ jacobian

    def _error(self, params: Array, z: Array) -> Array:
        return z - self.decoder.forward(params, self.encoder.forward(params, z)[0])[0]

    def _pull(self, params: Array, z: Array, up: Array, by_row: bool) -> Array:
        """Return the gradient of ``sum(up * reconstruction)`` in the parameters."""
        codes, first = self.encoder.forward(params, z)
        late, down = self.decoder.backward(
            params, self.decoder.forward(params, codes)[1], up, by_row
        )
        return np.hstack([self.encoder.backward(params, first, down, by_row)[0], late])

    def codes(self, x: Array) -> Array:
        """Return the embedding."""
        return (
            self.encoder.forward(self.params, self._standard(x))[0] - self.code_centre
        ) / self.code_scale

    def __call__(self, x: Array) -> Array:
        """Return the first code, as a learner must predict something."""
        return self.codes(x)[:, 0]

    def code_gradient(self, x: Array, up: Array) -> Array:
        """Return the gradient of ``sum(up * codes)`` in the parameters."""
        memo = self.encoder.forward(self.params, self._standard(x))[1]
        own = self.encoder.backward(self.params, memo, up / self.code_scale, by_row=False)[0]
        return np.pad(own, (0, len(self.params) - len(own)))

    def influence(self, x: Array) -> Array:
        """Return each row's influence on the parameters.

        Many parameter vectors give the same reconstruction, so the inverse needs a small ridge.
        """
        z = self._standard(x)
        scores = (
            self._pull(self.params, z, self._error(self.params, z), by_row=True)
            - self.decay * self.params
        )
        return scores @ np.linalg.inv(self.gram + 1e-3 * np.eye(len(self.gram)))
