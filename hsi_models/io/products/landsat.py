"""Landsat's MTL.txt, which holds the gains and offsets of the images beside it."""

from __future__ import annotations

import re
from pathlib import Path

from hsi_models.io.text import read_text

_PRODUCT = re.compile(r"L[COTEM]0[1-9]_L[12][A-Z]{2}_[0-9]{6}_[0-9]{8}_[0-9]{8}_[0-9]{2}_\w{2}")
_ENTRY = re.compile(r"^\s*(REFLECTANCE_(?:MULT|ADD)_BAND_[0-9]+)\s*=\s*(\S+)", re.MULTILINE)


def scale_entries(image: Path) -> dict[str, str]:
    """The entries for an image whose name starts with a product's, as a stack of its bands may."""
    product = _PRODUCT.match(image.name)
    path = image.with_name(f"{product[0]}_MTL.txt") if product else None
    if path is None or not path.is_file() or "_QA_" in image.name:
        return {}
    # Level 2 lists its own values first, and then those of the level 1 that it was made from.
    text = read_text(path, 1 << 20, "an MTL file")[0]
    if "_L2" in image.name:
        text = text.partition("END_GROUP = LEVEL2_SURFACE_REFLECTANCE_PARAMETERS")[0]
    return dict(reversed(_ENTRY.findall(text)))
