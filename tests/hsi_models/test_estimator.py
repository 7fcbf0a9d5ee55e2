import runpy
import sys

import numpy as np
import pytest

from hsi_models import InputError, estimator
from hsi_models.estimator import Unmixer
from hsi_models.scoring import score

QUICK = {
    "extends": "hut-ep-iid",
    "schedule": {"max_iterations": 2},
    "application": {"start": "fsnmf"},
}
ONE_MATERIAL = "it sets n_components=1, and a mixture has at least two materials"
EXPECTED_FAILURES = dict.fromkeys(
    [
        "check_dont_overwrite_parameters",
        "check_fit2d_predict1d",
        "check_methods_sample_order_invariance",
        "check_methods_subset_invariance",
    ],
    ONE_MATERIAL,
)
quietly = pytest.mark.filterwarnings("ignore::UserWarning")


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


@quietly
def test_it_passes_scikit_learn_s_checks_but_for_the_declared_ones():
    checks = pytest.importorskip("sklearn.utils.estimator_checks")
    outcomes = checks.check_estimator(
        Unmixer(2, config=QUICK), expected_failed_checks=EXPECTED_FAILURES
    )
    failed = {one["check_name"]: one["exception"] for one in outcomes if one["status"] == "xfail"}
    assert failed.keys() == EXPECTED_FAILURES.keys()
    assert all("number of materials is 1" in str(error) for error in failed.values())

    class AlwaysTwo(Unmixer):
        n_components = property(lambda self: 2, lambda self, value: None)

    for name in EXPECTED_FAILURES:
        getattr(checks, name)("Unmixer", AlwaysTwo())


@quietly
@pytest.mark.parametrize(
    "name",
    [
        "check_dataframe_column_names_consistency",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform_pandas",
    ],
)
def test_it_passes_the_further_checks_on_names(name):
    pytest.importorskip("pandas")
    checks = pytest.importorskip("sklearn.utils.estimator_checks")
    getattr(checks, name)("Unmixer", Unmixer(2, config=QUICK))


@quietly
@pytest.mark.parametrize("with_sklearn", [True, False])
@pytest.mark.parametrize("label", [str, float, int])
def test_reordered_columns_are_refused(label, with_sklearn, truth, monkeypatch):
    pandas = pytest.importorskip("pandas")
    if not with_sklearn:
        monkeypatch.setattr(estimator, "validation", None)
    table = pandas.DataFrame(truth.cube[0], columns=[label(400 + band) for band in range(30)])
    unmixer = Unmixer(3, config=QUICK, random_state=np.random.RandomState(0)).fit(table)
    np.testing.assert_array_equal(unmixer.transform(table), unmixer.transform(truth.cube[0]))
    with pytest.raises(InputError, match="same order"):
        unmixer.transform(table[table.columns[::-1]])


def test_warnings_are_passed_on_and_a_mask_is_kept(truth):
    exceptions = pytest.importorskip("sklearn.exceptions")
    pixels = np.ma.array(truth.cube.reshape(-1, 30), copy=True)
    pixels[:, 4], pixels[0] = 0.5, np.ma.masked
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        unmixer = Unmixer(3, config=QUICK).fit(pixels)
    said = unmixer.result_.warnings + unmixer.caveats_
    assert unmixer.caveats_
    assert unmixer.residual_.shape == unmixer.result_.pixel_shape
    assert [str(one.message) for one in caught] == list(dict.fromkeys(said))
    assert "constant: 5" in str(caught[0].message)
    assert caught[1].category is exceptions.ConvergenceWarning
    with pytest.warns(UserWarning, match="fit badly"):
        abundances = unmixer.transform(pixels[:, ::-1] * 3)
    assert np.isnan(abundances).any(axis=1).nonzero()[0].tolist() == [0]
