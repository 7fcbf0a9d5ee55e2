"""What a library says of how its classes vary, and of how far it is from the scene."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from hsi_models.configs import shipped
from hsi_models.geometry.cones import nnls
from hsi_models.geometry.frame import Projection
from hsi_models.subgraphs.mismatch import find_mismatch
from turbograph import ConfigError, Message, Port, Real, Subgraph
from turbograph.core.subgraph import Messages
from turbograph.foundation.parameters import Array, Values
from turbograph.foundation.signatures import lists_parameters

_SHIPPED = shipped("subgraphs.classes.parameters")
_IMAGINED = 5
"""Spectra with the pooled covariance, which each class is taken to have beside its own."""


class Covariance(Message):
    """A covariance in the solver's frame, for a pixel of size 1. Zero says nothing."""

    matrix: Values
    steady: float = 0.0
    """The part of it that does not grow with a pixel's size."""
    means: Values | None = None
    spreads: Values | None = None
    """(classes, axes) and (classes,): a factor on it in the pixels of each class."""

    @classmethod
    def flat(cls, shape: tuple[int, ...]) -> Self:
        return cls(matrix=np.zeros(shape))

    def log_overlap(self, other: Message) -> float:
        return 0.0  # It is a point estimate, with no density of its own.

    def factors(self, seen: Projection) -> Array:
        """(pixels,): what it is multiplied by. Least squares says which classes a pixel has."""
        sizes = self.steady + (1.0 - self.steady) * seen.sizes
        if self.means is None or self.spreads is None:
            return sizes
        squares = nnls(seen.points, self.means) ** 2 + 1e-12
        return np.asarray(sizes * (squares @ self.spreads) / squares.sum(axis=1))


def variability_in_force(own: Array | None, told: Covariance | None) -> Array | None:
    """A solver's `own` covariance was refitted from what it was told."""
    return told.matrix if own is None and told is not None else own


