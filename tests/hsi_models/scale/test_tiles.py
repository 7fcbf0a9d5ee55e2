import gc
import pickle
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsi_models import InputError, Scene, load_result, unmix
from hsi_models.inference.pixels import interpolated
from hsi_models.pipeline.applying import apply_model
from hsi_models.results.blocks import row_blocks
from hsi_models.results.record import MAPS
from hsi_models.scale.census import checksum
from hsi_models.scale.disk_maps import map_files
from hsi_models.scale.streaming import windows_of
from hsi_models.scale.windows import Window
from hsi_models.scoring import match, rmse, score
from hsi_models.synthetic import Truth, smooth_scene


@given(st.integers(1, 300), st.integers(1, 300), st.integers(30, 5000), st.integers(1, 32))
def test_windows_cover_a_scene_once_and_keep_within_their_area(rows, cols, area, aspect):
    covered = np.zeros((rows, cols), int)
    for window in Window(0, rows, 0, cols).split(area, aspect):
        covered[window.slices] += 1
        assert 0 < np.prod(window.shape) <= area
    assert (covered == 1).all()


@given(st.integers(0, 10**6), st.integers(2, 12))
def test_gaps_are_filled_as_numpy_interpolates(seed, bands):
    rng = np.random.default_rng(seed)
    spectra, positions = rng.normal(size=(9, bands)), np.cumsum(rng.uniform(1, 3, bands))
    missing = rng.random(spectra.shape) < 0.5
    missing[range(9), rng.integers(bands, size=9)] = False
    expected = [
        np.interp(positions, positions[~gaps], row[~gaps])
        for row, gaps in zip(spectra, missing, strict=True)
    ]
    filled = interpolated(np.where(missing, np.nan, spectra), positions)
    np.testing.assert_allclose(filled, expected, atol=1e-12)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_checksum_sees_one_bit_and_any_reordering(dtype):
    values = np.random.default_rng(0).random((4, 5, 6)).astype(dtype)
    nudged = values.copy()
    nudged[2, 3, 4] = np.nextafter(nudged[2, 3, 4], dtype(2))
    versions = [values, nudged, values[::-1], values[:, ::-1], values[..., ::-1]]
    assert len({checksum(version) for version in versions}) == len(versions)
    assert checksum(values) == checksum(values.copy())


