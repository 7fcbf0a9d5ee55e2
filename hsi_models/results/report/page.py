"""Fill the HTML templates."""

from __future__ import annotations

import base64
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from hashlib import sha256
from importlib.metadata import version
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from hsi_models.errors import InputError
from hsi_models.results.blocks import grid_shape
from hsi_models.results.fractions import kind_of_fraction, transform_in
from hsi_models.results.record import Map, Record
from hsi_models.results.report import charts, inspector, pictures
from hsi_models.results.report.axis import BandAxis
from hsi_models.results.report.samples import list_amounts, list_samples
from hsi_models.results.report.survey import POOR_FIT, Survey, cautions, sightings, survey_maps
from hsi_models.scenes.gathering import Places, from_cube
from hsi_models.scenes.scene import Scene

_FRACTION = pictures.Scale("viridis", 0, 1)
_LONGEST_NAME = 160
_MOST_LISTED = 500
_MOST_OBLONG = 12  # a thinner map could not be clicked


def write_report(result: Record, folder: Path, scene: Scene | None = None) -> None:
    """Write report.html and overview.png. The scene gives false colour and measured spectra."""
    _check(result, scene)
    surveyed = survey_maps(result)
    axis = BandAxis.of(result, None if scene is None else scene.band_numbers)
    # Reading and compressing release the GIL, which matplotlib holds.
    with ThreadPoolExecutor(1) as pool:
        drawn = pool.submit(_charts, result, surveyed, axis)
        overview = pool.submit(
            charts.write_overview, result, surveyed, axis, folder / "overview.png"
        )
        context = _context(result, surveyed) | _of_pixels(result, surveyed, axis, scene)
        overview.result()

    rows, cols = surveyed.abundances.shape[:2]
    aspect = float(np.clip(cols / rows, 1 / _MOST_OBLONG, _MOST_OBLONG))
    inline = {
        "style": _render("style.css.jinja", **context, aspect=aspect),
        "script": _render("inspector.js.jinja"),
    }
    page = _render(
        "report.html.jinja",
        **context,
        **inline,
        hashes={name: _hash(text) for name, text in inline.items()},
        charts=drawn.result(),
        axis=axis,
        amounts=list_amounts(result, _MOST_LISTED),
        listed=list_samples(result, _MOST_LISTED),
        stretched=aspect != cols / rows,
        bands_averaged=charts.bands_per_point(result),
    )
    (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")


def notebook_html(result: Record) -> str:
    surveyed = survey_maps(result)
    maps = _painted(_FRACTION, surveyed.abundances) if len(result.pixel_shape) == 2 else None
    (spectra,) = charts.chart_uris(
        partial(charts.draw_spectra, result, BandAxis.of(result)), charts.WIDE
    )
    return _render("notebook.html.jinja", **_context(result, surveyed), maps=maps, spectra=spectra)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("hsi_models.results", "report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"percent": _percent, "grouped": "{:,}".format}
    return environment


def _render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(context)


def _context(result: Record, surveyed: Survey) -> dict[str, Any]:
    return {
        "result": result,
        "survey": surveyed,
        "fraction_kind": kind_of_fraction(result),
        "transform": transform_in(result),
        "names": [charts.shortened(name, _LONGEST_NAME) for name in result.names],
        "sightings": sightings(result),
        "purest": inspector.purest_places(result),
        "cautions": cautions(result),
        "title": Path(str((result.source or {}).get("path", ""))).name,
        "grid": grid_shape(result.pixel_shape),
        "noun": "sample" if result.has_samples else "pixel",
        "pixels": prod(result.pixel_shape),
        "bands_used": int(np.isfinite(result.endmembers).all(axis=0).sum()),
        "colours": pictures.material_colours(len(result.names)),
        "poor_fit": POOR_FIT,
        "version": version("turbograph-hsi"),
    }


def _check(result: Record, scene: Scene | None) -> None:
    expected = (*grid_shape(result.pixel_shape), result.endmembers.shape[1])
    if scene is not None and scene.shape != expected:
        raise InputError(
            f"the scene has shape {scene.shape} and the result {expected}; "
            "give the scene that was unmixed, or none"
        )


def _charts(result: Record, surveyed: Survey, axis: BandAxis) -> dict[str, list[str]]:
    """Each as it is drawn for a phone, and then any wider drawing of it."""
    narrow, both = [charts.NARROW], [charts.NARROW, charts.WIDE]
    wanted = {
        "spectra": (partial(charts.draw_spectra, result, axis), both),
        "noise": (partial(charts.draw_noise, result, axis), narrow),
    }
    if result.history:
        wanted["convergence"] = partial(charts.draw_convergence, result), narrow
    if result.order_scores:
        wanted["order"] = partial(charts.draw_order_scores, result), narrow
    if len(result.pixel_shape) == 1:
        wanted["distribution"] = partial(charts.draw_distribution, result, surveyed), both
    return {name: charts.chart_uris(draw, *sizes) for name, (draw, sizes) in wanted.items()}


def _of_pixels(
    result: Record, surveyed: Survey, axis: BandAxis, scene: Scene | None
) -> dict[str, Any]:
    """The maps, and what a click on them shows."""
    has_grid, bands = len(result.pixel_shape) == 2, pictures.false_colour_bands(result)
    kept, step = inspector.choose_pixels(result, surveyed, measured=scene is not None)
    valid = np.isfinite(surveyed.abundances[..., 0]) & has_grid
    colours = surveyed.brightness * (surveyed.abundances @ result.endmembers[:, bands])
    measured = None
    if scene is not None:
        shown = Places(*(surveyed.step * index for index in np.nonzero(valid)))
        measured, colours[valid] = from_cube(scene.data, [(kept, None), (shown, bands)])
    maps = _maps(surveyed, colours) | {"bands": map(axis.name, bands)} if has_grid else None
    arrays = inspector.pack(result, kept, measured, axis)
    return {
        "maps": maps,
        "inspector": {"step": step, "measured": scene is not None, "arrays": arrays},
    }


def _maps(surveyed: Survey, colours: Map) -> dict[str, Any]:
    std_scale = pictures.scale_to_fit("magma", surveyed.abundance_std, at_least=0.001)
    brightness_scale = pictures.scale_to_fit("gray", surveyed.brightness, at_least=1.5)
    return {
        "false_colour": pictures.png_uri(pictures.false_colour(colours)),
        "composite": pictures.png_uri(pictures.composite(surveyed.abundances)),
        "abundances": _painted(_FRACTION, surveyed.abundances),
        "abundance_std": _painted(std_scale, surveyed.abundance_std),
        "presence": _painted(pictures.Scale("cividis", 0, 1), surveyed.presence),
        "brightness": _painted(brightness_scale, surveyed.brightness),
        "misfit": _painted(pictures.Scale("inferno", 0, 2 * POOR_FIT), surveyed.misfit),
    }


def _painted(scale: pictures.Scale, layers: Any) -> dict[str, Any]:
    uris = [pictures.png_uri(scale.paint(layer)) for layer in np.moveaxis(layers, -1, 0)]
    return {"scale": scale, "layers": uris}


def _hash(text: str) -> str:
    return base64.b64encode(sha256(text.encode()).digest()).decode()


def _percent(fraction: float) -> str:
    return "under 0.1%" if 0 < fraction < 0.0005 else f"{fraction:.1%}"
