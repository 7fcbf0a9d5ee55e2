"""The neighbouring numbers of materials that were tried, and what each adds or loses."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from math import prod
from typing import NamedTuple

import numpy as np

from hsi_models.geometry.angles import spectral_angles
from hsi_models.results.fractions import transform_in
from hsi_models.results.record import Map, Record
from hsi_models.results.report import charts, pictures
from hsi_models.results.report.axis import BandAxis
from hsi_models.results.report.plot import Mark, Plot, Style
from hsi_models.results.report.summary import Summary
from hsi_models.scenes.gathering import Places

_MOST_PIXELS = 110**2
_PICTURE_BYTES = 400_000
_VALUES = 2**21
_LIFT = 0.05
"""A constant band, relative to the longest spectrum. Without it a black one takes any amount."""
_DARK = 0.15
"""A pixel whose amounts sum to less is too dark to be a mixture of the spectra."""


class Member(NamedTuple):
    """A material of one order."""

    identity: int
    """The same in every order that has it. Those of the result are their own indices."""
    spectrum: Map
    angle: float = 0.0
    """In degrees, from itself in the order that this one was reached from."""


@dataclass(frozen=True)
class Order:
    members: list[Member]
    reached_from: int | None = None
    """Its neighbour on the way to the number chosen. None for that number."""
    added: tuple[int, ...] = ()
    """Identities."""
    lost: tuple[Member, ...] = ()
    spectra: Plot | None = None
    maps: tuple[str, ...] = ()
    """For each member, if there is a grid and the scene was at hand."""
    has_background: bool = False
    distribution: Plot | None = None


def follow_materials(result: Record, by_cover: list[int]) -> dict[int, Order]:
    """Each order by its number, with materials matched outwards from the number chosen."""
    chosen = len(result.names)
    orders = {chosen: Order([Member(k, result.endmembers[k]) for k in by_cover])}
    fresh = count(chosen)
    used = np.isfinite(result.endmembers).all(axis=0)
    # A fit of the search may have broken down, which is no reason to lose the report.
    sound = {n for n, rows in result.order_endmembers.items() if np.isfinite(rows[:, used]).all()}
    for number in sorted(sound - {chosen}, key=lambda n: abs(n - chosen)):
        nearest = min(orders, key=lambda n: abs(n - number))
        orders[number] = _beside(orders[nearest].members, result.order_endmembers[number], fresh)
    return dict(sorted(orders.items()))


def _beside(before: list[Member], spectra: Map, fresh: Iterator[int]) -> Order:
    """The closest pair is matched first, so that a material that has not moved is always kept."""
    angles = spectral_angles(np.array([member.spectrum for member in before]), spectra)
    partners: dict[int, int] = {}
    for old, new in np.argwhere(angles >= 0)[np.argsort(angles.ravel(), kind="stable")].tolist():
        if old not in partners and new not in partners.values():
            partners[old] = new
    kept = [
        Member(before[old].identity, spectra[new], float(angles[old, new]))
        for old, new in sorted(partners.items())
    ]
    added = [Member(next(fresh), s) for k, s in enumerate(spectra) if k not in partners.values()]
    lost = tuple(member for k, member in enumerate(before) if k not in partners)
    return Order([*kept, *added], len(before), tuple(member.identity for member in added), lost)


def with_spectra(orders: dict[int, Order], result: Record, axis: BandAxis) -> dict[int, Order]:
    """All on the same axes, so that only what differs moves."""
    every = [member for order in orders.values() for member in order.members]
    axes = charts.along(axis), charts.values_axis(*(member.spectrum for member in every))
    colours, run = pictures.material_colours(len(every)), charts.bands_per_point(result)

    def line(member: Member, style: Style) -> Mark:
        places, values = axis.arrange(member.spectrum, run=run)
        return Mark(places, values, style, colours[member.identity])

    def drawn(order: Order) -> Order:
        marks = [line(member, "dashed") for member in order.lost]
        marks += [line(m, "bold" if m.identity in order.added else "line") for m in order.members]
        return replace(order, spectra=Plot(*axes, marks))

    return {number: drawn(order) for number, order in orders.items()}


def with_maps(
    orders: dict[int, Order],
    result: Record,
    summary: Summary,
    kept: Places,
    measured: Map,
    step: int,
) -> dict[int, Order]:
    """`measured` are the spectra of the pixels `kept`, among which is a grid of this `step`."""
    most = min(_MOST_PIXELS, _PICTURE_BYTES // sum(orders), _VALUES // measured.shape[1])
    skips = count(step // summary.step, step // summary.step)
    skip = next(k for k in skips if prod(summary.background[::k, ::k].shape) <= max(most, 1))
    own, step = summary.abundances[::skip, ::skip], skip * summary.step
    on_grid = (kept.rows % step == 0) & (kept.cols % step == 0)
    cells = kept.rows[on_grid] // step, kept.cols[on_grid] // step
    fit = (own * summary.brightness[::skip, ::skip])[cells] @ result.endmembers
    pixels = np.where(np.isfinite(measured[on_grid]), measured[on_grid], fit)

    def mapped(order: Order) -> Order:
        identities = [member.identity for member in order.members]
        if order.reached_from is None:
            shares, dark = own[..., identities], summary.background[::skip, ::skip]
        else:
            amounts = np.full((*own.shape[:2], len(identities)), np.nan)
            amounts[cells] = _amounts(result, pixels, np.array([m.spectrum for m in order.members]))
            total = amounts.sum(axis=-1, keepdims=True)
            shares, dark = amounts / np.maximum(total, _DARK), total[..., 0] < _DARK
        order = replace(order, has_background=bool(dark.any()))
        if len(result.pixel_shape) == 2:
            layers = (pictures.FRACTION.paint(x, dark) for x in np.moveaxis(shares, -1, 0))
            return replace(order, maps=tuple(map(pictures.png_uri, layers)))
        colours = pictures.material_colours(max(identities) + 1)
        shown = np.where(dark, np.nan, shares[:, 0])
        plot = charts.distribution(result, shown, [colours[k] for k in identities])
        return replace(order, distribution=plot)

    return {number: mapped(order) for number, order in orders.items()}


def _amounts(result: Record, pixels: Map, spectra: Map) -> Map:
    """(pixels, materials), by non-negative least squares on what mixes linearly."""
    from hsi_models.geometry.cones import nnls

    bands, transform = np.isfinite(spectra).all(axis=0), transform_in(result)
    if transform:
        pixels, spectra = transform.forward(pixels), transform.forward(spectra)
    if not len(pixels):
        return np.empty((0, len(spectra)))
    unit = np.linalg.norm(spectra[:, bands], axis=1).max() or 1.0
    basis, triangle = np.linalg.qr(spectra[:, bands].T / unit)
    coordinates = np.nan_to_num(pixels[:, bands] @ (basis / unit)), triangle.T
    return nnls(*(np.insert(rows, 0, _LIFT, axis=1) for rows in coordinates))
