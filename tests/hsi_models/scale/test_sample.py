import numpy as np
import pytest

from hsi_models import Scene, read_scene, unmix
from hsi_models.experiments.bench.generated import GeneratedScene
from hsi_models.scale.census import Census
from hsi_models.scale.sample import draw_sample
from hsi_models.scale.windows import Reader
from hsi_models.scale.workers import on_threads
from hsi_models.scenes.screening import screen
from hsi_models.scoring import score
from hsi_models.synthetic import Truth, mineral_spectra, smooth_scene


def sampled_places(cube, seed=0):
    """The sample, and the flat index in the scene of each of its pixels."""
    scene = Scene(data=cube)
    reader = Reader(scene, screen(scene))
    with on_threads(lambda *stage: None) as workers:
        sample = draw_sample(reader, Census.of(reader, workers), workers, seed, remove_mean=False)
    keys = cube.reshape(-1, cube.shape[-1])[:, 0] / sample.units.scale
    order = np.argsort(keys)
    return sample, order[np.searchsorted(keys[order], sample.spectra[:, 0])]


@pytest.fixture(scope="module")
def common():
    return smooth_scene(4, 30.0, 0, shape=(300, 300), bands=40, sparse=True).cube


@pytest.fixture(autouse=True)
def small_sample(monkeypatch):
    monkeypatch.setattr("hsi_models.scale.sample.SAMPLE_PIXELS", 6000)


def test_the_sample_is_bounded_and_spread_and_keeps_only_true_neighbours(common):
    sample, places = sampled_places(common)
    assert 5700 < len(places) == len(set(places)) < 6300
    rows, cols = np.divmod(places, 300)
    assert np.histogram2d(rows, cols, 2, [[0, 300]] * 2)[0].min() > 0.1 * len(places)
    on_grid = np.full(sample.grid.shape, np.nan)
    on_grid[sample.grid] = places
    for axis, step in enumerate((300, 1)):
        steps = np.diff(on_grid, axis=axis)
        assert set(steps[np.isfinite(steps)]) == {step}


@pytest.mark.parametrize("where", ["patch", "scattered"])
def test_a_rare_material_is_boosted_and_more_numerous_outliers_are_not(common, where):
    rng, cube = np.random.default_rng(3), common.copy()
    rare = rng.random((300, 300)) < (0.001 if where == "scattered" else 0)
    rare[200:209, 50:60] |= where == "patch"
    outliers = (rng.random((300, 300)) < 0.004) & ~rare
    cube[rare] = 0.1 * cube[rare] + 0.9 * mineral_spectra(1, 40, 99)
    cube[outliers] += rng.normal(0, 0.3, (outliers.sum(), 40))
    _, places = sampled_places(cube)
    assert 0.01 < rare.ravel()[places].mean() < 0.04
    assert outliers.ravel()[places].mean() < 0.008


@pytest.mark.parametrize("where", ["patch", "scattered"])
def test_a_material_in_a_thousandth_of_the_pixels_is_found(where, tmp_path):
    made = GeneratedScene(rows=180, cols=180, bands=50, materials=4, seed=5, rare=where)
    maps = np.concatenate([block for _, block in made.abundances()])
    holds = maps[..., -1] > 0
    assert 0.0006 < holds.mean() < 0.0014
    result = unmix(read_scene(made.write(tmp_path / "scene.hdr")), 4, tiled=True)
    found = score(Truth(None, made.endmembers, maps), result.endmembers, result.abundances)
    assert found.angles[-1] < 1.0
    assert np.array_equal(result.abundances[..., found.order[-1]] > 0.5, holds)
