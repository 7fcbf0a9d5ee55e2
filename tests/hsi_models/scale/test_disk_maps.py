import numpy as np
import pytest

from hsi_models import unmix


def test_tiled_maps_and_their_views_pass_through_joblib(truth, tmp_path):
    joblib = pytest.importorskip("joblib")
    from joblib.externals.loky import get_reusable_executor

    config = {"extends": "hut-ep-iid", "schedule": {"max_iterations": 3}}
    result = unmix(truth.cube, 3, config, tiled=True)
    maps = result.abundances
    views = [maps, maps[3:9], maps[..., 1], np.asarray(maps), maps.reshape(-1, 3), maps.T]
    try:
        # The larger ones go through joblib's own memory maps.
        back = joblib.Parallel(2, max_nbytes=5000)(joblib.delayed(np.array)(v) for v in views)
    finally:
        get_reusable_executor(reuse=True).shutdown()
    for copy, view in zip(back, views, strict=True):
        np.testing.assert_array_equal(copy, view)
    joblib.dump(result, tmp_path / "result")
    np.testing.assert_array_equal(joblib.load(tmp_path / "result").abundances, maps)
    assert joblib.hash(maps) != joblib.hash(result.presence)
