"""EnMAP and DESIS as DLR delivers them: NAME-SPECTRAL_IMAGE.TIF beside NAME-METADATA.XML."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree import ElementTree

from hsi_models.errors import InputError
from hsi_models.io.entries import numbers_of
from hsi_models.io.hints import Hints
from hsi_models.io.metadata import annotate, noted
from hsi_models.io.products import desis, enmap
from hsi_models.io.products.quality import FlaggedStore, with_unapplied
from hsi_models.scenes.scene import Scene

_IMAGE = re.compile(
    r"(.*)SPECTRAL_IMAGE(?:_(VNIR|SWIR))?(?:_COG)?\.((?:GEO)?TIFF?|JP2|JPEG2000|BSQ|BIL|BIP|HDR)"
)
_QUALITY = re.compile(
    r"(QL_(?:PIXELMASK|QUALITY)[\w-]*?)(?:_COG)?\.(?:(?:GEO)?TIFF?|JP2|BSQ|BIL|BIP)"
)
_METADATA = "METADATA.XML"
_MAX_BYTES = 64 << 20


@dataclass(frozen=True)
class Delivery:
    image: Path
    metadata: Path
    detector: str

    def read(self, open_file: Callable[[Path, Hints], Scene], hints: Hints) -> Scene:
        """Open the image with what its metadata says, less the values marked as defective."""
        scene = self._described(open_file(self.image, hints), hints)
        stem = self.metadata.name[: -len(_METADATA)].upper()
        other = {"VNIR": "SWIR", "SWIR": "VNIR"}.get(self.detector, "none")
        layers = {
            match[1]: path
            for path in self.image.parent.iterdir()
            if (name := path.name.upper()).startswith(stem) and other not in name
            if (match := _QUALITY.fullmatch(name[len(stem) :]))
        }
        name = "QL_PIXELMASK" + f"_{self.detector}" * bool(self.detector)
        if name in layers and not hints.keep_flagged:
            try:
                flags = open_file(layers[name], Hints()).data.store
            except (InputError, OSError) as error:
                scene = noted(scene, f"{name} cannot be read: {error}.")
            else:
                if flags.shape in (scene.shape, (*scene.shape[:2], 1)):
                    cube = replace(scene.data, store=FlaggedStore(scene.data.store, flags))
                    scene = replace(scene, data=cube)
                    del layers[name]
        return with_unapplied(scene, layers)

    def _described(self, scene: Scene, hints: Hints) -> Scene:
        """Add to the image's scene what the XML says about its bands."""
        name, n_bands = self.metadata.name, scene.shape[2]
        if not self.metadata.is_file():
            is_bare = scene.wavelengths is None and not hints.n_wavelengths
            note = f"{name} is not beside the image, so there are no wavelengths or scale factors."
            return noted(scene, note) if is_bare else scene
        try:
            with self.metadata.open("rb") as file:
                root = ElementTree.fromstring(file.read(_MAX_BYTES))
        except ElementTree.ParseError as error:
            raise InputError(f"{name} is damaged ({error}); download it again") from None
        for sensor in (enmap, desis):
            if len(bands := sensor.bands(root, self.detector, n_bands)) == n_bands:
                break
        else:
            return noted(scene, f"{name} is ignored: it does not describe {n_bands} bands.")
        entries = {"nodata": numbers_of(root.findtext(".//{*}specific/{*}backgroundValue"))}
        # Signed counts are filled with their least value, though some products' XML says zero.
        if scene.data.store.dtype.kind == "i":
            entries["nodata"] = numbers_of([*filter(None, entries["nodata"]), -32768])
        for key, tag in sensor.TAGS.items():
            texts = [band.findtext(f"{{*}}{tag}") for band in bands]
            if any(texts):
                entries[key] = numbers_of([text or "nan" for text in texts])
        return annotate(scene, entries, hints)


def find(path: Path) -> Delivery | None:
    """Recognise a delivery by its image, its metadata or its folder."""
    if path.is_dir():
        listed = [file for file in path.iterdir() if file.name.upper().endswith(_METADATA)]
        return find(listed[0]) if len(listed) == 1 and listed[0].is_file() else None
    name = path.name.upper()
    if match := _IMAGE.fullmatch(name):
        wanted = path.with_name(path.name[: len(match[1])] + _METADATA)
        beside = (
            file for file in path.parent.iterdir() if file.name.upper() == wanted.name.upper()
        )
        return Delivery(path, next(beside, wanted), match[2] or "")
    if not name.endswith(_METADATA) or not path.is_file():
        return None
    images = [
        Delivery(file, path, match[2] or "")
        for file in sorted(path.parent.iterdir())
        if (match := _IMAGE.fullmatch(file.name.upper()))
        and match[1] + _METADATA == name
        and match[3] != "HDR"
    ]
    if len(images) > 1:
        names = " and ".join(delivery.image.name for delivery in images)
        raise InputError(f"it describes {names}; give the path of one of them")
    if not images:
        raise InputError("no SPECTRAL_IMAGE in TIFF or ENVI format lies beside it; unpack that too")
    return images[0]
