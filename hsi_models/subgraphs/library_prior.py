"""A prior on each endmember: one of a library's entries, or none of them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from scipy.special import logsumexp, softmax

from hsi_models.configs import shipped
from hsi_models.geometry.angles import spectral_angles
from turbograph import Gaussian, Port, Real, Subgraph
from turbograph.core.subgraph import Messages
from turbograph.distributions.messages import FLAT_VARIANCE
from turbograph.foundation.parameters import Array

_SHIPPED = shipped("application.candidates.prior.parameters")
_LEVELS = np.geomspace(5e-4, 0.5, 14)
"""The sizes of mismatch that are tried, relative to the endmember."""
_EXPONENTS = np.array([0.0, 1.0, 2.5])
"""Its power falls with frequency along the bands as one of these: from white to smooth."""
_KNEE = 6.0
"""Below this frequency it levels off, since the other materials would hide more."""
_SHORTLIST = 16
_FREEDOMS = 4.0
"""A mismatch counts as this many numbers when the solver hears of it, and not one for each band."""


class _Fits(NamedTuple):
    """Of one endmember."""

    entries: NDArray[np.intp]
    log_likelihoods: Array
    """(levels, entries)."""
    scales: Array
    angles: Array
    """(entries,)."""


class LibraryPrior(Subgraph):
    """Each endmember is an entry l of the library, scaled and a little changed, or none of them.

        s_n = g l + sigma_n |s_n| e + sum over m of t_m s_m,    t_m ~ N(0, impurity**2)

    The mismatch e has unit length and a power-law spectrum along the bands. The last term is the
    solver's error within the simplex, which its message leaves out. If a material is an entry, its
    sigma is within a factor `level_spread` of one level that the scene shares, which is unknown and
    at most `most_mismatch`, and it lies within `farthest_degrees` of that entry. If it is none,
    its sigma is anything above `least_unlike`.

    The posterior over entries is learned once, from endmembers that this prior has not yet moved,
    since later ones would only confirm it. The message is then Gaussian with the posterior's
    moments, or flat for a material that is likelier to be none. The port is `values`.

    Parameters
    ----------
    candidates : (entries, bands) array
        In any units.
    anchored : (materials,) flags
        Those that are known, of which it says nothing.
    zero : float
        The scene's zero, in the units of the graph.
    **parameters
        The fields of `LibraryPrior.Parameters`.
    """

    ports = (Port("values", receives=Gaussian, sends=Gaussian),)

    class Parameters(Subgraph.Parameters):
        unlisted: float = Field(_SHIPPED["unlisted"], gt=0, lt=1)
        """The prior probability that a material is none of the entries."""
        most_mismatch: float = Field(_SHIPPED["most_mismatch"], ge=_LEVELS[0])
        least_unlike: float = Field(_SHIPPED["least_unlike"], ge=0, lt=_LEVELS[-1])
        level_spread: float = Field(_SHIPPED["level_spread"], gt=1)
        impurity: float = Field(_SHIPPED["impurity"], ge=0)
        farthest_degrees: float = Field(_SHIPPED["farthest_degrees"], gt=0)
        probabilities: Real | None = None
        """(materials, entries). What a row lacks of 1 is the probability of none."""
        angles: Real | None = None
        """(materials,): in degrees, from each endmember to its likeliest entry."""
        mean: Real | None = None
        variance: Real | None = None

    def __init__(
        self, candidates: Array, anchored: Any = False, zero: float = 0.0, **parameters: Any
    ) -> None:
        super().__init__(**parameters)
        self._library = candidates / np.linalg.norm(candidates, axis=1, keepdims=True)
        self._known, self._zero = anchored, zero

    def infer(self, incoming: Messages) -> Mapping[str, Gaussian]:
        own = self.parameters
        if own.mean is None:
            return {"values": Gaussian.flat(incoming["values"].shape)}
        return {"values": Gaussian(mean=own.mean, variance=own.variance)}

    def log_partition(self, incoming: Messages) -> float | None:
        return self.infer(incoming)["values"].log_overlap(incoming["values"])

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        if self.parameters.probabilities is not None:
            return {}
        seen: Gaussian = incoming["values"]
        spectra, n = seen.mean - self._zero, len(seen.mean)
        probabilities, angles = np.zeros((n, len(self._library))), np.zeros(n)
        mean, variance = seen.mean.copy(), np.full(seen.shape, FLAT_VARIANCE)
        noise = np.broadcast_to(seen.variance, seen.shape)
        free = np.flatnonzero(~np.broadcast_to(self._known, n) & spectra.any(axis=1))
        fits = [self._fit(spectra, k, noise[k]) for k in free.tolist()]
        for k, fit, joint in zip(free, fits, self._posteriors(fits), strict=True):
            entries, named = self._library[fit.entries], joint.sum()
            probabilities[k, fit.entries] = shares = joint.sum(axis=0)
            angles[k] = fit.angles[shares.argmax()] if named else fit.angles.min()
            if named > 0.5:
                scaled = entries * fit.scales[:, None]
                middle = shares @ scaled + (1.0 - named) * spectra[k]
                between = shares @ np.sum((scaled - middle) ** 2, axis=1)
                within = joint.sum(axis=1) @ _LEVELS**2 * np.sum(spectra[k] ** 2)
                mean[k], variance[k] = middle + self._zero, (between + within) / _FREEDOMS
        return {
            "probabilities": probabilities,
            "angles": angles,
            "mean": mean,
            "variance": variance,
        }

    def _fit(self, spectra: Array, k: int, noise: Array) -> _Fits:
        """Generalised least squares for the scale of each near entry, by Woodbury's identity."""
        from scipy.fft import dct

        weights = 1.0 / np.sqrt(np.maximum(noise, max(0.5 * np.median(noise), 1e-12)))
        own, library = spectra[k] * weights, self._library * weights
        others = self.parameters.impurity * np.delete(spectra, k, axis=0) * weights
        angles = spectral_angles(own[None], library)[0]
        near = np.flatnonzero(angles <= max(self.parameters.farthest_degrees, angles.min()))
        ranked = (_nearest(own, library[near], ignored) for ignored in (others[:0], others))
        chosen = near[np.union1d(*ranked)]
        rows = dct(np.vstack([own, library[chosen]]), norm="ortho")
        others = dct(others, norm="ortho")
        power = (_KNEE + np.arange(len(own))) ** -_EXPONENTS[:, None]
        power *= (own @ own) / power.sum(axis=1, keepdims=True)
        precisions = 1.0 / (1.0 + _LEVELS[:, None, None] ** 2 * power)[..., None, :]
        inner = np.eye(len(others)) + (others * precisions) @ others.T
        across = (others * precisions) @ rows.T
        gram = (rows * precisions) @ rows.T
        parts = np.linalg.solve(inner, across)
        gram -= np.swapaxes(across, -1, -2) @ parts
        overlaps = np.maximum(gram[..., 0, 1:], 0.0)
        scales = overlaps / np.maximum(np.einsum("...ii->...i", gram)[..., 1:], 1e-300)
        logs = np.log(precisions).sum(axis=-1) - np.linalg.slogdet(inner)[1][..., None]
        logs = 0.5 * (logs - gram[..., 0, :1] + scales * overlaps)
        # Once the other materials are taken out, the entry has their share too.
        totals = self.parameters.impurity * parts.sum(axis=-2)
        scales = scales / np.maximum(1.0 - totals[..., :1] + scales * totals[..., 1:], 0.3)
        usual = np.sum(softmax(logs, axis=(0, 1)) * scales, axis=(0, 1))
        return _Fits(chosen, logsumexp(logs, axis=1), usual, angles[chosen])

    def _posteriors(self, fits: list[_Fits]) -> list[Array]:
        """For each, the probability of (level, entry), summed over the scene's own level."""
        if not fits:
            return []
        own, steps = self.parameters, np.log(_LEVELS) / np.log(self.parameters.level_spread)
        # (the scene's level, the material's)
        listed = softmax(-0.5 * (steps[own.most_mismatch >= _LEVELS, None] - steps) ** 2, axis=1)
        listed *= (1.0 - own.unlisted) * (2.0 * own.most_mismatch >= _LEVELS)
        unlisted = own.unlisted * (far := own.least_unlike < _LEVELS) / far.sum()
        likelihoods = [softmax(fit.log_likelihoods) for fit in fits]
        near = [
            x * (fit.angles < own.farthest_degrees)
            for x, fit in zip(likelihoods, fits, strict=True)
        ]
        evidences = np.array([listed @ each.sum(axis=1) for each in near]) + 1e-300
        evidences += np.array([[unlisted @ each.sum(axis=1)] for each in likelihoods])
        scene = softmax(np.log(evidences).sum(axis=0))
        return [
            ((scene / evidence) @ listed)[:, None] * each
            for evidence, each in zip(evidences, near, strict=True)
        ]


def _nearest(spectrum: Array, library: Array, ignored: Array) -> NDArray[np.intp]:
    """The entries at the least angles, outside the span of the `ignored` rows."""
    basis = np.linalg.qr(ignored.T)[0]
    inside = library @ basis
    squares = np.einsum("lm,lm->l", library, library) - np.sum(inside**2, axis=1)
    overlaps = library @ spectrum - inside @ (spectrum @ basis)
    cosines = overlaps / np.sqrt(np.maximum(squares, 1e-9))
    return np.asarray(np.argsort(-cosines)[:_SHORTLIST])
