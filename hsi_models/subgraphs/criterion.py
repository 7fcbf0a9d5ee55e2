"""How the search of an unmixing config compares its copies."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from hsi_models.configs import shipped
from hsi_models.geometry.angles import alike
from hsi_models.geometry.cones import distinctness
from turbograph import Criterion
from turbograph.core.search import Copy, Variant
from turbograph.foundation.parameters import Array

_SHIPPED = shipped("search.criterion")


class UnmixingCriterion(Criterion):
    """Ranks the copies of an unmixing search by log-evidence, and by their distance from the data.

    Let E be the log-evidence for each pixel, and r the RMS distance of the pixels from the cone of
    the endmembers. Heavy tails let E forgive a region that is badly fitted, which r does not.
    Starts whose endmembers are anchored are ranked by ::

        E - residual_weight * log(r) + apart_weight * log(max(d, distinct))

    and numbers of materials, before the search's own penalty for each, by ::

        E - order_weight * log(r) - unexplained_weight * max(q, explained)
          + distinct_weight * log(min(d / distinct, 1))

    q is the distance that a tenth of the pixels exceed, and d is the least distance of an endmember
    from the cone of the others. All distances are relative to the length of a spectrum. A variant's
    penalty is multiplied by N log(1 + v), for N materials whose variability is v times the noise.

    Parameters
    ----------
    per, without : optional
        As for `~turbograph.Criterion`.
    residual_weight, apart_weight, order_weight, unexplained_weight, distinct_weight : float
        The weights above, in nats for each pixel.
    negligible_residual : float
        Between numbers of materials, r is not allowed below this.
    explained, distinct : float
        A pixel this near the cone is explained, and an endmember this far from it is distinct.
    black_penalty : float
        In every comparison, for a copy that leaves a black region to be background.
    same_answer : float
        An anchored copy whose endmembers are this near a better copy's is dropped.
    unknown_penalty : float
        For the first material beside known spectra, and for each one beside classes.
    class_mismatch : float
        If known classes alone come this near the pixels, no further material may displace one.
    """

    residual_weight: float = Field(_SHIPPED["residual_weight"], ge=0)
    apart_weight: float = Field(_SHIPPED["apart_weight"], ge=0)
    order_weight: float = Field(_SHIPPED["order_weight"], ge=0)
    negligible_residual: float = Field(_SHIPPED["negligible_residual"], gt=0)
    unexplained_weight: float = Field(_SHIPPED["unexplained_weight"], ge=0)
    explained: float = Field(_SHIPPED["explained"], ge=0)
    distinct_weight: float = Field(_SHIPPED["distinct_weight"], ge=0)
    distinct: float = Field(_SHIPPED["distinct"], gt=0)
    black_penalty: float = Field(_SHIPPED["black_penalty"], ge=0)
    same_answer: float = Field(_SHIPPED["same_answer"], ge=0)
    unknown_penalty: float = Field(_SHIPPED["unknown_penalty"], ge=0)
    class_mismatch: float = Field(_SHIPPED["class_mismatch"], ge=0)

    def score(self, copy: Copy) -> float:
        score = copy.evidence - self.black_penalty * _leaves_black(copy)
        if not copy.inputs["anchoring"]:  # A free simplex can always enclose more.
            return score
        score -= self.residual_weight * np.log(_residuals(copy)[0] + 1e-12)
        return float(score + self.apart_weight * np.log(max(_apart(copy), self.distinct)))

    def repeats(self, copy: Copy, better: Copy) -> bool:
        """Free endmembers are placed far more exactly than anchored ones, so they must be close."""
        mine, theirs = (one.engine.sent["mixing.left"].mean for one in (copy, better))
        near = self.same_answer if copy.inputs["anchoring"] else copy.inputs["pixels"].resolution
        return alike(mine, theirs, near)

    def penalty(self, copy: Copy, variant: Variant) -> float:
        variability = copy.inputs["pixels"].variability
        freedom = variant.penalty * copy.inputs["rank"] * np.log1p(variability)
        return float(freedom + self.black_penalty * _leaves_black(copy))

    def gain(self, lower: Sequence[Copy], copy: Copy) -> float | None:
        pixels = copy.inputs["pixels"]
        if pixels.known.has_classes and self._displaces(lower[0], copy):
            return None
        rms, worst = np.transpose([_residuals(lower[-1]), _residuals(copy)])
        before, after = np.hypot(rms, self.negligible_residual)
        # A faint direction is a material if it is the last above the noise, and else variability.
        relevance = (rms[0] / before) ** 2 if pixels.variability else 1.0
        relevance *= lower[-1].inputs["pixels"].variability > 0.0  # Or only noise was left to fit.
        # More materials can do all that fewer can, so a loss is only the search's.
        gain = relevance * max(copy.evidence - max(one.evidence for one in lower), 0.0)
        gain += self.order_weight * np.log(before / after)
        gain -= self.unexplained_weight * np.diff(np.maximum(worst, self.explained))[0]
        gain += self.distinct_weight * np.log(self._distinct(copy) / self._distinct(lower[-1]))
        gain -= self.black_penalty * (_leaves_black(copy) - _leaves_black(lower[-1]))
        unknown = pixels.known.has_classes or pixels.n == len(pixels.known) + 1
        return float(gain - self.unknown_penalty * unknown)

    def _distinct(self, copy: Copy) -> float:
        """Below a fifth, a material is as spare as it can be."""
        return float(np.clip(_apart(copy) / self.distinct, 0.2, 1.0))

    def _displaces(self, first: Copy, later: Copy) -> bool:
        """Whether a class has lost half of a real cover, and is left the main part of no pixel.

        A library is never quite its scene, so the scene's own spectra would always fit it better.
        """
        before, after = (cover(one)[: len(one.inputs["pixels"].known)] for one in (first, later))
        had = before.mean(axis=1)
        lost = (had > 0.1) & (after.mean(axis=1) < had / 2) & (after.max(axis=1) < 0.5)
        return _residuals(first)[0] < self.class_mismatch and bool(lost.any())


def _residuals(copy: Copy) -> tuple[float, float]:
    rms, worst = copy.inputs["pixels"].residuals(copy.engine.sent["mixing.left"].mean)
    return rms, worst


def _apart(copy: Copy) -> float:
    """d, among the materials that are not known."""
    pixels = copy.inputs["pixels"]
    apart = distinctness(pixels.place(copy.engine.sent["mixing.left"].mean))
    return float(apart[len(pixels.known) :].min(initial=1.0))


def _leaves_black(copy: Copy) -> int:
    return int(copy.inputs["pixels"].black_left(copy.engine.sent["mixing.left"].mean).any())


def cover(copy: Copy) -> Array:
    """(materials, pixels): a copy's abundances."""
    amounts = np.maximum(copy.engine.belief("mixing.right").mean, 1e-100)
    return np.asarray(amounts / amounts.sum(axis=0))
