from dataclasses import fields

import numpy as np
import pytest
from rasterio.crs import CRS

from hsi_models import Result
from hsi_models.synthetic import smooth_scene


def build_result(shape=(5, 7), dtype=np.float32, **changes):
    """Three materials and twelve bands, with a no-data pixel and an excluded band.

    Made without random numbers, whose streams may change, as the stored folder holds this result.
    """

    def ramp(*size, prime):
        return ((np.arange(np.prod(size)) * prime) % 101 + 1).reshape(size) / 103

    weights = ramp(*shape, 3, prime=37)
    maps = {
        "abundances": weights / weights.sum(axis=-1, keepdims=True),
        "abundance_std": ramp(*shape, 3, prime=41) / 20,
        "presence": ramp(*shape, 3, prime=43),
        "brightness": 0.5 + ramp(*shape, prime=47),
        "misfit": 3 * ramp(*shape, prime=53),
        "residual": ramp(*shape, prime=67) / 4,
    }
    spectra = {
        "endmembers": ramp(3, 12, prime=59),
        "endmember_std": ramp(3, 12, prime=61) / 50,
        "noise_std": ramp(12, prime=67) / 100,
    }
    for values in maps.values():
        values[(1,) * len(shape)] = np.nan
    for values in spectra.values():
        values[..., 4] = np.nan
    others = {
        "converged": True,
        "names": ("calcite", "=1+1", "forêt, dense"),
        "wavelengths": 400 + 100.1 * np.arange(12),
        "crs": CRS.from_epsg(32611).to_wkt() if len(shape) == 2 else None,
        "transform": (30.0, 0.0, 5e5, 0.0, -30.0, 4e6) if len(shape) == 2 else None,
        "warnings": ("band 5 is constant, and was left out",),
        "history": ({"iteration": 1, "change": np.inf}, {"iteration": 2, "change": 1e-5}),
        "order_scores": {2: -np.inf, 3: 12.5, 4: 11.0},
        "config": {"format_version": 1, "engine": {"tolerance": 1e-4}},
        "seed": 7,
        "options": {"n_materials": None, "max_materials": 4},
        "source": {"path": "flight.hdr"},
        "model": {"noise": [0.1, np.nan, None], "label": "nan"},
    }
    maps = {name: values.astype(dtype) for name, values in maps.items()}
    return Result(**(maps | spectra | others | changes))


@pytest.fixture(scope="session")
def make_result():
    return build_result


@pytest.fixture(scope="session")
def assert_same():
    def check(found, expected, skip=()):
        for name in {field.name for field in fields(Result)} - set(skip):
            first, second = getattr(found, name), getattr(expected, name)
            assert type(first) is type(second), name
            if isinstance(second, np.ndarray):
                np.testing.assert_array_equal(first, second, name, strict=True)
            else:
                np.testing.assert_equal(first, second, name)

    return check


@pytest.fixture
def no_report(monkeypatch):
    """Skip the drawing, which is most of the time that saving a small result takes."""
    monkeypatch.setattr("hsi_models.results.report.page.write_report", lambda *_: None)


class RowsOnly:
    """The least that a disk-backed map offers. It remembers the most rows asked for at once."""

    def __init__(self, values):
        self._values, self.shape, self.most_rows = values, values.shape, 0

    def __getitem__(self, rows):
        assert isinstance(rows, slice)
        assert rows.step is None
        self.most_rows = max(self.most_rows, len(self._values[rows]))
        return self._values[rows]


@pytest.fixture
def rows_only():
    return RowsOnly


@pytest.fixture(scope="session")
def truth():
    return smooth_scene(3, 35.0, 0, shape=(16, 20), bands=30, sparse=True)
