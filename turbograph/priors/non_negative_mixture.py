"""The non-negative Gaussian mixture (NNGM)."""

from functools import cache
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import erfcx, log_ndtr, logsumexp

from turbograph.compilation.compiled import BLOCK, block_count, read_only, run_shared
from turbograph.distributions.density import usable
from turbograph.distributions.messages import Posterior, Prior
from turbograph.foundation.parameters import Array, Positive, Real
from turbograph.kernels.mixture import mixture_posterior, mixture_sums

_NARROWEST = 1e-6
"""The least standard deviation of a term, relative to its mean."""
_NEGLIGIBLE = 1e-9
"""A term with fewer samples than this keeps its shape, and this many as its weight."""


class NonNegativeGaussianMixture(Prior):
    """A mixture of normal distributions that are cut off below zero.

    ::

        p(x) ~ sum_l weights_l N(x; locations_l, scales_l**2) / Phi(locations_l / scales_l), x >= 0

    Parameters
    ----------
    terms : int
        From 1 to 16. It need not be given beside any of the next three.
    weights, locations, scales : array_like, shape (term,) or (component, term), optional
        All are learned, by EM. Unless given, they are the best fit to the uniform distribution on
        [0, 1].
    resolution : float
        The least scale that learning gives a term. A narrower one can pass for a spike at zero.

    References
    ----------
    Vila and Schniter, "An empirical-Bayes approach to recovering linearly constrained non-negative
    sparse signals", IEEE Trans. Signal Process. 62(18), 2014.

    Examples
    --------
    >>> half = NonNegativeGaussianMixture(weights=[1], locations=[0], scales=[1])
    >>> print(half.posterior(np.zeros(1), 1e6).mean.round(2))  # sqrt(2 / pi)
    [0.8]
    """

    support: ClassVar[tuple[float, float]] = (0.0, np.inf)

    terms: int = Field(3, ge=1, le=16)
    weights: Positive
    locations: Real
    scales: Positive
    resolution: float = Field(0.0, ge=0, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, fields: dict[str, Any]) -> dict[str, Any]:
        given = [fields[name] for name in ("weights", "locations", "scales") if name in fields]
        terms = fields.get("terms", np.atleast_1d(given[0]).shape[-1] if given else 3)
        if not isinstance(terms, int) or not 1 <= terms <= 16:
            raise ValueError("terms must be a whole number from 1 to 16")
        if any(np.shape(values)[-1:] != (terms,) for values in given):
            raise ValueError(f"weights, locations and scales must each list {terms} terms")
        return {"terms": terms, **(cls.first_terms(terms) if len(given) < 3 else {}), **fields}

    @classmethod
    def first_terms(cls, terms: int) -> dict[str, Array]:
        """The weights, locations and scales that stand in for any that are not given."""
        return _uniform_fit(terms)

    def log_density(self, x: Array) -> Array:
        log_weight, theta, phi = (
            part[:, None] if part.ndim == 2 else part for part in self.table_rows()
        )
        exponent = (x[..., None] - theta) ** 2 / phi + np.log(2.0 * np.pi * phi)
        return np.asarray(logsumexp(log_weight - 0.5 * exponent, axis=-1))

    def posterior(self, mean: Array, variance: Array) -> Posterior:
        shape, arguments = self._arguments(mean, variance)
        out = np.empty((3, *arguments[1].shape))
        self._run(mixture_posterior, *arguments, out)
        return Posterior(*out.reshape(3, *shape))

    def learn(self, mean: Array, variance: Array, weights: Array | None = None) -> Self:
        shape, (table, r, v) = self._arguments(mean, variance)
        weights = read_only(1.0 if weights is None else weights, shape).reshape(r.shape)
        sums = np.empty((len(r), block_count(r.shape[1]), 3, self.terms))
        self._run(mixture_sums, table, r, v, weights, sums.reshape(-1, 3, self.terms))
        count, linear, square = sums.sum(axis=1).transpose(1, 0, 2)
        used = count > _NEGLIGIBLE
        count = np.maximum(count, _NEGLIGIBLE)
        locations, scales = _fit_terms(
            np.where(used, linear / count, 1.0),
            np.where(used, square / count, 2.0),
            self.resolution,
        )
        learned = {
            "weights": count / count.sum(axis=1, keepdims=True),
            "locations": np.where(used, locations, self.locations),
            "scales": np.where(used, scales, self.scales),
        }
        return self.replace(
            **{k: rows if len(shape) > 1 else rows[0] for k, rows in learned.items()}
        )

    def table_rows(self) -> tuple[Array, Array, Array]:
        """For the kernels, each term's log(weight / normaliser), location and squared scale."""
        shares = self.weights / self.weights.sum(axis=-1, keepdims=True)
        log_weight = np.log(shares) - log_ndtr(self.locations / self.scales)
        return log_weight, self.locations, self.scales**2

    def _arguments(self, mean: Array, variance: Array) -> tuple[tuple[int, ...], tuple[Array, ...]]:
        variance = usable(mean, variance)
        shape = np.broadcast_shapes(np.shape(mean), np.shape(variance))
        r, v = (
            read_only(part, shape).reshape(-1, *shape[-1:] or (1,)) for part in (mean, variance)
        )
        table = np.empty((len(r), 3, self.terms))
        table[:, 0], table[:, 1], table[:, 2] = self.table_rows()
        return shape, (table, r, v)

    def _run(self, function: Any, table: Array, r: Array, *others: Array) -> None:
        items = len(r) * block_count(r.shape[1])
        run_shared(function, items, table, r, *others, cost=8 * BLOCK * self.terms)


