"""What the default promises: one objective, the right hypothesis, and honest results."""

import numpy as np
import pytest

from hsi_models import load_result, synthetic, unmix
from hsi_models.cli import main
from hsi_models.experiments.collection import pixel_mixtures
from hsi_models.experiments.scenes import Real
from hsi_models.inference.starts.thinning import thinned
from hsi_models.results.report.sentences import purest_pixels
from hsi_models.scoring import score, spectral_angles
from turbograph import Gaussian, Port, Subgraph

SPECTRA = synthetic.mineral_spectra(4, 50, 0)


def never_pure(background=0):
    rng = np.random.default_rng(0)
    fractions = synthetic.sparse_abundances(3000, 4, sparsity=3, purity=0, seed=rng)
    fractions = np.vstack(
        [fractions[fractions.max(axis=1) < 0.6][:900], np.full((background, 4), 0.25)]
    )
    return synthetic.mix(SPECTRA, fractions, 40.0, rng)


@pytest.fixture(scope="module")
def variable():
    return synthetic.variable_scene(
        4, 35.0, 3, shape=(36, 36), bands=50, variability=0.1, outliers=0.02
    )


def test_learning_never_lowers_the_objective_however_long_it_runs(variable):
    usual = unmix(variable.cube, 4)
    long = unmix(
        variable.cube,
        4,
        {"extends": "default", "schedule": {"max_iterations": 1000, "tolerance": 0.0}},
    )
    evidence = [row["log_evidence"] for row in long.history]
    assert min(np.diff(evidence)) >= 0.0
    assert evidence[-1] > evidence[0]
    assert np.diag(spectral_angles(long.endmembers, usual.endmembers)).max() < 1.0
    found = score(variable, usual.endmembers)
    assert found.nmse_s < found.floor + 1.0
    assert not any(usual.extrapolated)


@pytest.mark.parametrize("background", [0, 9000])
def test_the_faces_locate_materials_that_are_never_pure(background):
    truth = never_pure(background)
    result = unmix(truth.cube, 4)
    assert score(truth, result.endmembers).sad < 0.2
    assert all(result.extrapolated)
    assert result.purity == pytest.approx([0.6] * 4, abs=0.03)
    assert [result.abundances[pixel][k] for k, pixel in enumerate(result.purest_pixel)] == list(
        result.purity
    )


def test_the_terminal_the_report_and_the_folder_say_what_was_seen_pure(tmp_path, capsys):
    np.save(tmp_path / "scene.npy", never_pure().cube)
    assert main(["unmix", str(tmp_path / "scene.npy"), "-n", "4", "-o", str(tmp_path / "out")]) == 0
    result = load_result(tmp_path / "out")
    words = f"xtrapolated: {result.purity[0]:.0%} at pixel {result.purest_pixel[0][0]}"
    assert words in capsys.readouterr().out
    assert words in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_given_spectrum_is_not_called_extrapolated():
    fractions = np.random.default_rng(0).dirichlet([1, 1, 1, 1], 600)
    truth = synthetic.mix(SPECTRA, fractions[fractions[:, 0] < 0.4], 40.0, 0)
    result = unmix(truth.cube, 4, known={"ore": SPECTRA[0]})
    assert purest_pixels(result)[0].startswith("given, and never pure")
    assert not any(warning.startswith("ore") for warning in result.warnings)


@pytest.mark.parametrize(
    ("config", "tiled"), [("default", False), ("default", True), ("hut-ep", False)]
)
def test_too_many_materials_still_fit_every_pixel(config, tiled):
    truth = synthetic.random_scene(np.random.default_rng(1000))
    result = unmix(truth.cube, len(truth.endmembers) + 2, config, tiled=tiled)
    fit = result.brightness[..., None] * (result.abundances @ result.endmembers)
    noise = np.std(truth.cube - truth.abundances @ truth.endmembers)
    assert np.sqrt(np.mean((truth.cube - fit) ** 2)) < 1.3 * noise


def test_only_a_uniform_ground_is_thinned():
    rng = np.random.default_rng(0)
    spread = rng.uniform(-100, 100, (3, 600))
    assert len(thinned(spread + rng.normal(size=spread.shape), 3, 0.4)) == 600
    assert len(thinned(rng.normal(size=(3, 5000)), 3, 0.4)) == 5000
    kept = thinned(np.hstack([spread, rng.normal(size=(3, 5000))]), 3, 0.4)
    assert set(range(600)) <= set(kept)
    assert len(kept) == pytest.approx(900, abs=5)


def test_the_anchor_can_be_taken_out(variable):
    result = unmix(variable.cube, 4, {"extends": "default", "remove": ["anchor", "coherence"]})
    assert "anchor.log_prior" not in result.history[-1]
    assert score(variable, result.endmembers).sad < 4.0