class SpectralClasses(Subgraph):
    """The variability of known materials: that of their classes, and the library's mismatch.

    ::

        C = pooled + observed + hidden * v I

    ``pooled`` is the covariance of the spectra within their classes. ``observed`` is the second
    moment of what the pixels hold beyond mixtures of the classes' means: a smooth baseline, a
    smooth gain, and a remainder.

    Along the directions of mixing the remainder cannot be seen, so it is taken to be like the
    strongest that can. Of that, v is the part that differs between pixels of one composition, or
    that the classes' own spread could account for. The rest is common to all such pixels, and
    blurs none of them: it is left to the error bars, as `bias`. Each class has its own factor on C.

    All this is settled before the endmembers are learned, since the evidence would shrink it to
    what can be seen. The port `variability`, (axes, axes), sends C to `VariableMixing`.

    Parameters
    ----------
    projection : Projection, optional
        The pixels in the solver's subspace. `~hsi_models.unmix` supplies it.
    left_start : ndarray, shape (materials, bands), optional
        The first endmembers, beginning with the classes' means.
    known_deviations : list of ndarray, each of shape (spectra, bands)
        For each class, its spectra less their mean. Without any, the subgraph says nothing.
    hidden : float
        The variance of the mismatch where it cannot be seen, over that of the strongest seen.
    steady : float
        The part of the covariance that is as large in a dark pixel, as the error of haze is.
    most_baseline_terms, most_gain_terms : int
        Of a polynomial that is added to each pixel, and of one that multiplies them all.
    term_penalty : float
        Each term of either polynomial must divide the variance of the remainder by this.
    mismatch : float, optional
        The RMS size of the strongest remainder, relative to the RMS pixel. By default, estimated.
    hold, tie : iterable of str
        Parameters that are not learned, and those with one value for all materials.

    Other Parameters
    ----------------
    baseline_terms, gain_terms : int
        The numbers of terms that were kept. These and the rest are what a stored model gives back.
    bias : array_like, shape (classes,), optional
        The deviation of each abundance that the common mismatch may cause.
    covariance, means, spreads : array_like, optional
        C and the classes' means, in the solver's subspace, and each class's factor on C.
    """

    ports = (Port("variability", Covariance, Covariance, axes=("axis", "axis")),)

    class Parameters(Subgraph.Parameters):
        hidden: float = Field(_SHIPPED["hidden"], ge=0, allow_inf_nan=False)
        steady: float = Field(_SHIPPED["steady"], ge=0, le=1)
        most_baseline_terms: int = Field(_SHIPPED["most_baseline_terms"], ge=0, le=12)
        most_gain_terms: int = Field(_SHIPPED["most_gain_terms"], ge=0, le=12)
        term_penalty: float = Field(_SHIPPED["term_penalty"], ge=1, allow_inf_nan=False)
        mismatch: Real | None = None
        baseline_terms: int = 0
        gain_terms: int = 0
        bias: Real | None = None
        covariance: Real | None = None
        means: Real | None = None
        spreads: Real | None = None

    @lists_parameters
    def __init__(
        self,
        projection: Projection | None = None,
        left_start: Array | None = None,
        known_deviations: Sequence[Array] = (),
        *,
        hidden: float = _SHIPPED["hidden"],
        steady: float = _SHIPPED["steady"],
        most_baseline_terms: int = _SHIPPED["most_baseline_terms"],
        most_gain_terms: int = _SHIPPED["most_gain_terms"],
        term_penalty: float = _SHIPPED["term_penalty"],
        mismatch: ArrayLike | None = None,
        baseline_terms: int = 0,
        gain_terms: int = 0,
        hold: Iterable[str] = (),
        tie: Iterable[str] = (),
        **parameters: Any,
    ) -> None:
        super().__init__(**parameters)
        self.aside: str | None = None
        """Why it has nothing to say, if that is so."""
        if self.parameters.covariance is None and not len(known_deviations):
            self.aside = "no spectrum is known"
        elif self.parameters.covariance is None:
            if projection is None or projection.signal is None or left_start is None:
                raise ConfigError("SpectralClasses needs the inputs projection and left_start")
            self._settle(projection, left_start, known_deviations)

    def infer(self, incoming: Messages) -> Mapping[str, Covariance]:
        own = self.parameters
        if self.aside:
            return {"variability": Covariance.flat(self.shape("variability"))}
        factors = {"steady": own.steady, "means": own.means, "spreads": own.spreads}
        return {"variability": Covariance(matrix=own.covariance, **factors)}

    def log_partition(self, incoming: Messages) -> float:
        return 0.0

    def _settle(self, seen: Projection, start: Array, deviations: Sequence[Array]) -> None:
        metric, means = seen.frame.metric, seen.place(start[: len(deviations)])
        given, counts = self.parameters, np.array([len(each) for each in deviations])
        scatters = np.array([(one := seen.place(each)).T @ one for each in deviations])
        sizes = given.steady + (1.0 - given.steady) * seen.frame.sizes(means)
        # The extra 1 / count is the uncertainty in the class's mean.
        scatters *= ((1.0 + 1.0 / counts) / sizes)[:, None, None]
        pooled = scatters.sum(axis=0) / max(np.sum(counts - 1), 1)
        utmost = np.tensordot(1.0 / np.maximum(counts - 1, 1), scatters, 1)

        most, unknown = (given.most_baseline_terms, given.most_gain_terms), len(start) - len(means)
        found = find_mismatch(seen, means, utmost, unknown, most, given.term_penalty)
        strongest = found.strongest if given.mismatch is None else float(given.mismatch) ** 2
        blurring = min(found.scatter + np.linalg.norm(pooled, 2), strongest)
        unseen, unmixer = given.hidden * blurring, found.unmixer
        signal = metric.T @ seen.signal @ metric
        cover, axes = np.linalg.eigh(signal + utmost + unseen * np.linalg.pinv(means) @ means)
        covariance = pooled + found.covariance + (axes * np.clip(cover, 0.0, unseen)) @ axes.T
        # An error that changes every amount alike changes no abundance.
        reach = np.sum((unmixer - unmixer.mean(axis=1, keepdims=True)) ** 2, axis=0)
        common = (strongest - blurring) * reach
        back = np.linalg.pinv(metric)
        self.parameters = given.replace(
            mismatch=np.sqrt(strongest),
            baseline_terms=found.baseline_terms,
            gain_terms=found.gain_terms,
            bias=np.sqrt(common / (1.0 + 12.0 * common)),
            covariance=back.T @ covariance @ back,
        )
        if counts.max() > 1 and not unknown:
            own = (scatters + _IMAGINED * pooled) / (counts - 1 + _IMAGINED)[:, None, None]
            spreads = _relative_errors(means, covariance + metric.T @ metric, own - pooled)
            self.parameters = self.parameters.replace(means=means, spreads=spreads)


def _relative_errors(means: Array, covariance: Array, changes: Array) -> Array:
    """The factor by which each change to the covariance changes least squares' squared error."""
    weighted = np.linalg.solve(covariance, means.T)
    unmixer = weighted @ np.linalg.pinv(means @ weighted)
    added = np.einsum("dn,kde,en->k", unmixer, changes, unmixer, optimize=True)
    return np.asarray(1.0 + added / np.trace(unmixer.T @ covariance @ unmixer))
