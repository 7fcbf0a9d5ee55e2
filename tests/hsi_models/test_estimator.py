import runpy
import sys

import numpy as np
import pytest

from hsi_models import InputError, estimator
from hsi_models.estimator import Unmixer
from hsi_models.scoring import score


def test_it_works_in_a_pipeline(truth):
    pytest.importorskip("sklearn")
    from sklearn.base import clone
    from sklearn.exceptions import NotFittedError
    from sklearn.linear_model import Ridge
    from sklearn.pipeline import make_pipeline

    pixels, target = truth.cube.reshape(-1, 30), truth.abundances[..., 0].ravel()
    pipeline = make_pipeline(Unmixer(2, config="hut-ep-iid"), Ridge(1e-3))
    pipeline = clone(pipeline.set_params(unmixer__n_components=3))
    with pytest.raises(NotFittedError):
        pipeline[0].transform(pixels)
    pipeline.fit(pixels[::2], target[::2])
    assert pipeline.score(pixels[1::2], target[1::2]) > 0.98
    assert score(truth, pipeline[0].components_).sad < 1
    assert len(pipeline[:1].get_feature_names_out()) == 3
    assert pipeline[0].transform(pixels[:1]).shape == (1, 3)


def test_it_keeps_the_grid_and_needs_no_scikit_learn(truth, monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.base", None)
    unmixer = runpy.run_path(estimator.__file__)["Unmixer"](3, config="hut-ep")
    assert not hasattr(unmixer, "get_params")
    with pytest.raises(InputError, match="call fit first"):
        unmixer.transform(truth.cube)
    restored = unmixer.inverse_transform(unmixer.fit_transform(truth.cube))
    assert restored.shape == truth.cube.shape
    assert np.linalg.norm(restored - truth.cube) < 0.03 * np.linalg.norm(truth.cube)
