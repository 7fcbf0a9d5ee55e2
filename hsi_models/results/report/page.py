"""Fill the HTML templates."""

from __future__ import annotations

from functools import partial
from importlib.metadata import version
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from hsi_models.errors import InputError
from hsi_models.results.record import Record
from hsi_models.results.report import charts, pictures
from hsi_models.results.report.survey import POOR_FIT, Survey, cautions, sightings, survey_maps
from hsi_models.scenes.cube import Cube

_FRACTION = pictures.Scale("viridis", 0, 1)


def write_report(result: Record, folder: Path, cube: Cube | None = None) -> None:
    """Write report.html and overview.png. The cube is used only for the false colour."""
    surveyed = survey_maps(result)
    has_grid = len(result.pixel_shape) == 2
    drawn = {
        "noise": charts.chart_uri(partial(charts.draw_noise, result)),
        "convergence": result.history
        and charts.chart_uri(partial(charts.draw_convergence, result)),
        "order": result.order_scores
        and charts.chart_uri(partial(charts.draw_order_scores, result)),
        "distribution": not has_grid
        and charts.chart_uri(partial(charts.draw_distribution, surveyed), wide=True),
    }
    maps = _maps(result, surveyed, _checked(result, cube)) if has_grid else None
    page = _render("report.html.jinja", result, surveyed, charts=drawn, maps=maps)
    (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")
    charts.write_overview(result, surveyed, folder / "overview.png")


def notebook_html(result: Record) -> str:
    surveyed = survey_maps(result)
    maps = _painted(_FRACTION, surveyed.abundances) if len(result.pixel_shape) == 2 else None
    return _render("notebook.html.jinja", result, surveyed, maps=maps)


def _render(template: str, result: Record, surveyed: Survey, **context: Any) -> str:
    environment = Environment(
        loader=PackageLoader("hsi_models.results", "report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"percent": _percent, "grouped": "{:,}".format}
    return environment.get_template(template).render(
        result=result,
        survey=surveyed,
        sightings=sightings(result),
        cautions=cautions(result),
        title=Path(str((result.source or {}).get("path", ""))).name,
        pixels=prod(result.pixel_shape),
        bands_used=int(np.isfinite(result.endmembers).all(axis=0).sum()),
        colours=pictures.material_colours(len(result.names)),
        spectra=charts.chart_uri(partial(charts.draw_spectra, result), wide=True),
        poor_fit=POOR_FIT,
        version=version("turbograph-hsi"),
        **context,
    )


def _checked(result: Record, cube: Cube | None) -> Cube | None:
    expected = (*result.pixel_shape, result.endmembers.shape[1])
    if cube is not None and tuple(cube.shape) != expected:
        raise InputError(
            f"the scene has shape {tuple(cube.shape)} and the result {expected}; "
            "give the scene that was unmixed, or none"
        )
    return cube


def _maps(result: Record, surveyed: Survey, cube: Any | None) -> dict[str, Any]:
    bands = pictures.false_colour_bands(result)
    std_scale = pictures.scale_to_fit("magma", surveyed.abundance_std, at_least=0.001)
    brightness_scale = pictures.scale_to_fit("gray", surveyed.brightness, at_least=1.5)
    return {
        "false_colour": pictures.png_uri(pictures.false_colour(result, surveyed, bands, cube)),
        "false_colour_bands": [
            f"band {band + 1}"
            if result.wavelengths is None
            else f"{result.wavelengths[band]:.0f} nm"
            for band in bands
        ],
        "modelled": cube is None,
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


def _percent(fraction: float) -> str:
    return "under 0.1%" if 0 < fraction < 0.0005 else f"{fraction:.1%}"