class Breaking(Subgraph):
    """A wide prior on the spectra that fails in its third iteration."""

    ports = (Port("values", receives=Gaussian, sends=Gaussian),)
    calls = 0

    def infer(self, incoming):
        self.calls += 1
        np.linalg.inv(np.eye(2) * (self.calls < 3))
        return {"values": incoming["values"].replace(variance=1e4)}


@pytest.mark.parametrize("config", ["default", "hut-ep", "hut-amp"])
def test_a_run_that_goes_wrong_returns_its_best_state_and_says_so(config, monkeypatch):
    monkeypatch.setattr("turbograph.subgraphs.Breaking", Breaking, raising=False)
    truth = synthetic.smooth_scene(3, 35.0, 0, shape=(16, 16), bands=30, sparse=True)
    changes = {
        "subgraphs": {"spectra": {"type": "turbograph.subgraphs:Breaking"}},
        "schedule": {"tolerance": 0.0},
    }
    result = unmix(truth.cube, 3, {"extends": config, **changes})
    assert not result.converged
    assert "spectra failed numerically in iteration 3" in result.warnings[0]
    assert score(truth, result.endmembers, result.abundances).rmse < 0.05


def test_neighbours_average_the_noise_down_but_not_in_a_table_or_when_shuffled():
    rng = np.random.default_rng(0)
    maps = rng.dirichlet(np.ones(4), (5, 5))
    maps[0, :4] = np.eye(4)
    truth = synthetic.mix(SPECTRA, maps.repeat(8, axis=0).repeat(8, axis=1), 30.0, rng)
    order = rng.permutation(1600)
    image, table = unmix(truth.cube, 4), unmix(truth.cube.reshape(-1, 50), 4)
    shuffled = unmix(truth.cube.reshape(-1, 50)[order].reshape(40, 40, 50), 4)
    assert ["coherence" in one.model["subgraphs"] for one in (image, table, shuffled)] == [
        True,
        False,
        False,
    ]
    scatter = [
        one.abundances.reshape(5, 8, 5, 8, 4).std(axis=(1, 3)).mean() for one in (image, table)
    ]
    assert scatter[0] < 0.5 * scatter[1]


def test_an_enmap_tile_keeps_its_materials_among_the_pixels_for_1500_iterations(public_file):
    config = {"extends": "default", "schedule": {"max_iterations": 1500, "tolerance": 0.0}}
    result = unmix(public_file("scenes/enmap-128_128.tif"), 4, config)
    assert np.nanmax(result.endmembers) < 0.55
    assert result.purity.min() > 0.9


@pytest.mark.parametrize("n", [4, 5])
def test_a_run_does_not_stop_on_a_long_shallow_slope(public_file, n):
    path = public_file("scenes/enmap-192_96.tif")
    long = {"extends": "default", "schedule": {"max_iterations": 1000, "tolerance": 0.0}}
    spectra = (unmix(path, n, config).endmembers for config in ("default", long))
    assert np.diag(spectral_angles(*spectra)).max() < 1.0


@pytest.mark.parametrize("crop", [0, 2])
def test_a_material_that_is_seldom_pure_is_not_drawn_to_a_common_mixture(public_file, crop):
    public_file("jasperRidge2_R198.mat"), public_file("end4.mat")
    case = Real(type="jasper-ridge", change="crop").draw(np.random.default_rng(crop))
    dirt = score(case.truth, unmix(case.cube, 4).endmembers).angles[2]
    assert dirt < 6.0  # The mixture with trees is 10 degrees away.


def test_variability_that_is_seen_predicts_some_that_is_hidden(variable):
    held = {"extends": "default", "subgraphs": {"mixing": {"hold": ["covariance"]}}}
    usual, without = (unmix(variable.cube, 4, config) for config in ("default", held))
    assert np.array_equal(usual.endmembers, without.endmembers)
    errors = [score(variable, one.endmembers, one.abundances).rmse for one in (usual, without)]
    assert errors[0] < 0.95 * errors[1]


def test_a_search_that_loses_evidence_at_one_n_goes_on_to_the_true_one(public_file):
    cube = np.load(public_file("scenes/sugars-mixed.npz"))["cube"]
    assert len(unmix(cube, max_materials=6).names) == 5


def test_the_bars_hold_on_mixtures_of_real_pixels(public_file):
    public_file("jasperRidge2_R198.mat"), public_file("end4.mat")
    truth, _ = pixel_mixtures("jasper-ridge", 32, 1, 7)
    result = unmix(truth.cube, 4)
    assert score(truth, result.endmembers, result.abundances, result.abundance_std).coverage > 0.82
