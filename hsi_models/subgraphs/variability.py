"""How far each material strays from its mean spectrum."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from hsi_models.geometry.cones import signal_shares
from turbograph.parameters import Array

# These four were set on Samson, Jasper Ridge and generated scenes together. The results change
# little within a factor of about 1.5 either way.
_MOST_WITHIN = 1.3
"""Within the span of the endmembers, variability and mixing look alike. So there it may have at
most this many times the energy that it has outside the span, and it fades out with that."""
_SPREADS = 2.2
"""A pixel could be pure if other materials' share of it is within this many spreads..."""
_WIDEST_IMPURITY = 0.2
"""...and no more than this."""
_PULL = 0.3
"""How much of the way to the purest pixels an endmember goes in one iteration."""


class Frame(NamedTuple):
    """The few directions in which pixels differ by more than noise: the endmembers', then others.

    Covariances are kept in an orthonormal frame. Inference works where the noise is white.
    """

    into: Array
    """(size, bands): from a spectrum to its white coordinates."""
    out_of: Array
    """(size, bands): white coordinates @ out_of is a spectrum."""
    whitener: Array
    """(size, size): orthonormal coordinates @ whitener are white ones."""


def make_frame(endmembers: Array, axes: Array, noise_variance: Array) -> Frame:
    span = _nearest_orthonormal(endmembers)
    frame = np.vstack([span, _nearest_orthonormal(axes - axes @ span.T @ span)])
    deviation = np.sqrt(noise_variance)
    basis, triangle = np.linalg.qr((frame / deviation).T)
    return Frame(basis.T / deviation, basis.T * deviation, triangle.T)


def _nearest_orthonormal(rows: Array) -> Array:
    """Unlike QR's, this basis moves smoothly with the rows, so covariances keep their meaning."""
    left, _, right = np.linalg.svd(rows, full_matrices=False)
    return np.asarray(left @ right)


def first(endmembers: Array, axes: int, relative_energy: float) -> Array:
    """Even over the directions outside the span, and as wide as is allowed within it."""
    n = len(endmembers)
    parts = np.concatenate([np.full(n, _MOST_WITHIN / n), np.full(axes, 1.0 / max(axes, 1))])
    energy = (relative_energy if axes else 0.0) * np.sum(endmembers**2, axis=1)
    return np.asarray(energy[:, None, None] * np.diag(parts))


def update(current: Array, expected: Array, seen: Array) -> Array:
    """A minorise-maximise step, faster than EM's: solve C expected C = current seen current.

    `expected` is the weighted sum of the pixels' precisions K, and `seen` that of K e e^T K.
    """
    ridge = np.einsum("nii->n", expected)[:, None, None] * 1e-12 * np.eye(expected.shape[1])
    root, inverse_root = (_power(expected + ridge + 1e-100, power) for power in (0.5, -0.5))
    middle = _power(root @ current @ seen @ current @ root, 0.5)
    return np.asarray(inverse_root @ middle @ inverse_root)


def _power(matrices: Array, power: float) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    values = np.maximum(values, 1e-15 * values[:, -1:] + 1e-100)
    return np.asarray((vectors * values[:, None, :] ** power) @ vectors.transpose(0, 2, 1))


def restrain(covariances: Array, correlated: bool) -> Array:
    """Bound the variability within the span, and unless `correlated`, part it from that outside."""
    n, size, _ = covariances.shape
    if not correlated:
        covariances = covariances * block_diag(np.ones((n, n)), np.ones((size - n, size - n)))
    within = np.einsum("nii->n", covariances[:, :n, :n])
    outside = np.einsum("nii->n", covariances[:, n:, n:])
    scale = np.ones((n, size))
    scale[:, :n] = np.sqrt(np.minimum(1.0, _MOST_WITHIN * outside / within))[:, None]
    return np.asarray(covariances * scale[:, :, None] * scale[:, None, :])


def confusion(endmembers: Array, covariances: Array, frame: Frame) -> tuple[Array, Array]:
    """How much of a pure pixel its variability passes off as other materials, as a share of it.

    Also how far that outweighs the noise in doing so, from 0 to 1. `endmembers` are white.
    """
    n, back = len(endmembers), np.linalg.inv(frame.whitener)[:, : len(endmembers)]
    lengths = np.maximum(np.linalg.norm(endmembers @ back, axis=1), 1e-150)
    to_signal, others = np.linalg.pinv(endmembers @ back / lengths[:, None]), 1.0 - np.eye(n)
    spread = np.einsum("ik,nij,jk,nk->n", to_signal, covariances[:, :n, :n], to_signal, others)
    blur = others @ np.sum((back @ to_signal) ** 2, axis=0)
    return np.sqrt(np.maximum(spread, 0.0)) / lengths, spread / (spread + blur + 1e-300)


def pull_to_purest(
    pixels: Array, weights: Array, endmembers: Array, spread: Array, frame: Frame
) -> Array:
    """Move each endmember part of the way to the mean of the pixels that could be pure.

    In a real scene the likelihood hardly tells a wide material from a narrow one that is often
    mixed, and drifts with every small fault of the model. This holds it to what can be seen. A
    pixel could be pure if the material's `spread` accounts for the others' share of it. Pixels,
    endmembers and the move are white.
    """
    n, back = len(endmembers), np.linalg.inv(frame.whitener)
    pixels, endmembers = pixels @ back, endmembers @ back
    impurity = np.minimum(_SPREADS * spread, _WIDEST_IMPURITY) + 1e-12
    shares = signal_shares(pixels[:, :n], endmembers[:, :n])
    pure = np.clip(3.5 - 3.0 * (1.0 - shares) / impurity, 0.0, 1.0) * weights[:, None]
    # A few imagined pixels at the endmember keep a handful of real ones from carrying it off.
    mean = (pure.T @ pixels + 5.0 * endmembers) / (pure.sum(axis=0)[:, None] + 5.0)
    along = np.sum(mean * endmembers, axis=1) / np.maximum(np.sum(endmembers**2, axis=1), 1e-300)
    return np.asarray(
        _PULL * (mean / np.maximum(along, 0.1)[:, None] - endmembers) @ frame.whitener
    )
