"""From fractions of the signal a to fractions of the mass m = k a / sum(k a).

Each material has one factor k. In a powder it is the density times the grain size.
"""

import tempfile
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from hsi_models.errors import InputError
from hsi_models.results.blocks import grid_shape, row_blocks
from hsi_models.results.findings import Calibration
from hsi_models.results.record import Map, Record
from turbograph.foundation.complaints import suggest
from turbograph.foundation.parameters import Array

Key = int | str | tuple[int, ...]
ByMaterial = ArrayLike | Mapping[str, float]

_LEAST_STD = 1e-3
"""No sample is weighed and mixed to better than this fraction."""
_WIDEST = 3.0
"""The deviation of a log-factor before any sample is seen."""
_LOOSE = 0.5
"""A log-factor as uncertain as this is worth a warning."""


def from_samples(result: Record, samples: Mapping[Key, ByMaterial]) -> Calibration:
    """Weighted least squares. Samples that disagree beyond their bars widen the covariance."""
    if not (isinstance(samples, Mapping) and samples):
        raise InputError("give at least one sample and its composition, as {7: [0.2, 0.3, 0.5]}")
    places = [pixel_of(result, key) for key in samples]
    given = np.array(
        [_by_material(result, row, f"sample {key!r}", absent=0.0) for key, row in samples.items()]
    )
    found, std, brightness = (
        np.array([values[place] for place in places], np.float64)
        for values in (result.abundances, result.abundance_std, result.brightness)
    )
    for name, column in zip(result.names, given.T, strict=True):
        if not column.any():
            raise InputError(f"no sample of known composition has {name!r}; add one that does")
    std = np.maximum(std, _LEAST_STD)
    if result.has_amounts:
        logs, covariance = _fit_amounts(given, *(x * brightness[:, None] for x in (found, std)))
    else:
        logs, covariance = _fit_fractions(given, found, std, result.names)
    return Calibration(
        factors=np.exp(logs).tolist(), covariance=covariance.tolist(), source="samples"
    )


def from_grains(
    result: Record, density: ByMaterial, grain_size: ByMaterial, relative_std: float
) -> Calibration:
    """A grain's mass over its cross-section is in proportion to its density times its size."""
    if result.has_amounts:
        raise InputError("grain sizes say nothing of concentrations; calibrate with samples")
    if not 0.0 <= relative_std < np.inf:
        raise InputError(f"grain_std is {relative_std}; give a fraction such as 0.2")
    factors = _by_material(result, density, "density")
    factors = factors * _by_material(result, grain_size, "grain_size")
    if not factors.all():
        raise InputError("a density or grain size is 0; give positive ones")
    factors, covariance = factors / factors.mean(), relative_std**2 * np.eye(len(factors))
    return Calibration(factors=factors.tolist(), covariance=covariance.tolist(), source="grains")


def with_calibration(result: Record, calibration: Calibration) -> Record:
    """Amounts take the samples' unit, and endmembers become the spectra of one such unit."""
    if result.calibration is not None:
        raise InputError("this result is calibrated already; calibrate the one that it came from")
    factors, covariance = np.array(calibration.factors), np.array(calibration.covariance)
    if covariance.shape != (len(result.names), len(factors)) or len(factors) != len(covariance):
        raise InputError("the calibration is not of these materials; calibrate again")
    maps = {name: _like(getattr(result, name)) for name in ("abundances", "abundance_std")}
    changes: dict[str, Any] = dict(maps)
    if result.has_amounts:
        changes["brightness"] = _like(result.brightness)
        for name in ("endmembers", "endmember_std"):
            changes[name] = getattr(result, name) / factors[:, None]
    for top, block in row_blocks(result.abundances, grid_shape(result.pixel_shape)[1]):
        rows = slice(top, top + len(block))
        found = np.asarray(result.abundances[rows], np.float64)
        maps["abundances"][rows], maps["abundance_std"][rows] = _convert(
            found, result.abundance_std[rows], factors, covariance
        )
        if result.has_amounts:
            changes["brightness"][rows] = result.brightness[rows] * (found @ factors)
    loose = [
        f"The calibration fixes the factor of {name} only to within {np.exp(std):.1f} times; "
        "check that the compositions are in the result's order, or add a sample with more of it."
        for name, std in zip(result.names, np.sqrt(np.diag(covariance)), strict=True)
        if std > _LOOSE and calibration.source == "samples"
    ]
    return replace(result, **changes, calibration=calibration, warnings=(*result.warnings, *loose))


