"""Fill the HTML templates."""

from __future__ import annotations

import base64
from concurrent.futures import ThreadPoolExecutor
from functools import cache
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
from hsi_models.results.report import charts, inspector, orders, overview, pictures, sentences
from hsi_models.results.report.axis import BandAxis
from hsi_models.results.report.plot import SVG_UNITS, Plot
from hsi_models.results.report.samples import list_amounts, list_samples
from hsi_models.results.report.summary import POOR_FIT, Summary, summarise
from hsi_models.scenes.gathering import Places, from_cube
from hsi_models.scenes.scene import Scene

_LONGEST_NAME = 160
_MOST_LISTED = 500
_MOST_OBLONG = 12  # a thinner map could not be clicked
_LARGE_RESIDUAL = 0.2


def write_report(
    result: Record, folder: Path, scene: Scene | None = None, summary: Summary | None = None
) -> None:
    """Write report.html and overview.png. The scene gives false colour and measured spectra."""
    _check(result, scene)
    summary = summary or summarise(result)
    axis = BandAxis.of(result, None if scene is None else scene.band_numbers)
    plots = _plots(result, summary, axis)
    # Reading the scene and compressing the overview both release the GIL.
    with ThreadPoolExecutor(1) as pool:
        of_pixels = pool.submit(_of_pixels, result, summary, axis, scene)
        shown = plots["spectra"], plots.get("distribution")
        overview.write_overview(result, summary, *shown, folder / "overview.png")
        template = _environment().get_template("report.html.jinja")
        context = _context(result, summary) | of_pixels.result()

    rows, cols = summary.background.shape
    aspect = float(np.clip(cols / rows, 1 / _MOST_OBLONG, _MOST_OBLONG))
    inline = {
        "style": _render("style.css.jinja", **context, aspect=aspect),
        "script": _render("inspector.js.jinja"),
    }
    page = template.render(
        **context,
        **inline,
        hashes={name: _hash(text) for name, text in inline.items()},
        plots=plots,
        svg_units=SVG_UNITS,
        axis=axis,
        amounts=list_amounts(result, _MOST_LISTED),
        listed=list_samples(result, _MOST_LISTED),
        stretched=aspect != cols / rows,
        bands_averaged=charts.bands_per_point(result),
    )
    (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")


def notebook_html(result: Record) -> str:
    summary = summarise(result)
    has_grid = len(result.pixel_shape) == 2
    maps = _painted(pictures.FRACTION, summary.abundances, summary.background) if has_grid else None
    # As a picture, since notebook viewers strip SVG.
    drawn = overview.draw_plot(charts.spectra(result, BandAxis.of(result)))
    spectra = pictures.png_uri(drawn, compressed=True)
    return _render("notebook.html.jinja", **_context(result, summary), maps=maps, spectra=spectra)


def compile_templates() -> None:
    """Do ahead of time what the first report would wait for."""
    for name in _environment().list_templates(["jinja"]):
        _environment().get_template(name)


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


def _context(result: Record, summary: Summary) -> dict[str, Any]:
    most = max(len(result.names), max(result.order_endmembers, default=0))
    return {
        "result": result,
        "summary": summary,
        "fraction_kind": kind_of_fraction(result),
        "transform": transform_in(result),
        "names": [sentences.shortened(name, _LONGEST_NAME) for name in result.names],
        "how_pure": sentences.purest_pixels(result),
        "purest": inspector.purest_places(result),
        "warnings": sentences.other_warnings(result),
        "without_caveats": sentences.without_caveats(result),
        "title": Path(str((result.source or {}).get("path", ""))).name,
        "grid": grid_shape(result.pixel_shape),
        "noun": "sample" if result.has_samples else "pixel",
        "pixels": prod(result.pixel_shape),
        "bands_used": int(np.isfinite(result.endmembers).all(axis=0).sum()),
        "colours": pictures.material_colours(most),
        "background_colour": pictures.BACKGROUND,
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


def _plots(result: Record, summary: Summary, axis: BandAxis) -> dict[str, Plot]:
    plots = {"spectra": charts.spectra(result, axis), "noise": charts.noise(result, axis)}
    if result.history:
        plots["convergence"] = charts.convergence(result)
    if result.order_scores:
        plots["scores"] = charts.order_scores(result)
    if len(result.pixel_shape) == 1:
        shares = np.where(summary.background, np.nan, summary.abundances[:, 0, summary.order])
        colours = pictures.material_colours(len(result.names))
        plots["distribution"] = charts.distribution(
            result, shares, [colours[material] for material in summary.order]
        )
    return plots


def _of_pixels(
    result: Record, summary: Summary, axis: BandAxis, scene: Scene | None
) -> dict[str, Any]:
    """The maps, what a click on them shows, and the other orders."""
    has_grid, bands = len(result.pixel_shape) == 2, pictures.false_colour_bands(result)
    kept, step = inspector.choose_pixels(result, summary, measured=scene is not None)
    valid = np.isfinite(summary.abundances[..., 0]) & has_grid
    colours = summary.brightness * (summary.abundances @ result.endmembers[:, bands])
    measured, tried = None, {}
    if scene is not None:
        shown = Places(*(summary.step * index for index in np.nonzero(valid)))
        measured, colours[valid] = from_cube(scene.data, [(kept, None), (shown, bands)])
    if result.order_endmembers:
        tried = orders.with_spectra(orders.follow_materials(result, summary.order), result, axis)
        if measured is not None:
            tried = orders.with_maps(tried, result, summary, kept, measured, step)
    maps = _maps(summary, colours) | {"bands": map(axis.name, bands)} if has_grid else None
    arrays = inspector.pack(result, kept, measured, axis)
    return {
        "maps": maps,
        "orders": tried,
        "inspector": {"step": step, "measured": scene is not None, "arrays": arrays},
    }


def _maps(summary: Summary, colours: Map) -> dict[str, Any]:
    dark = summary.background
    std_scale = pictures.scale_to_fit("magma", summary.abundance_std[~dark], at_least=0.001)
    brightness_scale = pictures.scale_to_fit("gray", summary.brightness[~dark], at_least=1.5)
    all_dark = dark & np.isnan(summary.misfit[..., 0])
    maps = {
        "false_colour": pictures.png_uri(pictures.false_colour(colours)),
        "composite": pictures.png_uri(pictures.composite(summary.abundances, dark)),
        "abundances": _painted(pictures.FRACTION, summary.abundances, dark),
        "abundance_std": _painted(std_scale, summary.abundance_std, dark),
        "presence": _painted(pictures.Scale("cividis", 0, 1), summary.presence, dark),
        "brightness": _painted(brightness_scale, summary.brightness, dark),
        "misfit": _painted(pictures.Scale("inferno", 0, 2 * POOR_FIT), summary.misfit, all_dark),
    }
    if summary.residual is not None:
        scale = pictures.Scale("inferno", 0, _LARGE_RESIDUAL)
        maps["residual"] = _painted(scale, summary.residual, all_dark)
    return maps


def _painted(scale: pictures.Scale, layers: Map, background: pictures.Flags) -> dict[str, Any]:
    painted = (scale.paint(layer, background) for layer in np.moveaxis(layers, -1, 0))
    return {"scale": scale, "layers": list(map(pictures.png_uri, painted))}


def _hash(text: str) -> str:
    return base64.b64encode(sha256(text.encode()).digest()).decode()


def _percent(fraction: float) -> str:
    return "under 0.1%" if 0 < fraction < 0.0005 else f"{fraction:.1%}"
