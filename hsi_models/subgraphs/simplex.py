"""A prior on the abundances that is normalised on the simplex."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from hsi_models.configs import shipped
from hsi_models.geometry.descent import descend
from hsi_models.subgraphs.simplex_mass import CELLS, NODES, SimplexMass
from turbograph import Bernoulli, Gaussian, Message, Prior, Real
from turbograph.core.subgraph import Messages, per_component
from turbograph.distributions.messages import is_plain, softplus_sum
from turbograph.foundation.parameters import Array, within
from turbograph.foundation.signatures import lists_parameters
from turbograph.priors import NonNegativeGaussianMixture
from turbograph.subgraphs import SupportLink

_FLAT = (0.5, 5.0)
"""The location and scale of a term that is nearly flat between 0 and 1."""
_MINOR, _TRACE = 0.04, 0.005
"""The means of the largest and the smallest of the other terms, which are exponentials."""
_IMAGINED = 2.0
"""Pixels drawn from the first prior, which keep every weight away from zero."""
_MOST_SMALL = 3.0
"""The most weight that a term of small amounts has against the flat one. On the simplex an
exponential that every material shares is flat, so without a limit the terms could trade places."""
_LONGEST_MOVE = 1.5
"""Of a log-weight in one iteration."""


class Amounts(NonNegativeGaussianMixture):
    """The prior on the amount of a material that is present: flat, or a minor part, or a trace.

    ::

        p(c) ~ weights[0] flat(c) + sum over l > 0 of weights[l] exp(-c / m[l]) / m[l],    c >= 0

    The means m fall geometrically from 0.04 to 0.005. Each term is a normal distribution that is
    cut off at zero, and is nearly of that shape. This is the slab of `SimplexLink`, which learns
    the weights alone.

    Parameters
    ----------
    terms : int
        The flat one, and those for ever smaller amounts.
    weights, locations, scales : array_like, shape (terms,) or (materials, terms), optional
        Of the normal distributions. Unless they are given, the flat term has twice the mass between
        0 and 1 that the others have together.
    resolution : float
        The least scale that learning gives a term, where the scales are learned.
    """

    @classmethod
    def first_terms(cls, terms: int) -> dict[str, Array]:
        means = np.geomspace(_MINOR, _TRACE, terms - 1)
        # Far below zero, a cut-off normal is an exponential with mean scale**2 / -location.
        return {
            "weights": np.r_[13.6, np.full(terms - 1, 1.0 / max(terms - 1, 1))],
            "locations": np.r_[_FLAT[0], -9.0 * means],
            "scales": np.r_[_FLAT[1], 3.0 * means],
        }


_AMOUNTS = Amounts.model_validate({})
_LOG_ODDS = shipped("subgraphs.amplitude.parameters.log_odds")


class SimplexLink(SupportLink):
    """A sparse prior on a pixel's abundances, normalised over the simplex on which they sum to one.

    ::

        p(a) = prod over n of [ delta(a[n]) + exp(log_odds[n]) slab(a[n]) ] / Z,    sum(a) = 1

    Each material is absent, or is present and drawn from the slab. `SupportLink` has the same
    product without Z, and learning can then gain evidence merely by distorting the simplex.

    The port `amplitude` receives a Gaussian and sends a spike-and-slab prior. The port `support`
    receives and sends a Bernoulli, whose odds multiply the prior's own. Z is exact if those are
    even. Both ports are (materials, pixels).

    Parameters
    ----------
    restraint : float, optional
        The name that `anchoring` had in release 0.2.0.
    anchoring : float
        If it is above 0, the odds and the slab's weights are not learned. A material that varies
        widely and is often pure would otherwise drift into one that varies little and is mixed.
    slab : Prior, str or dict
        The distribution of an amount that is not zero: `Amounts`, unless it is given. Learned.
    log_odds : float or array_like of shape (materials, 1)
        That a material is present. Learned.
    hold, tie : iterable of str
        Parameters that are not learned, and those with one value for all materials.
    """

    class Parameters(SupportLink.Parameters):
        slab: Prior = _AMOUNTS
        log_odds: Real = _LOG_ODDS

    @lists_parameters
    def __init__(
        self,
        restraint: float | None = None,
        *,
        anchoring: float = 0.0,
        slab: Prior | str | Mapping[str, Any] = _AMOUNTS,
        log_odds: ArrayLike = _LOG_ODDS,
        hold: Iterable[str] = (),
        tie: Iterable[str] = (),
        **parameters: Any,
    ) -> None:
        super().__init__(**parameters)
        self._first = self.parameters
        self._anchored = (anchoring if restraint is None else restraint) > 0.0
        self._first_shares: tuple[float, Array] | None = None
        self._masses: tuple[Prior, Array] | None = None

    def send(self, port: str, incoming: Messages) -> Message:
        plain: Any = super().send(port, incoming)
        return plain.replace(log_odds=plain.log_odds + self._log_odds(incoming))  # type: ignore[no-any-return]

    def log_partition(self, incoming: Messages) -> float:
        outer, own = incoming["support"].log_odds, self._log_odds(incoming)
        plain = super().log_partition({**incoming, "support": Bernoulli(log_odds=outer + own)})
        pixels, n = outer.shape[1], len(own)
        first_mass, shares = self._shares(n)
        log_mass, weights = first_mass, self._weights(self.parameters, n)
        if self.parameters is not self._first and self.parameters != self._first:
            log_mass, _ = SimplexMass(self._cells(self.parameters.slab, n), weights)(weights)
        plain += (
            softplus_sum(outer + own) - softplus_sum(outer) - pixels * (log_mass - n * np.log(2.0))
        )
        change = np.sum(shares * np.log(weights / self._weights(self._first, n)))
        return float(plain + _IMAGINED * (change - log_mass + first_mass))

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        """Raise the evidence: over the odds and `Amounts`' weights, or by a slab's own step."""
        learned = {} if self._anchored else self._reweigh(incoming)
        return (
            learned
            if is_plain(self.parameters.slab, Amounts)
            else learned | self._reshape(incoming, learned)
        )

    def _reweigh(self, incoming: Messages) -> dict[str, Any]:
        seen: Gaussian = incoming["amplitude"]
        (n, pixels), slab = seen.shape, self.parameters.slab
        evidences = [term.posterior(seen.mean, seen.variance)[2] for term in _terms(slab)]
        spike = seen.log_density(np.zeros(1)) - incoming["support"].log_odds
        fits = np.stack([spike, *evidences], axis=1)
        fits = np.exp(np.maximum(fits - fits.max(axis=1, keepdims=True), -200.0))
        first = self._weights(self.parameters, n)
        mass = SimplexMass(self._cells(slab, n), first)
        imagined = _IMAGINED / pixels
        wanted = imagined * self._shares(n)[1]

        def loss(move: Array) -> tuple[float, Array]:
            weights = first * np.exp(move.reshape(n, -1))
            each = (weights[:, None] @ fits)[:, 0]
            counts = weights * (fits @ (1.0 / each)[..., None])[..., 0] / pixels
            log_mass, shares = mass(weights)
            value = np.log(each).sum() / pixels + np.sum(wanted * np.log(weights))
            slope = (counts + wanted) / (1.0 + imagined) - shares
            return log_mass - value / (1.0 + imagined), -slope.ravel()

        low, high = np.full(first.shape, -_LONGEST_MOVE), np.full(first.shape, _LONGEST_MOVE)
        low[:, 1] = high[:, 1] = 0.0
        high[:, 2:] = np.clip(
            np.log(_MOST_SMALL * first[:, 1:2] / first[:, 2:]), 0.0, _LONGEST_MOVE
        )
        if "log_odds" in self.hold:
            low[:, 0] = high[:, 0] = 0.0
        if {"slab", "slab.weights"} & self.hold:
            low[:, 1:] = high[:, 1:] = 0.0
        move = descend(loss, first.size, 8, 1e-3 / pixels, (low.ravel(), high.ravel()))
        weights = first * np.exp(move.reshape(n, -1))
        present = weights[:, 1:].sum(axis=1, keepdims=True)
        learned: dict[str, Any] = {"log_odds": np.log(present / weights[:, :1])}
        if is_plain(slab, Amounts):
            learned["slab"] = slab.replace(weights=weights[:, 1:] / present)
        return learned

    def _reshape(self, incoming: Messages, learned: dict[str, Any]) -> dict[str, Prior]:
        """A slab's own learning knows nothing of the normaliser, so keep it only if it gains."""
        if "slab" in self.hold:
            return {}
        seen, before = incoming["amplitude"], self.parameters
        present = expit(self.send("support", incoming).log_odds + incoming["support"].log_odds)  # type: ignore[attr-defined]
        slab = before.slab.learn_except(
            within("slab", self.hold), seen.mean, seen.variance, present
        )
        scores = {}
        for length in (0.0, 0.3, 1.0):
            self.parameters = before.replace(**learned, slab=before.slab.towards(slab, length))
            scores[self.log_partition(incoming)] = self.parameters.slab
        self.parameters = before
        return {"slab": scores[max(scores)]}

    def _log_odds(self, incoming: Messages) -> Array:
        return per_component(
            "log_odds", self.parameters.log_odds, len(incoming["support"].log_odds)
        )

    def _shares(self, n: int) -> tuple[float, Array]:
        if self._first_shares is None:
            weights = self._weights(self._first, n)
            self._first_shares = SimplexMass(_cells(self._first.slab, n), weights)(weights)
        return self._first_shares

    def _cells(self, slab: Prior, n: int) -> Array:
        """Remembered: learning moves only the weights of `Amounts`, which the cells leave out."""
        same = self._masses and (is_plain(slab, Amounts) or slab is self._masses[0])
        if not (same and self._masses):
            self._masses = slab, _cells(slab, n)
        return self._masses[1]

    @staticmethod
    def _weights(parameters: Any, n: int) -> Array:
        """(component, term), where the first term is absence."""
        slab, odds = parameters.slab, np.exp(per_component("log_odds", parameters.log_odds, n))
        shares = (
            slab.weights / slab.weights.sum(axis=-1, keepdims=True)
            if is_plain(slab, Amounts)
            else 1.0
        )
        return np.hstack([np.ones((n, 1)), odds * shares])


def _terms(slab: Prior) -> list[Prior]:
    if not is_plain(slab, Amounts):
        return [slab]
    parts = [(slab.locations[..., [k]], slab.scales[..., [k]]) for k in range(slab.terms)]
    return [
        NonNegativeGaussianMixture(
            terms=1, weights=[1.0], locations=at, scales=wide, resolution=0.0
        )
        for at, wide in parts
    ]


def _cells(slab: Prior, n: int) -> Array:
    """(component, term, node): the mass near each node of absence, and of each term of the slab."""
    nodes, blur = np.tile(NODES, (n, 1)), np.full((n, CELLS + 1), (0.4 / CELLS) ** 2)
    masses = [np.exp(term.posterior(nodes, blur).log_evidence) / CELLS for term in _terms(slab)]
    return np.stack([nodes == 0.0, *masses], axis=1)
