import pickle

import h5py
import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal

from hsi_models import InputError, read_scene, unmix
from hsi_models.io.products import lookup
from hsi_models.scenes.screening import screen

ROWS, COLS = np.mgrid[:26, :22]
LATITUDE, LONGITUDE = 48 - 0.01 * ROWS, 11 + 0.02 * COLS
UTM = (30, 0, 6e5, 0, -30, 53e5)


def check(scene, field, cube=None, bands=slice(None), atol=1e-4):
    cube = (field.cube if cube is None else cube)[..., bands]
    assert_allclose(scene.data, cube, atol=atol)
    assert_allclose(scene.wavelengths, field.centres[bands])
    parcel = pickle.dumps(scene.data)
    assert len(parcel) < 4000
    assert_allclose(pickle.loads(parcel)[3:9, 5:20], cube[3:9, 5:20], atol=atol)
    return scene


def epsg(scene):
    return rasterio.CRS.from_wkt(scene.crs).to_epsg()


def check_swath(scene):
    row, col, east, north, _ = np.transpose(scene.gcps)
    assert_allclose([east, north], [11 + 0.02 * (col - 0.5), 48 - 0.01 * (row - 0.5)])
    assert (row.max(), col.max(), epsg(scene), scene.transform) == (25.5, 21.5, 4326, None)


def write_prisma(path, field, level):
    with h5py.File(path, "w") as file:
        swath = file.create_group(f"HDFEOS/SWATHS/PRS_{level}_HCO")
        for name, bands, top in (("Vnir", np.s_[14::-1], 0.8), ("Swir", np.s_[:14:-1], 0.9)):
            if level == "L1":
                file.attrs.update(
                    {f"ScaleFactor_{name}": 65535 / (top + 0.1), f"Offset_{name}": 0.1}
                )
            else:
                file.attrs.update({f"L2Scale{name}Min": -0.1, f"L2Scale{name}Max": top})
            counts = np.rint((field.cube[..., bands] + 0.1) / (top + 0.1) * 65535).astype("u2")
            counts = np.pad(counts.transpose(0, 2, 1), ((0, 0), (2, 0), (0, 0)))
            swath[f"Data Fields/{name.upper()}_Cube"] = counts
            swath[f"Data Fields/{name.upper()}_PIXEL_L2_ERR_MATRIX"] = counts * 0
            file.attrs[f"List_Cw_{name}"] = np.r_[0, 0, field.centres[bands]]
            file.attrs[f"List_Fwhm_{name}"] = np.r_[0, 0, field.widths[bands]]
        suffix = "_VNIR" if level == "L1" else ""
        swath[f"Geolocation Fields/Latitude{suffix}"] = LATITUDE
        swath[f"Geolocation Fields/Longitude{suffix}"] = LONGITUDE
        for corner, row, col in (("UL", 0.5, 0.5), ("LR", 25.5, 21.5)):
            file.attrs[f"Product_{corner}corner_easting"] = 6e5 + 30 * col
            file.attrs[f"Product_{corner}corner_northing"] = 53e5 - 30 * row
        file.attrs["Epsg_Code"] = 32632
    return path


@pytest.mark.parametrize("level", ["L1", "L2C", "L2D"])
def test_prisma(tmp_path, field, level):
    path = write_prisma(tmp_path / "a.he5", field, level)
    scene = check(read_scene(path), field)
    assert_array_equal(scene.fwhm, field.widths)
    assert scene.notes == ()
    if level == "L2D":
        assert (epsg(scene), scene.transform) == (32632, UTM)
    else:
        check_swath(scene)
    check(read_scene(path, variable="SWIR_Cube"), field, bands=np.s_[15:])


def test_a_band_axis_reads_a_product_as_stored(tmp_path, field):
    path = write_prisma(tmp_path / "a.he5", field, "L2D")
    scene = read_scene(path, variable="VNIR_Cube", band_axis=1)
    assert (scene.shape, scene.data.gain) == ((26, 22, 17), None)
    assert "without the PRISMA driver" in scene.notes[-1]
    with h5py.File(path, "a") as file:
        del file.attrs["L2ScaleSwirMax"]
    with pytest.raises(InputError, match=r"^a\.he5: it lacks the attribute L2ScaleSwirMax"):
        read_scene(path)


