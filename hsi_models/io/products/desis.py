"""DESIS's METADATA.xml."""

from __future__ import annotations

from xml.etree.ElementTree import Element

TAGS = {
    "wavelength_nm": "wavelengthCenterOfBand",
    "fwhm_nm": "wavelengthWidthOfBand",
    "data gain values": "gainOfBand",
    "data offset values": "offsetOfBand",
}


def bands(root: Element, detector: str, n_bands: int) -> list[Element]:
    return root.findall(".//{*}bandCharacterisation/{*}band")