@cache
def _spread_by_offset() -> tuple[Array, Array, Array]:
    """std / mean of N+(z, 1), which rises towards 1; its mean; and z, which falls."""
    z = np.linspace(8.0, -24.0, 6401)
    hazard = np.sqrt(2.0 / np.pi) / erfcx(-z / np.sqrt(2.0))
    return np.sqrt(1.0 - hazard * (hazard + z)) / (z + hazard), z + hazard, z


def _fit_terms(linear: Array, square: Array, least_scale: float = 0.0) -> tuple[Array, Array]:
    """The location and scale of the N+ that is likeliest given E[x] and E[x**2].

    The ratio z = location / scale follows from std / mean. Given z, the likelihood is greatest
    where scale**2 + z E[x] scale - E[x**2] = 0.
    """
    linear = np.maximum(linear, 1e-100)
    spread = np.sqrt(np.maximum(square / linear**2 - 1.0, _NARROWEST**2))
    spreads, means, offsets = _spread_by_offset()
    z = np.where(spread < spreads[0], 1.0 / spread, np.interp(spread, spreads, offsets))
    ratio = 1.0 + spread**2
    scales = 2.0 * linear * ratio / (z + np.sqrt(z * z + 4.0 * ratio))
    if least_scale:
        # At a fixed scale, the likeliest location is the one that gives the mean.
        height = linear / least_scale
        held = np.where(height > offsets[0], height, np.interp(height, means[::-1], offsets[::-1]))
        z, scales = np.where(scales < least_scale, held, z), np.maximum(scales, least_scale)
    return z * scales, scales


@cache
def _uniform_fit(terms: int) -> dict[str, Array]:
    x = (np.arange(400.0)[:, None] + 0.5) / 400
    weights, scales = np.full(terms, 1.0 / terms), np.full(terms, 0.4 / terms)
    locations = (np.arange(terms) + 0.5) / terms
    for _ in range(60):
        exponent = -0.5 * ((x - locations) / scales) ** 2 - log_ndtr(locations / scales)
        shares = weights / scales * np.exp(exponent)
        shares /= shares.sum(axis=1, keepdims=True)
        count = shares.sum(axis=0)
        weights = count / len(x)
        locations, scales = _fit_terms((x.T @ shares)[0] / count, (x.T**2 @ shares)[0] / count)
    return {"weights": weights, "locations": locations, "scales": scales}
