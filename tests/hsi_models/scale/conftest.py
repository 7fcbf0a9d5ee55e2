import numpy as np
import pytest

from hsi_models.synthetic import smooth_scene


@pytest.fixture
def small_windows(monkeypatch):
    """Make a scene of a few thousand pixels take the path of a flight line."""
    monkeypatch.setattr("hsi_models.scale.tiling.LARGE_PIXELS", 2000)
    monkeypatch.setattr("hsi_models.scale.sample.SAMPLE_PIXELS", 1500)
    monkeypatch.setattr("hsi_models.scale.census.STRIP_PIXELS", 1200)
    monkeypatch.setattr("hsi_models.scale.streaming.WINDOW_PIXELS", 400)


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    """Drawing it takes longer than all else in these tests, and has tests of its own."""
    monkeypatch.setattr("hsi_models.results.report.page.write_report", lambda *arguments: None)


@pytest.fixture(scope="session")
def truth():
    return smooth_scene(3, 35.0, 1, shape=(60, 57), bands=40, sparse=True)


@pytest.fixture
def scene_file(truth, tmp_path):
    np.save(tmp_path / "scene.npy", truth.cube.astype(np.float32))
    return tmp_path / "scene.npy"


@pytest.fixture
def assert_identical():
    def check(one, other):
        maps = ("abundances", "abundance_std", "presence", "brightness", "misfit")
        for name in (*maps, "endmembers", "endmember_std", "noise_std"):
            np.testing.assert_array_equal(getattr(one, name), getattr(other, name), name)
        for name in ("model", "history", "order_scores", "warnings", "options", "names"):
            assert getattr(one, name) == getattr(other, name), name

    return check
