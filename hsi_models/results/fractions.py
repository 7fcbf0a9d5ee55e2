"""Which kind of fraction a result holds, and how its fit is rebuilt from that kind."""

from contextlib import suppress

import numpy as np

from hsi_models.errors import InputError
from hsi_models.results.record import Map, Record
from hsi_models.transforms import Transform, transform_of
from turbograph.foundation import plugins

LINEAR = "fractions of a linear mixture, such as those of area"


def transform_in(result: Record) -> Transform | None:
    """That of its config. To show a result imports nothing, so an unknown one is left out."""
    with suppress(plugins.NotImportedError, InputError), plugins.imports(allowed=False):
        return transform_of(result.config.get("application", {}))
    return None


def kind_of_fraction(result: Record) -> str:
    if result.calibration is not None:
        return "fractions of the calibrated amounts" if result.has_amounts else "mass fractions"
    if result.has_amounts:
        return "fractions of the amounts, each of which is in units of its own endmember"
    if result.config.get("application", {}).get("transform"):
        return (transform_in(result) or Transform).fractions
    return LINEAR


def as_mixed(result: Record, abundances: Map, brightness: Map) -> tuple[Map, Map]:
    """Endmembers and a brightness which, with these (pixels, materials), give the linear fit."""
    transform, endmembers = transform_in(result), result.endmembers
    endmembers = transform.forward(endmembers) if transform else endmembers
    if result.calibration is None or result.has_amounts:
        return endmembers, brightness
    inverse = 1.0 / np.array(result.calibration.factors)
    return endmembers * inverse[:, None], brightness / (abundances @ inverse)[:, None]
