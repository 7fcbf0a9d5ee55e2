"""The number of materials, by the same contest that chooses the start.

Evidence alone keeps adding materials to a real scene, since every way in which one varies can be
made a little more likely by another. So each must pay a price, out of the evidence that it gains
and the distance from the cone that it removes.
"""

import numpy as np

from hsi_models.inference.beginning import for_contest, solver_parameters
from hsi_models.inference.beliefs import fractions
from hsi_models.inference.contest import Contest, Entrant
from hsi_models.inference.known import Known
from hsi_models.inference.pixels import Pixels
from hsi_models.inference.settings import Application, Settings
from hsi_models.inference.starts import View, surveyed
from hsi_models.progress import Progress

_EXPECTED = 6
"""Materials, for a survey that every N shares so that their evidences can be compared."""
_ITERATIONS = 8
_HOPELESS = 2.5
"""The search ends when the score is this many prices below its best."""
_MINOR_COVER = 0.1
_MOST_MISMATCH = 0.15
"""Of a pixel's length. Classes that come this near to the scene are taken to be in it."""


def score_orders(
    settings: Settings,
    pixels: Pixels,
    candidates: range,
    known: Known,
    seed: int,
    progress: Progress,
) -> dict[int, float]:
    """A score for each number of materials tried; the highest wins."""
    settings, pixels = for_contest(settings, pixels)
    solver, expected = (
        solver_parameters(settings),
        max(min(_EXPECTED, candidates[-1]), candidates[0]),
    )
    size, contest = max(expected + solver.most_axes, candidates[-1]), Contest(settings, known, seed)
    kept, survey = surveyed(pixels, expected, solver.replace(most_axes=size - expected))
    # Beyond the directions that stand above the noise there is nothing to explain.
    counts = range(candidates[0], max(min(candidates[-1], survey.rank + 1), candidates[0]) + 1)
    span, rules = known.span(pixels, solver.most_axes), settings.application
    scores, last = dict[int, float](), None
    for n in counts:
        progress("choosing the number of materials", len(scores), len(counts))
        seen = survey.project(n, size, solver.hidden, span)
        winner = contest.winner(View(kept, seen, n, known))
        winner.advance(_ITERATIONS)
        if last is None:
            scores[n], first = 0.0, winner
        elif known.has_classes and _displaces(first, winner):
            break
        else:
            # More materials can do all that fewer can, so a loss is only the search's.
            winner.fit = max(winner.fit, last.fit)
            scores[n] = scores[n - 1] + _gain(last, winner, rules)
            scores[n] -= rules.price_of_unknown * (known.has_classes or n == len(known) + 1)
        last = winner
        hopeless = scores[n] < max(scores.values()) - _HOPELESS * rules.price_of_material
        if hopeless and survey.rank > candidates[-1]:
            break
    return scores


def _displaces(first: Entrant, later: Entrant) -> bool:
    """Whether a class has lost most of its cover, and is left the main part of no pixel.

    A library is never quite its scene, so the scene's own spectra would always fit it better.
    """
    before, after = (fractions(one.engine)[0][: len(one.view.known)] for one in (first, later))
    had = before.mean(axis=1)
    lost = (had > _MINOR_COVER) & (after.mean(axis=1) < had / 2) & (after.max(axis=1) < 0.5)
    return first.residual < _MOST_MISMATCH and bool(lost.any())


def _gain(fewer: Entrant, more: Entrant, rules: Application) -> float:
    before, after = (np.hypot(one.residual, rules.negligible_residual) for one in (fewer, more))
    # A faint direction is a material if it is the last above the noise, and else variability.
    relevance = (fewer.residual / before) ** 2 if more.view.variability else 1.0
    evidence = relevance * (more.fit - fewer.fit)
    return float(evidence + rules.order_weight * np.log(before / after) - rules.price_of_material)
