import json
import sys
from dataclasses import replace

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_array_equal
from rasterio.warp import transform as reproject

from hsi_models import InputError, Scene, read_scene
from hsi_models.io.marks import read_marks

pyogrio, shapely = pytest.importorskip("pyogrio"), pytest.importorskip("shapely")

GRID = rasterio.Affine(30, 0, 5e5, 0, -30, 41e5)
UTM = rasterio.CRS.from_epsg(32611).to_wkt()
# In (col, row). The third lies on no-data, the fourth outside, and the last holds no centre.
SHAPES = [
    ("roof", shapely.box(2, 3, 5, 5)),
    ("tree", shapely.Point(10.3, 20.8)),
    ("tree", shapely.Point(0.5, 0.5)),
    ("pond", shapely.box(40, 3, 45, 5)),
    ("tree", shapely.box(7.1, 7.1, 7.3, 7.3)),
]


@pytest.fixture
def scene(field):
    cube = field.cube.copy()
    cube[0, 0] = np.nan
    return Scene(data=cube, wavelengths=field.centres, crs=UTM, transform=GRID[:6])


def check(library, scene, field):
    known = library.for_scene(scene)
    assert list(known) == ["roof", "tree"]
    assert_array_equal(known["roof"], field.cube[3:5, 2:5].reshape(6, 40))
    assert_array_equal(known["tree"], field.cube[[7, 20], [7, 10]])
    said = " ".join(library.notes)
    assert "on no-data, left out: 1 (tree 1)" in said
    assert "so not known: pond" in said
    return said


def write(path, crs, **columns):
    def placed(pixels):
        return np.transpose(reproject(UTM, crs, *(GRID @ tuple(pixels.T))))

    names, shapes = zip(*SHAPES, strict=True)
    if path.suffix == ".shp":  # which holds one kind of geometry
        shapes = shapely.buffer(shapes, 0.01)
    columns = {"cover": names} | columns
    values = [np.array(cells, object) for cells in columns.values()]
    geometry = shapely.to_wkb(shapely.transform(shapes, placed))
    kind = "Polygon" if path.suffix == ".shp" else "Unknown"
    pyogrio.raw.write(path, geometry, values, list(columns), crs=crs, geometry_type=kind)
    return path


@pytest.mark.parametrize(
    ("name", "crs"), [("a.geojson", "EPSG:4326"), ("a.gpkg", "EPSG:3857"), ("a.shp", "EPSG:32610")]
)
def test_points_and_polygons_in_any_crs(tmp_path, scene, field, name, crs):
    path = write(tmp_path / name, crs)
    assert "shapes outside the scene, left out: 1 (pond 1)" in check(
        read_marks(path, scene), scene, field
    )


def test_a_scene_placed_by_control_points(tmp_path, scene, field):
    points = [(row, col, *(GRID @ (col, row)), 0) for row in (0, 9, 26) for col in (0, 22)]
    swath = replace(scene, transform=None, gcps=tuple(points))
    check(read_marks(write(tmp_path / "a.gpkg", "EPSG:4326"), swath), swath, field)


def test_the_column_of_classes(tmp_path, scene):
    path = write(tmp_path / "a.gpkg", "EPSG:4326", level=["built", *["natural"] * 4])
    assert set(read_marks(path, scene, classes="Level").names) == {"built", "natural"}
    with pytest.raises(InputError, match=r"no column 'kind'.*'cover', 'level'"):
        read_marks(path, scene, classes="kind")


def test_an_id_that_repeats_is_a_class(tmp_path, scene):
    points = shapely.to_wkb(
        shapely.points(np.transpose(GRID @ (np.arange(3) + 1.5, np.full(3, 1.5))))
    )
    for ids, names in (([4, 7, 4], ("class 4", "class 4", "class 7")), ([1, 2, 3], ("a",) * 3)):
        path = tmp_path / "a.shp"
        pyogrio.raw.write(path, points, [np.array(ids)], ["id"], crs=UTM, geometry_type="Point")
        assert read_marks(path, scene).names == names
    with pytest.raises(InputError, match=r"give GeoJSON.*\.shp"):
        read_marks(tmp_path / "a.dbf", scene)


def test_labels_counted_from_zero_get_a_note(scene):
    labels = np.full(scene.shape[:2], -1)
    labels[1, :2] = 0, 1
    assert "If 0 is a class" in read_marks(labels, scene).notes[0]
    assert read_marks(labels + 1, scene).notes == ()


def test_pixel_coordinates_on_a_scene_with_no_place(tmp_path, scene, field):
    features = [
        {"type": "Feature", "geometry": shape.__geo_interface__}
        | {"properties": {"objectType": "annotation", "classification": {"name": name}}}
        for name, shape in SHAPES
    ]
    (tmp_path / "a.json").write_text(json.dumps(features))
    slide = replace(scene, crs=None, transform=None)
    check(read_marks(tmp_path / "a.json", slide), slide, field)
    with pytest.raises(InputError, match="no mark lies on the scene's data"):
        read_marks(tmp_path / "a.json", scene)
    with pytest.raises(InputError, match="scene is not georeferenced"):
        read_marks(write(tmp_path / "a.gpkg", "EPSG:4326"), slide)


def test_a_label_image_on_a_larger_grid(tmp_path, scene, field):
    labels = np.zeros((30, 50), "u1")
    labels[3:5, 2:5], labels[[0, 7, 20], [0, 7, 10]], labels[3:5, 40:45] = 1, 2, 3
    grid = GRID @ rasterio.Affine.translation(-2, -1)
    with rasterio.open(tmp_path / "a.img", "w", "ENVI", 50, 30, 1, UTM, grid, "uint8") as file:
        file.write(np.roll(labels, (1, 2), (0, 1)), 1)
    with (tmp_path / "a.hdr").open("a") as file:
        file.write("class names = {Unclassified, roof, tree, pond}\n")
    said = check(read_marks(tmp_path / "a.img", scene), scene, field)
    assert "pixels outside the scene, left out: 10 (pond 10)" in said


def test_an_array_of_labels_under_a_window_and_a_mask(field):
    labels = np.zeros((26, 22), int)
    labels[:10, 5], labels[12, 3:9] = 7, 9
    scene = read_scene(field.cube, window="4:,:", mask=np.tile(np.arange(22) != 3, (26, 1)))
    library = read_marks(labels, scene, names={7: "road"}, most=5)
    assert library.names == ("road",) * 5 + ("class 9",) * 5
    assert_array_equal(library.spectra[5:], field.cube[12, 4:9])
    assert [note.rpartition("(")[2] for note in library.notes] == [
        "road 4).",
        "class 9 1).",
        "road 6).",
    ]


def test_the_missing_extra_is_named(tmp_path, scene, monkeypatch):
    path = write(tmp_path / "a.gpkg", "EPSG:4326")
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(InputError, match=r"turbograph-hsi\[vectors\]"):
        read_marks(path, scene)