@pytest.mark.usefixtures("small_windows")
class TestTiled:
    @pytest.mark.parametrize("config", ["default", "hut-ep"])
    def test_it_starts_by_itself_and_agrees_with_the_run_in_memory(self, truth, config):
        tiled, whole = unmix(truth.cube, 3, config), unmix(truth.cube, 3, config, tiled=False)
        assert (tiled.options["tiled"], whole.options["tiled"]) == (True, False)
        order = match(whole.endmembers, tiled.endmembers)
        assert rmse(whole.abundances, tiled.abundances[..., order]) < 0.005
        np.testing.assert_allclose(tiled.abundances.sum(axis=-1), 1, atol=1e-6)

    @pytest.mark.parametrize("config", ["default", "hut-ep-iid"])
    def test_windows_give_the_maps_of_the_whole(self, truth, config):
        cube = truth.cube[:40, :40]
        result = unmix(cube, 3, config)
        tiled, whole = (apply_model(result, cube, tiled=tiled) for tiled in (True, False))
        for name in MAPS:
            np.testing.assert_allclose(getattr(tiled, name), getattr(whole, name), atol=0.02)
        np.testing.assert_allclose(tiled.abundances, whole.abundances, atol=1e-3)

    def test_the_halo_removes_the_seams(self, monkeypatch):
        cube = smooth_scene(3, 22.0, 2, shape=(40, 40), bands=40, sparse=True).cube
        result = unmix(cube, 3, "hut-ep")
        whole = result.apply(cube).presence
        edges = np.ones((40, 40), bool)
        for window in windows_of(Scene(data=cube)):
            edges[window.slices][1:-1, 1:-1] = False

        def seams():  # Not squared: a pixel or two have two fixed points, whatever the halo.
            return np.abs(whole - apply_model(result, cube, tiled=True).presence)[edges].mean()

        with_halo = seams()
        monkeypatch.setattr("hsi_models.scale.streaming.HALO", 0)
        assert with_halo < 0.1 * seams()

    def test_the_number_of_threads_changes_nothing(self, truth, monkeypatch, assert_identical):
        results = []
        for threads in (1, 3):
            monkeypatch.setattr("hsi_models.scale.workers.thread_count", lambda n=threads: n)
            results.append(unmix(truth.cube))
        assert_identical(*results)

    @pytest.mark.parametrize("shape", [(-1,), (-1, 1), (1, -1), (3, -1)])
    def test_tables_and_narrow_scenes(self, truth, shape):
        cube, maps = truth.cube.reshape(*shape, 40), truth.abundances.reshape(*shape, 3)
        result = unmix(cube, 3)
        assert result.options["tiled"]
        assert result.misfit.shape == cube.shape[:-1]
        found = score(Truth(cube, truth.endmembers, maps), result.endmembers, result.abundances)
        assert found.rmse < 0.015

    @pytest.mark.parametrize("kept", ["corner", "scattered"])
    def test_a_scene_that_is_mostly_no_data(self, truth, kept):
        cube = np.full((120, 114, 40), np.nan)
        place = np.s_[60:, :57] if kept == "corner" else np.s_[::2, ::2]
        cube[place] = truth.cube
        cube[100, 4, 7] = np.nan
        result = unmix(cube, 3)
        assert np.array_equal(np.isfinite(result.misfit), np.isfinite(cube[..., 0]))
        assert score(truth, result.endmembers, result.abundances[place]).rmse < 0.015

    @pytest.mark.filterwarnings("error")
    @pytest.mark.parametrize("unit", [np.float32(1e-30), np.float64(1e200)])
    def test_units_and_a_lack_of_noise_do_no_harm(self, truth, unit):
        result = unmix((unit * truth.abundances @ truth.endmembers).astype(unit.dtype), 3)
        assert score(truth, result.endmembers / unit, result.abundances).rmse < 0.005

    def test_apply_tiles_too_and_warns_of_other_units(self, truth):
        result = unmix(truth.cube[:40, :40], 3, "hut-ep")
        assert "tiled" not in result.options
        applied = result.apply(truth.cube)
        assert isinstance(applied.abundances, np.memmap)
        assert score(truth, applied.endmembers, applied.abundances).rmse < 0.015
        assert not applied.warnings
        assert "fit badly" in result.apply(3 * truth.cube).warnings[0]

    def test_a_plain_numpy_prior_works_on_tiles(self, truth, monkeypatch):
        monkeypatch.syspath_prepend(Path(__file__).parent)
        result = unmix(truth.cube, 3, Path(__file__).with_name("numpy_prior.toml"))
        assert result.options["tiled"]
        assert result.model["subgraphs"]["amplitude"]["slab"]["type"] == "numpy_prior:Bell"
        assert score(truth, result.endmembers, result.abundances).rmse < 0.015

    def test_maps_are_arrays_that_need_no_file(self, truth, tmp_path, monkeypatch):
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
        result = unmix(truth.cube, 3, "hut-ep")
        assert not list(tmp_path.iterdir())
        expected = np.array(result.abundances)
        saved = load_result(result.save(tmp_path / "out", formats=["envi", "matlab"]))
        np.testing.assert_array_equal(saved.abundances, expected)
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).abundances, expected)
        assert type(result.abundances * 2) is np.ndarray
        assert isinstance(result.abundances.max(), np.float32)
        result.abundances[0, 0] = expected[0, 0] = 7.0
        rows = result.abundances[:5]
        del result
        gc.collect()
        np.testing.assert_array_equal(rows, expected[:5])

    def test_a_full_disk_is_found_before_mapping(self, truth, monkeypatch):
        usage = shutil.disk_usage(".")._replace(free=1000)
        monkeypatch.setattr(shutil, "disk_usage", lambda place: usage)
        with pytest.raises(OSError, match="make room"):
            unmix(truth.cube, 3, "hut-ep")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tiled": "yes"}, "give True, False"),
        ({"checkpoint": True}, "path of a folder"),
        ({"client": object()}, "checkpoint="),
        ({"client": object(), "tiled": False}, "works on tiles"),
    ],
)
def test_options_that_make_no_sense_are_refused(truth, options, words):
    with pytest.raises(InputError, match=words):
        unmix(truth.cube, 3, **options)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_walking_a_map_does_not_keep_it_in_memory():
    def resident():
        return 4096 * int(Path("/proc/self/statm").read_text().split()[1])

    strip = dict.fromkeys(MAPS[:3], np.ones((100, 1000, 8), np.float32))
    strip |= dict.fromkeys(MAPS[3:], np.ones((100, 1000), np.float32))
    with map_files((1500, 1000), 8, None) as files:
        for top in range(0, 1500, 100):
            files.put(Window(top, top + 100, 0, 1000), strip)
        values = files.arrays()["abundances"]
    before = resident()
    assert sum(block.sum() for _, block in row_blocks(values, 1000)) == values.size
    assert resident() - before < values.nbytes / 3