def pixel_of(result: Record, key: Key) -> tuple[int, ...]:
    """The index into the maps of a sample's name or number, or of a (row, col)."""
    shape, place = result.pixel_shape, key if isinstance(key, tuple) else (key,)
    if isinstance(key, str):
        if result.samples is None:
            raise InputError(f"the scene has no named samples, so none is {key!r}; give its index")
        if key not in (names := result.samples.names):
            raise InputError(f"there is no sample {key!r}; {suggest(key, names)}")
        place = tuple(result.samples.pixels[names.index(key)][: len(shape)])
    index = np.array(place)
    if (
        index.dtype.kind not in "iu"
        or index.shape != (len(shape),)
        or not np.all((index >= 0) & (index < shape))
    ):
        wanted = "a (row, col) below" if len(shape) == 2 else "a sample's number, from 0 and below"
        raise InputError(
            f"{key!r} is not in the result; give {wanted} {', '.join(map(str, shape))}"
        )
    if np.isnan(result.abundances[tuple(index)]).any():
        raise InputError(f"sample {key!r} has no data; calibrate with another")
    return tuple(index.tolist())


def _by_material(result: Record, values: ByMaterial, what: str, absent: float = np.nan) -> Array:
    names = result.names
    if isinstance(values, Mapping):
        for name in values.keys() - set(names):
            raise InputError(f"{what}: there is no material {name!r}; {suggest(str(name), names)}")
        values = [values.get(name, absent) for name in names]
    try:
        row = np.asarray(values, np.float64)
    except (TypeError, ValueError):
        row = np.empty(0)
    if row.shape != (len(names),) or not np.all(np.isfinite(row) & (row >= 0.0)):
        raise InputError(
            f"{what} must be {len(names)} numbers, none of them negative; "
            f"give one for each of {', '.join(names)}"
        )
    return row


def _fit_fractions(
    given: Array, found: Array, std: Array, names: tuple[str, ...]
) -> tuple[Array, Array]:
    from scipy.optimize import least_squares
    from scipy.sparse.csgraph import connected_components

    present, n = given > 0.0, len(names)
    if not present.any(axis=1).all():
        raise InputError("a sample's composition is all zeros; leave it out")
    groups = connected_components(present.T @ present)[1]
    if groups.any():
        raise InputError(
            f"no known mixture links {names[0]!r} with {names[groups.argmax()]!r}, so their "
            "factors cannot be compared; add a sample that has both"
        )
    # A sample's p fractions sum to one, and so count as p - 1 measurements.
    counts = present.sum(axis=1, keepdims=True)
    weights = present * np.sqrt((counts - 1) / counts) / std
    found = found / np.maximum(np.sum(found * present, axis=1, keepdims=True), 1e-12)

    def residuals(logs: Array) -> Array:
        signal = given * np.exp(-logs)
        misses = weights * (signal / signal.sum(axis=1, keepdims=True) - found)
        return np.concatenate([misses.ravel(), logs / _WIDEST])

    fit = least_squares(residuals, np.zeros(n))
    spare = int(np.sum(counts - 1)) - (n - 1)
    excess = max(np.sum(fit.fun[:-n] ** 2) / spare, 1.0) if spare else 1.0
    centring = np.eye(n) - 1.0 / n  # A factor common to all changes nothing.
    return fit.x, excess * centring @ np.linalg.inv(fit.jac.T @ fit.jac) @ centring


def _fit_amounts(given: Array, found: Array, std: Array) -> tuple[Array, Array]:
    """For each material, a line through the origin."""
    energy = np.sum(given**2, axis=0)
    slopes = np.sum(given * found, axis=0) / energy
    if not np.all(slopes > 1e-50):
        raise InputError("a material was found in no sample said to have it; check their order")
    scatter = np.sum((found - slopes * given) ** 2, axis=0) / max(len(given) - 1, 1)
    variance = np.maximum(scatter, np.sum((given * std) ** 2, axis=0) / energy) / energy
    return -np.log(slopes), np.diag(variance / slopes**2)


def _convert(found: Array, std: Map, factors: Array, covariance: Array) -> tuple[Array, Array]:
    """Mass fractions, and to first order their deviation from both sources of error."""

    def carried(scales: Array) -> tuple[Array, Array]:
        """Independent errors in the amounts, through the division by their sum."""
        total = (found @ scales)[..., None]
        mass, each = found * scales / total, (std * scales / total) ** 2
        rest = np.maximum(each.sum(axis=-1, keepdims=True) - each, 0.0)
        return mass, (1.0 - mass) ** 2 * each + mass**2 * rest

    # The ratio makes equal factors give back the bars that there were.
    (mass, after), (_, before) = carried(factors), carried(np.ones_like(factors))
    variance = std**2 * (after + 1e-200) / (before + 1e-200)
    shared = mass @ covariance
    own = np.diag(covariance) - 2.0 * shared + np.sum(shared * mass, axis=-1, keepdims=True)
    return mass, np.sqrt(np.minimum(variance + mass**2 * np.maximum(own, 0.0), 0.25))


def _like(values: Map) -> Map:
    """Room for a new map: on disk, if the old one is."""
    if not isinstance(values, np.memmap):
        return np.empty_like(values)
    with tempfile.TemporaryFile() as file:
        return cast(Map, np.memmap(file, values.dtype, "w+", shape=values.shape))
