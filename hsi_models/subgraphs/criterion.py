"""How the search of an unmixing config compares its copies."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from hsi_models.configs import shipped
from turbograph import Criterion
from turbograph.core.search import Copy, Variant
from turbograph.foundation.parameters import Array

_SHIPPED = shipped("search.criterion")


class UnmixingCriterion(Criterion):
    """The log-evidence E of a pixel, helped by the pixels' distance r from the endmembers' cone.

    Heavy tails let the evidence forgive a region that is badly fitted, which r does not. Starts are
    ranked by E - `residual_weight` log r. From N to N + 1 materials, the gain is

        (E' - E) + `order_weight` log(r / r'),

    where r and r' never fall below `negligible_residual`. The input `pixels` gives r.
    """

    residual_weight: float = Field(_SHIPPED["residual_weight"], ge=0)
    order_weight: float = Field(_SHIPPED["order_weight"], ge=0)
    negligible_residual: float = Field(_SHIPPED["negligible_residual"], gt=0)
    unknown_penalty: float = Field(_SHIPPED["unknown_penalty"], ge=0)
    class_mismatch: float = Field(_SHIPPED["class_mismatch"], ge=0)

    def score(self, copy: Copy) -> float:
        if not copy.inputs["anchoring"]:  # A free simplex can always enclose more.
            return copy.evidence
        return float(copy.evidence - self.residual_weight * np.log(_residual(copy) + 1e-12))

    def penalty(self, copy: Copy, variant: Variant) -> float:
        variability = copy.inputs["pixels"].variability
        return float(variant.penalty * copy.inputs["rank"] * np.log1p(variability))

    def gain(self, lower: Sequence[Copy], copy: Copy) -> float | None:
        pixels = copy.inputs["pixels"]
        if pixels.known.has_classes and self._displaces(lower[0], copy):
            return None
        residuals = _residual(lower[-1]), _residual(copy)
        before, after = np.hypot(residuals, self.negligible_residual)
        # A faint direction is a material if it is the last above the noise, and else variability.
        relevance = (residuals[0] / before) ** 2 if pixels.variability else 1.0
        # More materials can do all that fewer can, so a loss is only the search's.
        evidence = max(copy.evidence - max(one.evidence for one in lower), 0.0)
        unknown = pixels.known.has_classes or pixels.n == len(pixels.known) + 1
        gain = relevance * evidence + self.order_weight * np.log(before / after)
        return float(gain - self.unknown_penalty * unknown)

    def _displaces(self, first: Copy, later: Copy) -> bool:
        """Whether a class has lost half of a real cover, and is left the main part of no pixel.

        A library is never quite its scene, so the scene's own spectra would always fit it better.
        """
        before, after = (cover(one)[: len(one.inputs["pixels"].known)] for one in (first, later))
        had = before.mean(axis=1)
        lost = (had > 0.1) & (after.mean(axis=1) < had / 2) & (after.max(axis=1) < 0.5)
        return _residual(first) < self.class_mismatch and bool(lost.any())


def _residual(copy: Copy) -> float:
    return float(copy.inputs["pixels"].residual(copy.engine.sent["mixing.left"].mean))


def cover(copy: Copy) -> Array:
    """(materials, pixels): a copy's abundances."""
    amounts = np.maximum(copy.engine.belief("mixing.right").mean, 1e-100)
    return np.asarray(amounts / amounts.sum(axis=0))
