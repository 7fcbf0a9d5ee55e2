"""Points, lines and polygons, which pyogrio reads and Shapely handles."""

from __future__ import annotations

import json
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsi_models.errors import InputError, missing_extra
from hsi_models.io.grids import Grid
from hsi_models.io.marking.marked import MOST_CLASSES, Marked
from hsi_models.io.tables.headings import folded
from hsi_models.io.text import read_text
from hsi_models.scenes.scene import Scene

_MAX_JSON_BYTES = 256 << 20
# GDAL goes by a file's content, and some other formats could have it fetch from elsewhere.
_SIGNATURES = {".gpkg": b"SQLite format 3", ".shp": b"\0\0\x27\x0a", ".fgb": b"fgb"}
_JSON = (".geojson", ".json")
_NOT_READ = (".kml", ".kmz", ".gml", ".gpx", ".dxf", ".dbf", ".shx", ".prj", ".csv", ".roi", ".zip")
# The best first.
_CLASS_COLUMNS = (
    *("class", "class name", "classname", "classification", "material", "label", "cover"),
    *("landcover", "land cover", "category", "type", "name"),
)


def is_vector(path: Path) -> bool:
    return path.suffix.lower() in (*_SIGNATURES, *_JSON, *_NOT_READ)


def from_shapes(path: Path, scene: Scene, column: str | None) -> Marked:
    try:
        import pyogrio
        import shapely
    except ImportError as error:
        raise missing_extra("reading points and polygons", "vectors", error) from None
    source, has_crs = _checked(path)
    layers = {k: name for k, (name, kind) in enumerate(pyogrio.list_layers(source)) if kind}
    grid = Grid.of(scene)
    found: dict[str, list[NDArray[np.intp]]] = defaultdict(list)
    outside, notes, unnamed, cut = Counter[str](), [], 0, 0
    frame = shapely.box(0, 0, *grid.shape[::-1])
    for number, layer in layers.items():
        about, _, geometry, fields = pyogrio.raw.read(source, layer=number, force_2d=True)
        if not len(geometry):
            continue
        columns = dict(zip(about["fields"], fields, strict=True))
        names, said = _classes(
            columns, column, layer if source is path else path.stem, len(geometry)
        )
        shapes, more = _in_pixels(shapely.from_wkb(geometry), about["crs"], has_crs, grid)
        notes += [*said, *more]
        for name, shape in zip(names, shapes, strict=True):
            if not name or shape is None or shape.is_empty:
                unnamed += 1
            elif (pixels := _pixels(shape, grid)).size:
                found[name].append(pixels)
                cut += not frame.buffer(0.5).covers(shape)
            else:
                outside[name] += 1
    if len(found) > MOST_CLASSES:
        raise InputError(f"it has {len(found)} classes; name their column with --classes")
    notes += [f"Shapes with no class or no geometry, left out: {unnamed}."] * bool(unnamed)
    notes += [f"Shapes partly outside the scene, used where inside: {cut}."] * bool(cut)
    joined = {name: np.unique(np.concatenate(parts)) for name, parts in found.items()}
    return Marked(joined, outside, "shapes", tuple(dict.fromkeys(notes)))


def _checked(path: Path) -> tuple[Path | bytes, bool]:
    """What to give GDAL, and whether any CRS that it reports is the file's own word."""
    if (suffix := path.suffix.lower()) in _NOT_READ:
        raise InputError(
            f"marks are not read from a {suffix} file; give GeoJSON, a GeoPackage, "
            "a shapefile's .shp, or an image of labels"
        )
    if suffix not in _JSON:
        with path.open("rb") as file:
            if not file.read(16).startswith(_SIGNATURES[suffix]):
                raise InputError(f"this is not a {suffix} file; export the marks again")
        return path, True

    def local(item: dict[str, Any]) -> dict[str, Any]:
        crs = next((value for key, value in item.items() if key.lower() == "crs"), None)
        if isinstance(crs, dict) and str(crs.get("type")).lower() not in ("name", "epsg"):
            raise InputError("its CRS is a link; export the marks with an EPSG code")
        return item

    content = json.loads(read_text(path, _MAX_JSON_BYTES, "GeoJSON")[0], object_hook=local)
    if isinstance(content, list):  # as QuPath exports
        content = {"type": "FeatureCollection", "features": content}
    if not isinstance(content, dict) or content.get("type") not in ("Feature", "FeatureCollection"):
        raise InputError("this is not GeoJSON with features; export the marks again")
    return json.dumps(content, ensure_ascii=False).encode(), bool(content.get("crs"))


