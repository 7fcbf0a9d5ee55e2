"""Changes of variable under which a nonlinear mixture becomes a linear one.

A config names one as `application.transform`. The graph then sees the transformed values, and
spectra and noise come back in the scene's own.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, ValidationError

from hsi_models.errors import InputError
from turbograph import ConfigError, Parameters
from turbograph.foundation import plugins
from turbograph.foundation.complaints import describe

__all__ = ["Hapke", "KubelkaMunk", "Transform"]

Values = NDArray[Any]
_STEP = 1e-4
_SLACK, _STRAYS = 0.05, 0.02
"""Noise may take values this far beyond 0 to 1, and faults this share of them any further."""


class Transform(Parameters):
    """The base of changes of variable under which a nonlinear mixture becomes a linear one.

    ::

        forward(pixel) = sum over n of a[n] forward(s[n])

    The function is monotone, and acts on each measured value r. Noise of deviation d in r becomes
    ``slope(r) * d``. A subclass defines `forward` and `inverse`, which work element-wise and keep
    NaN. Its fields are the other keys of the config's table ``application.transform``.

    Attributes
    ----------
    quantity : str
        What the transformed values are called.
    fractions : str
        What the abundances are when those values are what mixes.

    Examples
    --------
    >>> import numpy as np
    >>> from hsi_models.transforms import Transform
    >>> class Absorbance(Transform):
    ...     def forward(self, measured):
    ...         return -np.log10(measured)
    ...
    ...     def inverse(self, linear):
    ...         return 10.0**-linear
    >>> print(Absorbance().slope(np.array([0.5])).round(2))
    [0.87]
    """

    quantity: ClassVar[str] = "transformed values"
    fractions: ClassVar[str] = "fractions of the transformed signal"

    def forward(self, measured: Values) -> Values:
        """Map `measured`, an array in the scene's units, to the values that mix linearly."""
        raise NotImplementedError(f"{type(self).__name__} must define forward")

    def inverse(self, linear: Values) -> Values:
        """Map the array `linear` back to the scene's units."""
        raise NotImplementedError(f"{type(self).__name__} must define inverse")

    def slope(self, measured: Values) -> Values:
        """The size of the derivative of `forward`, at each value of `measured`."""
        step = _STEP * np.maximum(np.abs(measured), _STEP)
        rise = self.forward(measured + step) - self.forward(measured - step)
        return np.asarray(np.abs(rise) / (2.0 * step))

    def check(self, measured: Values, what: str) -> None:
        """Raise `InputError` unless `measured` suits it. `what` names those values in the error."""


class _OfReflectance(Transform):
    def check(self, measured: Values, what: str) -> None:
        values = measured[np.isfinite(measured)]
        if not values.size:
            return
        low, high = np.quantile(values, [_STRAYS, 1.0 - _STRAYS])
        if low < -_SLACK or high > 1.0 + _SLACK:
            raise InputError(
                f"the {type(self).__name__} transform needs reflectance from 0 to 1, but {what} "
                f"run from {values.min():.3g} to {values.max():.3g}; divide percentages by 100, "
                "or counts by a white reference, or use a linear config such as default"
            )


class Hapke(_OfReflectance):
    """Single-scattering albedo w, from the reflectance r of a powder of isotropic scatterers.

    ::

        r = w / ((1 + 2 mu0 g) (1 + 2 mu g)),    g = sqrt(1 - w)

    r is relative to a white standard, and mu0 and mu are the cosines of the two angles. Albedos mix
    in proportion to the grains' cross-sections. Noise that takes r above 1 is cut off there, and
    below 0 the function goes on along its tangent.

    Parameters
    ----------
    incidence, emergence : float
        The angles of the light and of the view, in degrees from the normal.

    References
    ----------
    Hapke, "Bidirectional reflectance spectroscopy: 1. Theory", J. Geophys. Res. 86(B4), 1981.

    Examples
    --------
    >>> import numpy as np
    >>> from hsi_models.transforms import Hapke
    >>> albedo = Hapke(incidence=30, emergence=0).forward(np.array([0.1, 0.5]))
    >>> print(albedo.round(2), Hapke().inverse(albedo).round(2))
    [0.52 0.96] [0.1 0.5]
    """

    quantity = "single-scattering albedo"
    fractions = "fractions of the grains' cross-section"

    incidence: float = Field(30.0, ge=0, lt=90)
    emergence: float = Field(0.0, ge=0, lt=90)

    def forward(self, measured: Values) -> Values:
        (both, product), r = self._cosines(), np.clip(measured, 0.0, 1.0)
        square = 1.0 + product * r
        g = (np.sqrt((both * r) ** 2 + square * (1.0 - r)) - both * r) / square
        return np.asarray(1.0 - g**2 + (1.0 + 2.0 * both + product) * np.minimum(measured, 0.0))

    def inverse(self, linear: Values) -> Values:
        (both, product), w = self._cosines(), np.minimum(linear, 1.0)
        g = np.sqrt(1.0 - np.maximum(w, 0.0))
        return np.asarray(w / (1.0 + 2.0 * both * g + product * g**2))

    def _cosines(self) -> tuple[float, float]:
        """mu0 + mu, and 4 mu0 mu."""
        mu0, mu = np.cos(np.radians([self.incidence, self.emergence]))
        return float(mu0 + mu), float(4.0 * mu0 * mu)


class KubelkaMunk(_OfReflectance):
    """Absorption over scattering, K / S, from the reflectance r of a thick layer.

    ::

        K / S = (1 - r)**2 / (2 r)

    It mixes linearly where the materials scatter alike, as pigments in a white base do.

    Parameters
    ----------
    darkest : float
        A lower reflectance counts as this, since K / S has no limit at 0.

    References
    ----------
    Kubelka and Munk, "Ein Beitrag zur Optik der Farbanstriche", Z. Tech. Phys. 12, 1931.
    """

    quantity = "Kubelka-Munk K/S"
    fractions = "fractions of the scattering"

    darkest: float = Field(0.005, gt=0, lt=1)

    def forward(self, measured: Values) -> Values:
        r = np.clip(measured, self.darkest, 1.0)
        return np.asarray((1.0 - r) ** 2 / (2.0 * r))

    def inverse(self, linear: Values) -> Values:
        ratio = np.maximum(linear, 0.0)
        return np.asarray(1.0 / (1.0 + ratio + np.sqrt(ratio * (ratio + 2.0))))


def transform_of(application: Mapping[str, Any]) -> Transform | None:
    """The one that a config's `application` table names, if any."""
    if not (table := application.get("transform")):
        return None
    if not (isinstance(table, Mapping) and "type" in table):
        raise InputError(
            'application.transform needs a type, such as "hsi_models.transforms:Hapke"; '
            "give one, or extend the config intimate"
        )
    try:
        kind = plugins.find(str(table["type"]), Transform)
        return kind.model_validate({key: table[key] for key in table.keys() - {"type"}})
    except ConfigError as error:
        raise InputError(f"application.transform: {error}") from None
    except ValidationError as error:
        raise InputError(f"application.transform: {describe(error, kind.model_fields)}") from None
