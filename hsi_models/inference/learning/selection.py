"""Choose the number of materials, and the number of terms in the abundances' prior."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsi_models.errors import InputError
from hsi_models.geometry.angles import spectral_angles
from hsi_models.inference.known import Known
from hsi_models.inference.learning.task import Fit, Task
from hsi_models.inference.pixels import Pixels
from hsi_models.inference.starts.library_subset import exact_subset
from hsi_models.inference.starts.projected import Subspace
from hsi_models.inference.starts.proposals import endmembers_of, search_inputs
from turbograph import Config, run_search
from turbograph.compilation.compiled import single_threaded_blas
from turbograph.configuration.searching import Found
from turbograph.foundation.parameters import Array

_MOST_TERMS = 8
_NEAR = 2
_EXACT = 1e-10
"""A mean squared residual below this, in the graph's units, is rounding and says nothing."""


@dataclass(frozen=True, eq=False)
class Selection:
    fit: Fit
    order_scores: dict[int, float]
    """For each number of materials tried. Empty if it was given."""
    terms_scores: dict[int, float]
    """For each number of mixture terms tried."""
    at_limit: bool
    """Whether the number of materials chosen was the most allowed."""
    order_endmembers: dict[int, Array]
    """For each other number tried that is near the one chosen."""


def select(task: Task, pixels: Pixels, n: int | None, max_materials: int) -> Selection:
    """Learn from the pixels, choosing whatever was not given."""
    if task.settings.has_frame:
        pixels = pixels.uncentred(task.settings.application.centred_below)
    most = min(max_materials, *pixels.spectra.shape)
    candidates = range(max(2, len(task.known)), most + 1)
    if exact := _of_candidates(task, pixels, n or 2, n or most):
        return Selection(exact, {}, {}, False, {})
    fit: Fit | None = None
    scores: dict[int, float] = {}
    spectra: dict[int, Array] = {}
    if n is None and task.settings.application.order == "aicc":
        fit, scores = _climb(candidates, lambda k: _by_residual(task, pixels, k, spectra))
    elif n is None:
        with single_threaded_blas:
            found = _search_orders(task, pixels, candidates)
        scores = found.order_scores
        spectra = {count: endmembers_of(copy) for count, copy in found.by_order.items()}
    chosen = max(scores, key=scores.__getitem__) if n is None else n
    terms_scores: dict[int, float] = {}
    if task.settings.application.select_terms:
        tried = range(1, _MOST_TERMS + 1)
        fit, terms_scores = _climb(tried, lambda terms: _by_evidence(task, pixels, chosen, terms))
    near = {count: rows for count, rows in spectra.items() if 0 < abs(count - chosen) <= _NEAR}
    fit = fit or task.fit(pixels, chosen, free=n is None)
    return Selection(fit, scores, terms_scores, n is None and chosen == most, near)


def _of_candidates(task: Task, pixels: Pixels, least: int, most: int) -> Fit | None:
    """The fit with those candidates as known spectra that explain the pixels, if any do."""
    library = task.candidates
    if library is None or task.known or not task.settings.application.candidates.exact:
        return None
    task.progress("choosing among the candidates", 0, 0)
    with single_threaded_blas:
        if (subset := exact_subset(library.spectra, pixels, least, most)) is None:
            return None
    spectra = pixels.units.outward(subset.spectra)
    known = Known.parse(spectra, 0.0, spectra.shape[1])
    fit = replace(task, known=known, candidates=None).fit(pixels, len(known))
    amounts = fit.maps.abundances * fit.maps.brightness[:, None]
    seen = np.linalg.pinv(amounts) @ (pixels.complete - pixels.units.zero)
    angles = np.diag(spectral_angles(spectra, seen))
    identities = tuple(map(library.identity, subset.probabilities, angles))
    return replace(fit, model=fit.model.replace(identities=identities))


def _search_orders(task: Task, pixels: Pixels, candidates: range) -> Found:
    """Every N shares one subspace and one noise, so that their evidences can be compared."""
    least, most = candidates[0], candidates[-1]
    expected = max(min(task.settings.application.expected_materials, most), least)
    subspace = Subspace.of(task.settings, pixels, expected, most, free=True)
    subspace = subspace.sample(task.settings.application.search_pixels, expected, task.known)
    # Beyond the directions that stand above the noise there is nothing to explain but darkness.
    counts = range(least, max(min(most, subspace.moment.rank + subspace.has_black), least) + 1)

    def inputs(n: int) -> dict[str, Any]:
        task.progress("choosing the number of materials", n - least, len(counts))
        return search_inputs(subspace.project(n, task.known), task.seed, sampled=True)

    return run_search(task.search_graph, inputs, task.callbacks, orders=counts)


def aicc(log_likelihood: float, freedoms: int, observations: int) -> float:
    """Twice the log-likelihood, less Akaike's penalty as corrected for small samples."""
    spare = max(observations - freedoms - 1, 1)
    return 2.0 * log_likelihood - 2.0 * observations * freedoms / spare


def _climb(
    candidates: Iterable[int], attempt: Callable[[int], tuple[Fit, float]]
) -> tuple[Fit | None, dict[int, float]]:
    """The paper's search: go up by one until the score falls."""
    best, scores = None, {}
    for count in candidates:
        fit, scores[count] = attempt(count)
        if best is not None and scores[count] <= scores[count - 1]:
            break
        best = fit
    return best, scores


def _by_residual(
    task: Task, pixels: Pixels, n: int, spectra: dict[int, Array]
) -> tuple[Fit, float]:
    """The endmembers are also kept in `spectra`."""
    fit = task.fit(pixels, n)
    spectra[n] = fit.model.endmembers
    count, bands = pixels.spectra.shape
    fitted = (fit.maps.abundances * fit.maps.brightness[:, None]) @ fit.model.endmembers
    squares = (pixels.spectra - fitted) ** 2
    observations = int(np.isfinite(squares).sum())
    log_likelihood = -0.5 * observations * np.log(max(np.nanmean(squares), _EXACT))
    # The paper counts the spectra, the abundances, and the priors and noise with 3 mixture terms.
    freedoms = bands * n + (n - 1) * count + 13 * n + bands
    return fit, aicc(float(log_likelihood), freedoms, observations)


def _by_evidence(task: Task, pixels: Pixels, n: int, terms: int) -> tuple[Fit, float]:
    """The residual hardly depends on the prior's shape, so the prior's own evidence is scored."""
    data = task.settings.graph.to_dict()
    priors = [
        value
        for entry in data["subgraphs"].values()
        for value in entry["parameters"].values()
        if isinstance(value, dict) and "terms" in value
    ]
    if not priors:
        raise InputError("select_terms needs a prior with `terms` in the config; add or remove it")
    for prior in priors:
        for name in ("weights", "locations", "scales"):
            prior.pop(name, None)
        prior["terms"] = terms
    fit = replace(task, settings=replace(task.settings, graph=Config.from_dict(data))).fit(
        pixels, n
    )
    return fit, aicc(fit.abundance_evidence, n * (3 * terms - 1), n * len(pixels.spectra))