@pytest.mark.parametrize("kind", ["SWATHS", "GRIDS"])
def test_tanager(tmp_path, field, kind):
    good, cube = field.centres != 1400, field.cube.copy()
    with h5py.File(tmp_path / "a.h5", "w") as file:
        group = file.create_group(f"HDFEOS/{kind}/HYP")
        for name in ("surface_reflectance", "surface_reflectance_uncertainty"):
            group[f"Data Fields/{name}"] = cube.transpose(2, 0, 1) / (1 + ("unc" in name))
            lists = {"wavelengths": field.centres, "fwhm": field.widths, "good_wavelengths": good}
            group[f"Data Fields/{name}"].attrs.update(lists)
        group["Data Fields/nodata_pixels"] = (COLS < 7).astype("u1")
        group["Geolocation Fields/Latitude"] = LATITUDE
        group["Geolocation Fields/Longitude"] = LONGITUDE
        file["HDFEOS INFORMATION/StructMetadata.0"] = np.bytes_(
            "GROUP=GRID_1\n\tUpperLeftPointMtrs=(600000.00,5300000.00)\n"
            "\tLowerRightMtrs=(600660.00,5299220.00)\n\tZoneCode=-33\n"
        )
    cube[:, :7] = np.nan
    scene = check(read_scene(tmp_path / "a.h5"), field, cube)
    assert_array_equal([scene.fwhm, scene.good_bands], [field.widths, good])
    if kind == "GRIDS":
        assert (epsg(scene), scene.transform) == (32733, UTM)
    else:
        check_swath(scene)
    cube[:4] = np.nan
    assert_array_equal(
        read_scene(tmp_path / "a.h5", mask=ROWS > 3, window="2:,5:").data, cube[2:, 5:]
    )


def test_neon(tmp_path, field):
    stored = np.where(COLS[..., None] < 3, -9999, np.rint(field.cube * 1e4)).astype("i2")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        group = file.create_group("HARV/Reflectance")
        group.attrs.update(
            Band_Window_1_Nanometers=[1340, 1445], Band_Window_2_Nanometers=[1790, 1955]
        )
        group["Reflectance_Data"] = stored
        group["Reflectance_Data"].attrs.update(Scale_Factor=[1e4], Data_Ignore_Value=[-9999.0])
        group["Metadata/Ancillary_Imagery/Weather_Quality_Indicator"] = stored[..., :3]
        group["Metadata/Spectral_Data/Wavelength"] = field.centres
        group["Metadata/Spectral_Data/FWHM"] = field.widths
        group["Metadata/Coordinate_System/EPSG Code"] = "32618"
        group["Metadata/Coordinate_System/Map_Info"] = (
            "UTM,  1.000,  1.000,  726000.00,  4700000.0,  1.0000000e+000,  1.0000000e+000,  18,  "
            "North,  WGS-84,  units=Meters, 0"
        )
    scene = check(read_scene(tmp_path / "a.h5"), field, np.where(stored < 0, np.nan, field.cube))
    assert_array_equal(scene.fwhm, field.widths)
    assert field.centres[~scene.good_bands].tolist() == [1350, 1400, 1800, 1850, 1900, 1950]
    assert (epsg(scene), scene.transform) == (32618, (1, 0, 726000, 0, -1, 47e5))
    assert scene.notes == ()


def test_pace_level_2(tmp_path, field):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        for name in ("Rrs", "Rrs_unc"):
            file[f"geophysical_data/{name}"] = np.rint((field.cube - 0.3) / 2e-5).astype("i2")
            file[f"geophysical_data/{name}"].attrs.update(scale_factor=2e-5, add_offset=0.3)
        for name, values in (
            ("wavelength", np.arange(315, 900, 9)),
            ("wavelength_3d", field.centres),
        ):
            file[f"sensor_band_parameters/{name}"] = values
            file[f"sensor_band_parameters/{name}"].attrs["units"] = "nm"
        file["navigation_data/latitude"], file["navigation_data/longitude"] = LATITUDE, LONGITUDE
    scene = check(read_scene(tmp_path / "a.nc"), field)
    check_swath(scene)
    assert scene.notes == ()
    with h5py.File(tmp_path / "a.nc", "a") as file:
        file["navigation_data/longitude"][...] = (LONGITUDE + 168.8 + 180) % 360 - 180
        file["navigation_data/latitude"][0] = -999
    row, _, east, *_ = np.transpose(read_scene(tmp_path / "a.nc").gcps)
    assert_allclose([row.min(), east.min(), east.max()], [1.5, 179.8, 180.22])


