"""A mixture of normal distributions."""

from typing import Self

import numpy as np
from pydantic import model_validator
from scipy.special import logsumexp, softmax

from turbograph.distributions.messages import Gaussian, Posterior, Prior
from turbograph.distributions.numbers import choose
from turbograph.foundation.parameters import Array, Positive, Real

_NEGLIGIBLE = 1e-9
"""A term with fewer samples than this keeps its shape, and this many as its weight."""


class GaussianMixture(Prior):
    """A mixture of real normal distributions.

    ::

        p(x) = sum_l weights_l N(x; means_l, variances_l) / sum_l weights_l

    Parameters
    ----------
    weights, means, variances : array_like, shape (term,) or (component, term)
        All are learned, by EM.

    References
    ----------
    Vila and Schniter, "Expectation-maximization Gaussian-mixture approximate message passing",
    IEEE Trans. Signal Process. 61(19), 2013.

    Examples
    --------
    >>> two = GaussianMixture(weights=[1, 1], means=[-1, 1], variances=[0.01, 0.01])
    >>> print(two.posterior(0.6, 0.1).mean.round(2))
    0.96
    """

    weights: Positive = (0.5, 0.5)
    means: Real = (0.0, 0.0)
    variances: Positive = (0.1, 1.9)

    @model_validator(mode="after")
    def _list_every_term(self) -> Self:
        parts = self.weights, self.means, self.variances
        lengths = {array.shape[-1] if array.ndim in (1, 2) else 0 for array in parts}
        if len(lengths) > 1 or 0 in lengths:
            raise ValueError("weights, means and variances must each list every term")
        return self

    def log_density(self, x: Array) -> Array:
        log_weights, terms = self._terms()
        return np.asarray(logsumexp(log_weights + terms.log_density(x[..., None]), axis=-1))

    def posterior(self, mean: Array, variance: Array) -> Posterior:
        means, variances, log_mass = self._term_posteriors(mean, variance)
        share = softmax(log_mass, axis=-1)
        centre = (share * means).sum(axis=-1)
        spread = (share * (variances + (means - centre[..., None]) ** 2)).sum(axis=-1)
        return Posterior(centre, spread, logsumexp(log_mass, axis=-1))

    def learn(self, mean: Array, variance: Array, weights: Array | None = None) -> Self:
        means, variances, log_mass = self._term_posteriors(mean, variance)
        share = (
            softmax(log_mass, axis=-1) * np.asarray(1.0 if weights is None else weights)[..., None]
        )
        count = np.maximum(share.sum(axis=-2), _NEGLIGIBLE)
        centre = (share * means).sum(axis=-2) / count
        spread = (share * (variances + (means - centre[..., None, :]) ** 2)).sum(axis=-2) / count
        used = (count > _NEGLIGIBLE) & (spread > 0.0)
        return self.replace(
            weights=count / count.sum(axis=-1, keepdims=True),
            means=np.where(used, centre, self.means),
            variances=np.where(used, spread, self.variances),
        )

    def sample(self, shape: tuple[int, ...], random: np.random.Generator) -> Array:
        log_weights, terms = self._terms()
        each = terms.sample((*shape, log_weights.shape[-1]), random)
        chosen = choose(np.broadcast_to(log_weights, each.shape), random)
        return np.take_along_axis(each, chosen[..., None], axis=-1)[..., 0]

    def _terms(self) -> tuple[Array, Gaussian]:
        """The log-weights and the normals, laid out as (component, 1, term)."""
        parts = self.weights, self.means, self.variances
        weights, means, variances = (part[:, None] if part.ndim == 2 else part for part in parts)
        shares = weights / weights.sum(axis=-1, keepdims=True)
        return np.log(shares), Gaussian(mean=means, variance=variances)

    def _term_posteriors(self, mean: Array, variance: Array) -> Posterior:
        log_weights, terms = self._terms()
        each = terms.posterior(*(part[..., None] for part in np.broadcast_arrays(mean, variance)))
        return each._replace(log_evidence=each.log_evidence + log_weights)
