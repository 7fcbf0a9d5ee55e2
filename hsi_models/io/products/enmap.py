"""EnMAP's METADATA.XML."""

from __future__ import annotations

from xml.etree.ElementTree import Element

TAGS = {
    "wavelength_nm": "wavelengthCenterOfBand",
    "fwhm_nm": "FWHMOfBand",
    "data gain values": "GainOfBand",
    "data offset values": "OffsetOfBand",
}


def bands(root: Element, detector: str, n_bands: int) -> list[Element]:
    """L1B has an image for each detector, and lists the VNIR bands before the SWIR."""
    listed = root.findall(".//{*}bandCharacterisation/{*}bandID")
    return {"VNIR": listed[:n_bands], "SWIR": listed[-n_bands:]}.get(detector, listed)