def test_pace_level_1(tmp_path, field):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        for name, bands in {
            "blue": np.r_[:9, 10],
            "red": np.r_[9, 11:30],
            "SWIR": np.r_[30:40],
        }.items():
            file[f"observation_data/rhot_{name}"] = field.cube[..., bands].transpose(2, 0, 1)
            file[f"sensor_band_parameters/{name}_wavelength"] = field.centres[bands]
        file["geolocation_data/latitude"], file["geolocation_data/longitude"] = LATITUDE, LONGITUDE
    check_swath(check(read_scene(tmp_path / "a.nc"), field))


def test_emit_is_put_on_its_map(tmp_path, field, monkeypatch, no_report):
    monkeypatch.setattr(lookup, "_SIDE", 8)

    def on_map(swath, fill):
        edges = [(2, 1), (9, 0), *[(0, 0)] * (swath.ndim - 2)]
        return np.pad(np.rot90(swath), edges, constant_values=fill)

    transform = (0.0005, 0, 11, 0, -0.0005, 48)
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file["reflectance"] = field.cube
        file["sensor_band_parameters/wavelengths"] = field.centres
        file["sensor_band_parameters/fwhm"] = field.widths
        file["location/glt_y"], file["location/glt_x"] = on_map(ROWS + 1, 0), on_map(COLS + 1, 0)
        file.attrs["geotransform"] = rasterio.Affine(*transform).to_gdal()
        file.attrs["spatial_ref"] = rasterio.CRS.from_epsg(4326).to_wkt()
    scene = check(read_scene(tmp_path / "a.nc"), field, on_map(field.cube, np.nan))
    assert_array_equal(scene.fwhm, field.widths)
    with rasterio.open(unmix(scene, 3).save(tmp_path / "out") / "abundances.tif") as file:
        assert (file.crs.to_epsg(), file.transform[:6]) == (4326, transform)
        maps = file.read().transpose(1, 2, 0)
    truth = on_map(field.fractions, np.nan)
    assert_array_equal(np.isnan(maps), np.isnan(truth))
    assert np.nanmean(np.abs(np.sort(maps) - np.sort(truth))) < 0.01

    masked = read_scene(tmp_path / "a.nc", mask=ROWS > 4, window="1:,3:")
    assert_array_equal(~np.isnan(masked.data[..., 0]), on_map(ROWS > 4, False)[1:, 3:])
    with h5py.File(tmp_path / "a.nc", "a") as file:
        file["location/glt_x"][5, 20] = 23
    with pytest.raises(InputError, match="outside the swath"):
        read_scene(tmp_path / "a.nc").data[:]


def write_delivery(folder, field, sensor, images):
    band, width, gain, offset, suffix = {
        "ENMAP01": ("bandID", "FWHMOfBand", "GainOfBand", "OffsetOfBand", "XML"),
        "DESIS": ("band", "wavelengthWidthOfBand", "gainOfBand", "offsetOfBand", "xml"),
    }[sensor]
    gains = np.linspace(1e-4, 2e-4, 40)
    stored = np.rint((field.cube - 0.05) / gains).astype("i2")
    stored[0] = -32768
    for name, bands in images.items():
        layers = stored[..., bands].transpose(2, 0, 1)
        place = {"dtype": "int16", "crs": "EPSG:32632", "transform": rasterio.Affine(*UTM)}
        driver = "ENVI" if name.endswith("BSQ") else "GTiff"
        with rasterio.open(
            folder / f"{sensor}-{name}", "w", driver, 22, 26, len(layers), **place
        ) as f:
            f.write(layers)
    listed = "".join(
        f"<{band}><wavelengthCenterOfBand>{c}</wavelengthCenterOfBand><{width}>{w}</{width}>"
        f"<{gain}>{g}</{gain}><{offset}>0.05</{offset}></{band}>"
        for c, w, g in zip(field.centres, field.widths, gains, strict=True)
    )
    path = folder / f"{sensor}-METADATA.{suffix}"
    path.write_text(
        "<level_X><specific><backgroundValue>-32768</backgroundValue>"
        f"<bandCharacterisation>{listed}</bandCharacterisation></specific>"
        f"<product><bandStatistics><{band}/></bandStatistics></product></level_X>"
    )
    return path, np.where(stored == -32768, np.nan, field.cube)


