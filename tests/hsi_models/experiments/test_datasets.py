import numpy as np
import pytest
from scipy.io import savemat
from scipy.optimize import nnls

from hsi_models import InputError
from hsi_models.experiments import datasets
from hsi_models.scoring import score, spectral_angles


def test_reference_pixels_run_down_the_columns(tmp_path):
    path = tmp_path / "reference.mat"
    savemat(path, {"M": np.ones((5, 2)), "A": np.arange(12).reshape(2, 6)})
    reference = datasets.read_reference(path, (2, 3))
    assert reference.endmembers.shape == (2, 5)
    assert reference.abundances[..., 0].tolist() == [[0, 2, 4], [1, 3, 5]]
    assert datasets.read_reference(path).abundances[:, 1].tolist() == [6, 7, 8, 9, 10, 11]
    with pytest.raises(InputError, match="9 pixels"):
        datasets.read_reference(path, (3, 3))


def test_a_file_that_is_no_reference_is_refused(tmp_path):
    path = tmp_path / "reference.mat"
    with pytest.raises(InputError, match="not a file"):
        datasets.read_reference(path)
    path.write_text("words")
    with pytest.raises(InputError, match="not a readable MATLAB file"):
        datasets.read_reference(path)
    savemat(path, {"V": np.eye(2)})
    with pytest.raises(InputError, match="no variable M, only V"):
        datasets.read_reference(path)
    savemat(path, {"M": "words"})
    with pytest.raises(InputError, match="not a matrix"):
        datasets.read_reference(path)


def test_a_missing_file_is_named_with_its_publisher(tmp_path, monkeypatch):
    monkeypatch.setenv("HSI_DATA_DIR", str(tmp_path))
    with pytest.raises(InputError, match=r"samson_1\.mat .* Zhu.* HSI_DATA_DIR"):
        datasets.samson()


@pytest.mark.parametrize(
    ("load", "files", "limit"),
    [
        (datasets.samson, ["samson_1.mat", "end3.mat"], 0.02),
        (datasets.jasper_ridge, ["jasperRidge2_R198.mat", "end4.mat"], 0.045),
    ],
)
def test_real_scenes_line_up_with_their_reference_shares(public_file, load, files, limit):
    for name in files:
        public_file(name)
    truth = load()
    fitted = np.full_like(truth.abundances, np.nan)
    fitted[::3, ::3] = [[nnls(truth.endmembers.T, y)[0] for y in r] for r in truth.cube[::3, ::3]]
    assert score(truth, truth.endmembers, fitted).rmse < limit


def test_strips_are_vertical(public_file):
    public_file("synth_HSI_USGS_stripes.mat")
    materials = datasets.strips(30).abundances.argmax(axis=-1)
    assert (materials == np.arange(50) // 10).all()


def test_fractal_spectra_are_apart_and_in_order_of_wavelength(public_file):
    public_file("USGS_1995_Library.mat")
    public_file("spatial2.mat")
    truth = datasets.fractal(30, seed=1)
    assert truth.cube.shape == (100, 100, 224)
    assert (np.diff(truth.wavelengths) > 0).all()
    assert spectral_angles(truth.endmembers, truth.endmembers)[np.triu_indices(9, 1)].min() >= 10
