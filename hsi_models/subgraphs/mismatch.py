"""How a scene differs from the mixtures of a library: by a baseline, by a gain, or otherwise.

    h * y = S^T c + B^T b + r

The baseline B^T b is a polynomial in each pixel, and 1 / h is a polynomial gain that all share.
Only the part of r that lies outside the span of S and B can be seen.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from hsi_models.geometry.frame import Projection, band_weights
from turbograph.foundation.parameters import Array

_PIXELS_PER_TERM = 3


@dataclass(frozen=True, eq=False)
class Mismatch:
    """Covariances are between the `points` of a projection."""

    covariance: Array
    """Of y - S^T c."""
    strongest: float
    """The variance of r along its strongest direction."""
    scatter: float
    """The same, for the part of r that the abundances do not predict."""
    unmixer: Array
    """(axes, known): from a pixel to its amounts c, by least squares."""
    baseline_terms: int
    gain_terms: int


def find_mismatch(
    seen: Projection,
    means: Array,
    allowed: Array,
    unknown: int,
    most_terms: tuple[int, int],
    price: float,
) -> Mismatch:
    """Choose the polynomials. Each term must divide the variance `strongest` by `price`.

    One of the gain counts twice, since a smooth gain is easily mistaken for other abundances.

    `means` is (known, axes), and `allowed` is a covariance that is no mismatch, but the classes'
    own. The `unknown` strongest directions beside the means are further materials. `most_terms` is
    for the baseline, and for the gain beside its constant, which is the pixels' brightness.
    """
    assert seen.signal is not None
    metric, weights = seen.frame.metric, band_weights(seen.noise_variance, 1.0)
    bands = np.linalg.pinv(metric) @ seen.out_of * weights
    bands /= np.linalg.norm(bands, 2)
    signal, noise = metric.T @ seen.signal @ metric, metric.T @ metric
    # Directions that were found from few pixels have taken up some of their noise.
    excess = signal - allowed - noise * len(weights) / len(seen.points)
    beside = np.eye(len(metric)) - np.linalg.pinv(means) @ means
    further = np.linalg.eigh(beside @ excess @ beside)[1].T[::-1][:unknown]
    materials = np.vstack([means, further])
    places = np.linspace(-1.0, 1.0, len(weights))
    smooth = np.asarray(np.polynomial.legendre.legvander(places, max(most_terms)).T, np.float64)
    floor = float(np.trace(noise)) / len(noise) / np.sqrt(len(seen.points)) + 1e-10

    fits: list[tuple[float, int, int, float, Array, Array]] = []
    # A gain would move the unknown materials too, and those are not yet learned.
    gains = range(1 if unknown else most_terms[1] + 1)
    for baseline, gain in product(range(most_terms[0] + 1), gains):
        basis = np.vstack([materials @ bands, smooth[:baseline] * weights])
        if fits and _PIXELS_PER_TERM * (len(basis) + gain) > len(weights):
            continue
        solver = np.linalg.pinv(basis)
        corrected = bands * _inverse_gain(signal, bands, smooth[: gain + 1], basis, solver)
        amounts = corrected @ solver
        rest = np.transpose(np.linalg.qr((corrected - amounts @ basis).T, mode="r"))
        strongest = _largest(rest.T @ excess @ rest)
        cost = (strongest + floor) * price ** (baseline + 2 * gain)
        fits.append((cost, baseline, gain, strongest, amounts[:, : len(materials)], rest))
    _, baseline, gain, strongest, amounts, rest = min(fits, key=lambda fit: fit[0])

    points = seen.points / np.sqrt(seen.sizes)[:, None]
    scatter = _largest(rest.T @ (_unpredicted(points, points @ amounts) - noise - allowed) @ rest)
    error = np.eye(len(metric)) - amounts @ materials
    values, axes = np.linalg.eigh(error.T @ excess @ error)
    covariance = (axes * np.maximum(values, 0.0)) @ axes.T
    return Mismatch(
        covariance, strongest, min(scatter, strongest), amounts[:, : len(means)], baseline, gain
    )


def _inverse_gain(signal: Array, bands: Array, smooth: Array, basis: Array, solver: Array) -> Array:
    """The h that leaves least outside the basis, for the size of what it leaves of the pixels."""
    if len(smooth) == 1:
        return np.asarray(smooth[0])
    values, axes = np.linalg.eigh(signal)
    pixels = (axes * np.sqrt(np.maximum(values, 0.0))).T @ bands
    terms = smooth[:, None] * pixels
    outside = (terms - terms @ solver @ basis).reshape(len(smooth), -1)
    whole = terms.reshape(len(smooth), -1)
    gram = whole @ whole.T + 1e-12 * np.eye(len(smooth))
    from scipy.linalg import eigh

    best = eigh(outside @ outside.T, gram)[1][:, 0]
    return np.asarray(best @ smooth * np.sqrt(gram[0, 0]) * np.sign(best @ gram[0]))


def _unpredicted(points: Array, amounts: Array) -> Array:
    """The covariance that is left by a regression on the amounts, and on their products."""
    one, other = np.triu_indices(amounts.shape[1], 1)
    if len(points) > _PIXELS_PER_TERM * (amounts.shape[1] + len(one)):
        lengths = np.linalg.norm(points, axis=1, keepdims=True) + 1e-12
        amounts = np.hstack([amounts, amounts[:, one] * amounts[:, other] / lengths])
    left = points - amounts @ np.linalg.lstsq(amounts, points)[0]
    return np.asarray(left.T @ left / max(len(points) - amounts.shape[1], 1))


def _largest(covariance: Array) -> float:
    return max(float(np.linalg.eigvalsh(covariance)[-1]), 0.0)