@pytest.mark.parametrize(
    ("sensor", "image"),
    [
        ("ENMAP01", "SPECTRAL_IMAGE_COG.TIF"),
        ("ENMAP01", "SPECTRAL_IMAGE.BSQ"),
        ("DESIS", "SPECTRAL_IMAGE.tif"),
    ],
)
def test_enmap_and_desis(tmp_path, field, sensor, image):
    metadata, cube = write_delivery(tmp_path, field, sensor, {image: slice(None)})
    image = tmp_path / f"{sensor}-{image}"
    for path in (image, metadata, tmp_path):
        scene = check(read_scene(path), field, cube, atol=2e-4)
        assert_array_equal(scene.fwhm, field.widths)
        assert (epsg(scene), scene.transform, scene.notes + screen(scene).notes) == (32632, UTM, ())
    metadata.write_text("<level_X>")
    with pytest.raises(InputError, match="is damaged"):
        read_scene(image)
    metadata.unlink()
    assert "is not beside the image" in read_scene(image).notes[0]


def test_enmap_level_1b_has_an_image_for_each_detector(tmp_path, field):
    images = {"SPECTRAL_IMAGE_VNIR.TIF": np.s_[:12], "SPECTRAL_IMAGE_SWIR.TIF": np.s_[12:]}
    metadata, cube = write_delivery(tmp_path, field, "ENMAP01", images)
    for name, bands in images.items():
        check(read_scene(tmp_path / f"ENMAP01-{name}"), field, cube, bands, atol=2e-4)
    with pytest.raises(InputError, match="give the path of one of them"):
        read_scene(metadata)


def test_prisma_s_error_matrices_are_applied(tmp_path, field):
    path = write_prisma(tmp_path / "a.he5", field, "L2D")
    with h5py.File(path, "r+") as file:
        file["HDFEOS/SWATHS/PRS_L2D_HCO/Data Fields/VNIR_PIXEL_L2_ERR_MATRIX"][4, 2, 7] = 3
    assert np.argwhere(np.isnan(read_scene(path).data[:])).tolist() == [[4, 7, 14]]
    check(read_scene(path, keep_flagged=True), field)


def test_enmap_s_defects_are_applied_and_its_clouds_are_named(tmp_path, field):
    path, expected = write_delivery(
        tmp_path, field, "ENMAP01", {"SPECTRAL_IMAGE.GEOTIFF": np.s_[:]}
    )
    flags = np.zeros((40, 26, 22), "u1")
    flags[5, 3, 2], expected[3, 2, 5] = 1, np.nan
    for name, layers in (("PIXELMASK", flags), ("QUALITY_CLOUD", flags[:1])):
        place = {"dtype": "uint8", "transform": rasterio.Affine(*UTM)}
        layer = tmp_path / f"ENMAP01-QL_{name}.TIF"
        with rasterio.open(layer, "w", "GTiff", 22, 26, len(layers), **place) as file:
            file.write(layers)
    scene = read_scene(path)
    assert_allclose(scene.data[:], expected, atol=2e-4)
    assert "not applied (QL_QUALITY_CLOUD)" in scene.notes[0]


def test_pace_s_flags_are_named(tmp_path, field):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file["geophysical_data/Rrs"] = field.cube
        file["geophysical_data/l2_flags"] = np.zeros((26, 22), "i4")
    assert "not applied (l2_flags)" in read_scene(tmp_path / "a.nc").notes[0]
