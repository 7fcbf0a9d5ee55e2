"""Reasons not to believe what was learned, each as a sentence that says what to try."""

from collections.abc import Iterator

import numpy as np

from hsi_models.geometry.angles import spectral_angles
from hsi_models.geometry.cones import distinctness, nnls
from hsi_models.geometry.frame import Projection
from hsi_models.inference.known import Known
from hsi_models.inference.learning.selection import Selection
from hsi_models.inference.learning.task import Fit
from hsi_models.inference.settings import Application, Settings
from turbograph.foundation.parameters import Array

_BLANK = 1e-6
"""Of the RMS value in the scene."""


def faults(selection: Selection, names: tuple[str, ...], settings: Settings) -> Iterator[str]:
    """What went plainly wrong. These are among a result's warnings too."""
    fit, rules = selection.fit, settings.application.caveats
    if fit.failure:
        yield f"The run went wrong and did not converge: {fit.failure}."
    elif not fit.converged:
        yield (
            f"The run stopped after {len(fit.history)} iterations without converging, so the "
            "spectra may still be some way from their best values; try another number of materials."
        )
    if selection.at_limit:
        yield f"The search ended at its limit of {len(names)} materials; there may be more."
    # Left at unit size, since the squares of the scene's own units may overflow.
    spectra = fit.model.endmembers + fit.model.offset / fit.model.scale
    measured = (
        settings.transform.inverse(spectra * fit.model.scale) if settings.transform else spectra
    )
    angles = spectral_angles(measured, measured)
    for one, other in np.argwhere(np.triu(angles < rules.twin_degrees, 1)):
        yield f"{names[one]} and {names[other]} have almost one shape; try fewer materials."
    for name, spectrum, purity in zip(names, spectra, fit.maps.abundances.max(axis=0), strict=True):
        if not np.abs(spectrum).max() > _BLANK:
            yield f"{name} has a spectrum of zeros; it stands for shade or for nothing."
        if purity < rules.unused:
            yield f"{name} makes up less than {rules.unused:.0%} of any pixel; it may not be there."


def signs(
    selection: Selection, names: tuple[str, ...], known: Known, application: Application
) -> Iterator[str]:
    """What suggests that the model's assumptions fail, or that the data leave the answer open."""
    fit, rules, n = selection.fit, application.caveats, len(names)
    if fit.dark_share >= rules.dark_region:
        yield (
            f"{fit.dark_share:.0%} of the pixels are nearly black, as water or deep shade is, and "
            f"were left out as background; ask for {n + 1} materials to map them as one."
        )
    yield from _ambiguity(fit, names, known, application)
    brightness = fit.maps.brightness[fit.maps.brightness > 0.0]
    low, high = np.quantile(brightness, [0.16, 0.84]) if brightness.size else (1.0, 1.0)
    if high - low > 2.0 * rules.brightness and not application.amounts:
        yield (
            f"The total amount varies widely, mostly from {low:.2g} to {high:.2g} times the usual. "
            "If the samples are solutions, try the config concentrations; in an image, a dark "
            "material may be missing."
        )
    if fit.start.variability and (seen := fit.start.inputs.get("projection")) is not None:
        share, size = curvature(seen, seen.place(fit.model.endmembers))
        if share > rules.nonlinear and size > rules.negligible:
            remedy = (
                "more materials" if application.transform else "the config intimate for powders"
            )
            yield (
                f"Mixing does not look linear: products of abundances explain {share:.0%} of what "
                f"the fit leaves. The fractions are then biased; try {remedy}."
            )
    scores = selection.order_scores
    if len(scores) > 1:
        second = max(scores.keys() - {n}, key=scores.__getitem__)
        if scores[n] - scores[second] < rules.close_order:
            yield (
                f"The number of materials was a close call between {n} and {second}; "
                "compare the two in the report, and give the one that makes sense."
            )


def _ambiguity(
    fit: Fit, names: tuple[str, ...], known: Known, application: Application
) -> Iterator[str]:
    """One sentence at most, since both signs have the same cause and the same remedy."""
    rules, scale = application.caveats, application.error_bars.rival_scale
    remedy = "try fewer materials, or give spectra that you know"
    weighed = {one.distance * np.exp(-0.5 * one.trails / scale): one for one in fit.rivals}
    if weighed and max(weighed) > rules.rival:
        yield (
            "The maps may not repeat: another start fits about as well, with abundances that "
            f"differ by {weighed[max(weighed)].distance:.2f} RMS. The bars allow for it; {remedy}."
        )
    elif fit.start.inputs.get("anchoring") and len(names) > len(known):
        apart = distinctness(fit.start.inputs["projection"].place(fit.model.endmembers))
        if apart[nearest := len(known) + int(apart[len(known) :].argmin())] < rules.distinct:
            yield (
                f"{names[nearest]} is within {apart[nearest]:.1%} of a mixture of the others, so "
                f"the split between them rests on which pixels were taken as pure; {remedy}."
            )


def curvature(seen: Projection, endmembers: Array) -> tuple[float, float]:
    """The share of the residual that products of abundances explain, and the residual's RMS.

    Variability leaves a residual that is unrelated to the abundances, and curved mixing does not.
    The residual is the part of each pixel outside the endmembers' span, less its worst 2%.
    """
    points = seen.points / np.sqrt(seen.sizes)[:, None]
    amounts, span = nnls(points, endmembers), np.linalg.qr(endmembers.T)[0]
    outside = points - points @ span @ span.T
    squares = np.einsum("td,td->t", outside, outside)
    kept = squares <= np.quantile(squares, 0.98)
    amounts, outside = amounts[kept], outside[kept]
    one, other = np.triu_indices(len(endmembers), 1)
    products = amounts[:, one] * amounts[:, other] / (amounts.sum(axis=1, keepdims=True) + 1e-12)
    if len(amounts) < 2 * (len(endmembers) + len(one)):
        return 0.0, 0.0

    def left_by(terms: Array) -> float:
        error = outside - terms @ np.linalg.lstsq(terms, outside)[0]
        return float(np.sum(error**2) / (len(terms) - terms.shape[1]) + 1e-300)

    linear = left_by(amounts)
    return 1.0 - left_by(np.hstack([amounts, products])) / linear, float(np.sqrt(linear))