def _classes(
    columns: dict[str, Any], chosen: str | None, layer: str, count: int
) -> tuple[list[str], list[str]]:
    """Each shape's class, and a note on where that was found unless the user said."""
    keys = {folded(heading): heading for heading in columns}
    offered = ", ".join(repr(heading[:40]) for heading in list(columns)[:20])
    if chosen is not None and folded(chosen) not in keys:
        remedy = f"try {offered}" if offered else "add one"
        raise InputError(f"it has no column {chosen!r} to take classes from; {remedy}")
    # A GIS gives every layer an id. It holds classes only if the user has repeated some values.
    others = [key for key in keys if key not in ("id", "fid", "objectid")] or [
        key for key in keys if 1 < len(set(map(_name, columns[keys[key]].tolist())) - {""}) < count
    ]
    worded = [key for key in others if columns[keys[key]].dtype.kind == "O"]
    usual = [key for key in _CLASS_COLUMNS if key in keys][:1]
    candidates = [folded(chosen)] if chosen is not None else usual or worded or others
    if not candidates:
        return [layer] * count, [f"{layer!r} has no column of classes, and is one class."]
    if len(candidates) > 1:
        raise InputError(f"say which column has the classes with --classes; try {offered}")
    heading = keys[candidates[0]]
    is_guess = chosen is None and len(others) > 1
    names = [_name(value) for value in columns[heading].tolist()]
    return names, [f"The classes are those of {heading!r}. For another, give --classes."] * is_guess


def _name(value: Any) -> str:
    if isinstance(value, str) and value.startswith("{"):  # QuPath's classification
        value = json.loads(value)
    if isinstance(value, dict):
        value = value.get("name")
    if isinstance(value, int | float):
        return "" if np.isnan(value) else f"class {value:.12g}"
    return "" if value is None else str(value).strip()


def _in_pixels(shapes: Any, crs: str | None, has_crs: bool, grid: Grid) -> tuple[Any, list[str]]:
    import shapely

    places = shapely.get_coordinates(shapes)
    # GeoJSON that names no CRS should be in degrees, but many programs write it in their own.
    if not has_crs and (not grid.crs or (np.abs(places) > [360, 90]).any()):
        crs = None
    if not grid.is_placed:
        if crs:
            raise InputError(
                "the scene is not georeferenced, and these marks are; "
                "give them as (column, row) with no CRS, or as an image of labels"
            )
        # A GIS shows such an image below its x axis.
        flip = [1, -1 if (places[:, 1] <= 0).all() else 1]
        note = "The scene is not georeferenced, so the marks' x and y are its columns and rows."
        return shapely.transform(shapes, lambda points: points * flip), [note]
    notes = [] if crs and grid.crs else ["The marks are taken to be in the scene's coordinates."]
    # An edge that is straight in one projection is curved in another.
    low_x, low_y, high_x, high_y = shapely.bounds(shapes).T
    longest = np.nan_to_num(np.hypot(high_x - low_x, high_y - low_y) / 16)
    shapes = shapely.segmentize(shapes, np.where(longest > 0, longest, 1))
    # What has no place in the scene's projection is far outside it.
    moved = shapely.transform(shapes, lambda xy: np.nan_to_num(grid.pixels(xy, crs), nan=-1e9))
    return moved, notes


def _pixels(shape: Any, grid: Grid) -> NDArray[np.intp]:
    """The pixels that a shape marks. A polygon that holds no centre marks the one that it is in."""
    import shapely
    from rasterio import Affine
    from rasterio.features import rasterize

    height, width = grid.shape
    bounds = np.floor(np.clip(shape.bounds, -1, max(grid.shape))).astype(int)
    (left, top), (right, bottom) = (
        np.maximum(bounds[:2], 0),
        np.minimum(bounds[2:] + 1, (width, height)),
    )
    if left >= right or top >= bottom:
        return np.empty(0, np.intp)
    corner = Affine.translation(left, top) if left or top else Affine.translation(1e-9, 0)
    rows, cols = np.nonzero(rasterize([shape], (bottom - top, right - left), transform=corner))
    if rows.size:
        return np.asarray((rows + top) * width + cols + left)
    points = shapely.get_coordinates(shapely.point_on_surface(shape))
    cols, rows = points[grid.holds(points)].astype(np.intp).T
    return np.asarray(rows * width + cols)
