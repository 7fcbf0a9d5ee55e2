"""Tell when a scene differs from a library by an offset, which no factor can make up for.

A pixel is y = g * a @ E + c, for the library's spectra E and fractions a that sum to one. What E
cannot explain of y is then c times what it cannot explain of a constant, in every pixel alike.
"""

from __future__ import annotations

import numpy as np

from hsi_models.io.scaling import USUAL_PACKINGS, flags_for
from hsi_models.scenes.cube import Floats

_LARGE, _NEGLIGIBLE = 0.1, 0.03  # of the scene's usual value
_MOST_REFLECTANCE = 1.5
_FEW_BANDS, _LEAST_COUNT = 13, 900
_FLAGS = "; ".join(f"{product}: {flags_for(product)}" for product in USUAL_PACKINGS)


def find_offset(spectra: Floats, pixels: Floats, scaled_by: float) -> tuple[str, bool] | None:
    """What to tell the user of an offset, and whether it is proven. None if there is no sign.

    `spectra` is (materials, bands), already multiplied by `scaled_by`. NaN is missing.
    """
    shared = np.isfinite(spectra).all(axis=0)
    spectra, pixels = spectra[:, shared] / scaled_by, pixels[:, shared]
    pixels = pixels[np.isfinite(pixels).all(axis=1)]
    if len(pixels) < 10 or not spectra.size:
        return None
    level = np.median(np.abs(pixels))
    gain, offset, is_shared, misfit = _fit(spectra, pixels)
    unit = 1.0 if spectra.max() <= _MOST_REFLECTANCE else 100.0 if spectra.max() <= 150 else 1e4
    if is_shared and abs(offset) > _LARGE * level and gain > 0:
        cause = (
            f"the scene has an offset of about {offset:.3g} that the library lacks, and no "
            "factor can make up for that; "
        )
        for product, (step, zero) in USUAL_PACKINGS.items():
            if abs(offset * step / -zero - 1) < 0.2 and 0.6 < gain * unit * step < 1.6:
                rest = "no factor for the library" if unit == 1 else f"--known-scale {1 / unit:g}"
                return f"{cause}if it is {product}, give {flags_for(product)}, and {rest}", True
        return f"{cause}look up how it is stored, and give its --gain and --offset", True
    if abs(offset) < _NEGLIGIBLE * level and misfit < _NEGLIGIBLE * level:
        return None
    # The library cannot explain the scene. But counts that stop well above its darkest are a sign.
    floor = np.quantile(pixels.min(axis=1), 0.01)
    is_counts = (
        floor > _LEAST_COUNT and level < 40_000 and (unit == 1 or pixels.shape[1] <= _FEW_BANDS)
    )
    if is_counts and floor > 1e4 * spectra.min() / unit + 600:
        return (
            f"the scene's values stop at {floor:.0f}, far above the library's darkest, as if "
            f"stored with an offset; if so, give its gain and offset ({_FLAGS}), and have the "
            "library in 0 to 1"
        ), False
    return None


def may_be_offset(pixels: Floats) -> bool:
    """Whether these could be a satellite's counts: few bands, and no value near zero."""
    return pixels.shape[1] <= _FEW_BANDS and bool(np.nanquantile(pixels, 0.002) > _LEAST_COUNT)


def _fit(spectra: Floats, pixels: Floats) -> tuple[float, float, bool, float]:
    """Return g and c, whether one c explains all the pixels, and the RMS misfit without it."""
    n_bands = spectra.shape[1]
    inverse = np.linalg.pinv(spectra)
    left = pixels - pixels @ inverse @ spectra
    constant = 1 - inverse.sum(axis=0) @ spectra
    size = float(constant @ constant)
    if n_bands < len(spectra) + 2 or size < 1e-5 * n_bands:
        return np.nan, np.nan, False, np.nan
    offsets = left @ constant / size
    offset, mean = float(np.median(offsets)), left.mean(axis=0)
    is_constant = (mean @ constant) ** 2 > 0.9 * size * (mean @ mean)
    # A grey material that the library lacks would differ from pixel to pixel by more than noise.
    noise = (
        np.mean((left - np.outer(offsets, constant)) ** 2) * n_bands / (n_bands - len(spectra) - 1)
    )
    is_alike = offsets.var() < 0.03 * offset**2 + min(2 * noise / size, offset**2)
    is_alike &= len(spectra) > 1 and left.var(axis=0).sum() < pixels.var(axis=0).sum() / 4
    gain = np.median(((pixels - offset) @ inverse).sum(axis=1))
    return float(gain), offset, bool(is_constant and is_alike), float(np.sqrt(np.mean(left**2)))
