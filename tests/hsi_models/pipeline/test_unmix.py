import json
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from hsi_models import InputError, synthetic, unmix
from hsi_models.baselines import fcls, fsnmf
from hsi_models.experiments import datasets
from hsi_models.scoring import match, score
from turbograph import Bernoulli, Port, Real, Subgraph

CONFIGS = ["hut-amp", "hut-ep", "default"]


def small(n=3, snr=30.0, seed=0, **options):
    options = {"shape": (20, 26), "bands": 40, "sparse": True, **options}
    return synthetic.smooth_scene(n, snr, seed, **options)


def with_spectra(plugin):
    return {"extends": "hut-ep", "subgraphs": {"spectra": {"type": plugin}}}


def scored(truth, result):
    return score(truth, result.endmembers, result.abundances, result.abundance_std)


def residual(cube, result):
    fitted = (result.abundances * result.brightness[..., None]) @ result.endmembers
    return np.linalg.norm(cube - fitted)


def first_residual(cube, n):
    spectra = cube.reshape(-1, cube.shape[-1])
    start = fsnmf(spectra, n)
    return np.linalg.norm(spectra - fcls(spectra, start) @ start)


@pytest.fixture(scope="module")
def variable():
    truth = synthetic.variable_scene(4, 35.0, 0, shape=(40, 44), bands=60)
    return truth, unmix(truth.cube, 4)


@pytest.mark.parametrize("config", CONFIGS)
def test_a_linear_scene_is_unmixed_near_the_floor_in_any_units(config):
    truth = small()
    result = unmix(truth.cube, 3, config)
    errors = scored(truth, result)
    assert result.converged
    assert errors.nmse_s < errors.floor + 6
    assert errors.rmse < 0.025
    assert result.abundances.min() >= 0
    assert result.abundances.sum(axis=-1) == pytest.approx(1)
    assert np.mean((result.presence[..., errors.order] > 0.5) == (truth.abundances > 0)) > 0.85
    assert np.median(result.misfit) == pytest.approx(1, abs=0.15)

    assert np.array_equal(unmix(truth.cube, 3, config).abundances, result.abundances)
    scaled = unmix(truth.cube * 1e4, 3, config)
    assert scaled.abundances == pytest.approx(result.abundances, abs=1e-6)
    assert scaled.endmembers == pytest.approx(1e4 * result.endmembers, rel=1e-6)


@pytest.mark.parametrize("config", CONFIGS)
def test_a_noise_free_cube_is_ordinary(config):
    truth = small(snr=np.inf)
    assert scored(truth, unmix(truth.cube, 3, config)).nmse_s < -70


@pytest.mark.parametrize("config", ["hut-ep", "default"])
def test_more_materials_than_a_noise_free_cube_has_stay_finite(config):
    cube = np.repeat(small().endmembers, 30, axis=0)
    result = unmix(cube, 5, config)
    assert residual(cube, result) < 1e-3 * np.linalg.norm(cube)
    assert result.warnings


@pytest.mark.parametrize("config", ["hut-ep", "default"])
def test_a_table_with_missing_entries_and_pixels(config):
    truth = small()
    table = truth.cube.reshape(-1, 40).copy()
    table[np.random.default_rng(0).random(table.shape) < 0.1] = np.nan
    table[7] = table[:, 5] = np.nan
    result = unmix(table, 3, config)
    assert result.abundances.shape == (520, 3)
    assert np.flatnonzero(np.isnan(result.abundances).any(axis=1)).tolist() == [7]
    assert np.flatnonzero(np.isnan(result.endmembers).any(axis=0)).tolist() == [5]
    assert score(truth, result.endmembers).nmse_s < -40


def test_as_many_materials_as_bands():
    truth = small(2, bands=2)
    assert scored(truth, unmix(truth.cube, 2)).nmse_s < -35


def test_ep_recovers_dense_mixtures_with_one_pure_pixel():
    truth = synthetic.sparse_scene(8, 1, seed=7)
    assert scored(truth, unmix(truth.cube, 10, "hut-ep-iid")).nmse_s < -70


@pytest.mark.parametrize("config", ["hut-ep-iid", "default"])
def test_the_simplex_does_not_spread_when_no_abundance_is_zero(config):
    abundances = np.random.default_rng(0).dirichlet(np.ones(3), 2000)
    truth = synthetic.mix(synthetic.mineral_spectra(3, 100, 15), abundances, 20.0, 0)
    endless = {"extends": config, "schedule": {"tolerance": 0, "max_iterations": 100}}
    assert scored(truth, unmix(truth.cube, 3, endless)).nmse_s < -28


def test_ep_does_not_stop_while_the_mrf_is_still_learning():
    abundances = np.eye(4)[np.repeat(np.arange(4), 8)][None].repeat(30, axis=0)
    truth = synthetic.mix(synthetic.mineral_spectra(4, 100, 0), abundances, 25.0, 0)
    errors = scored(truth, unmix(truth.cube, 4, "hut-ep"))
    assert errors.nmse_s < errors.floor + 0.5
    assert errors.nmse_a < -60


# The default tempers its likelihood here, and so fits the pixels less closely.
@pytest.mark.parametrize(("config", "bound"), [("hut-ep", 1.02), ("default", 1.05)])
def test_the_chains_of_barely_resolved_materials_do_not_oscillate(config, bound):
    truth = synthetic.random_scene(1199)
    n = len(truth.endmembers)
    result = unmix(truth.cube, n, {"extends": config, "schedule": {"max_iterations": 100}})
    assert residual(truth.cube, result) < bound * first_residual(truth.cube, n)


def test_a_run_that_is_cut_short_says_so():
    result = unmix(small().cube, 3, {"extends": "hut-ep", "schedule": {"max_iterations": 2}})
    assert not result.converged
    assert "without converging" in result.warnings[0]


@pytest.mark.parametrize("config", CONFIGS)
def test_the_number_of_materials_is_found(config):
    result = unmix(small(shape=(16, 18), seed=1).cube, None, config)
    assert len(result.endmembers) == max(result.order_scores, key=result.order_scores.get) == 3
    # The default tries no more materials than there are directions above the noise.
    assert max(result.order_scores) == (3 if config == "default" else 4)


def test_variability_is_not_taken_for_more_materials():
    truth = synthetic.variable_scene(3, 35.0, 0, shape=(40, 44), bands=60)
    assert len(unmix(truth.cube).endmembers) == 3


def test_a_search_that_hits_its_limit_says_so():
    assert "limit of 3" in unmix(small(5).cube, max_materials=3).warnings[-1]


def test_the_number_of_mixture_terms_is_chosen():
    rng = np.random.default_rng(0)
    minor = rng.choice([0.15, 0.5, 0.85], 600) + rng.normal(0, 0.02, 600)
    abundances = np.vstack([np.column_stack([minor, 1 - minor]), np.eye(2).repeat(50, axis=0)])
    truth = synthetic.mix(synthetic.mineral_spectra(2, 30, 0), abundances, 45.0, 0)
    config = {
        "extends": "hut-ep-iid",
        "subgraphs": {"amplitude": {"parameters": {"slab": {"resolution": 0.01}}}},
        "application": {"select_terms": True},
    }
    model = unmix(truth.cube, 2, config).model
    terms = model["subgraphs"]["amplitude"]["slab"]["terms"]
    assert terms >= 3
    assert str(terms) == max(model["terms_scores"], key=model["terms_scores"].get)


def test_default_beats_the_plain_model_where_that_is_wrong(variable):
    truth, result = variable
    plain = {"extends": "hut-ep", "schedule": {"max_iterations": 40}}
    ours, theirs = scored(truth, result), scored(truth, unmix(truth.cube, 4, plain))
    assert result.converged
    assert ours.sad < min(1.5, theirs.sad / 2)
    assert ours.rmse < theirs.rmse / 2
    usual = ~truth.outliers
    assert np.corrcoef(result.brightness[usual], truth.brightness[usual])[0, 1] > 0.9
    assert np.median(result.misfit[truth.outliers]) > np.quantile(result.misfit[usual], 0.999)


def test_correlated_variability_is_more_accurate_where_it_is_of_low_rank(variable):
    truth, result = variable
    config = {"extends": "default", "subgraphs": {"mixing": {"parameters": {"correlated": True}}}}
    usual = ~truth.outliers

    def error(found):
        order = match(truth.endmembers, found.endmembers)
        return np.std((found.abundances[..., order] - truth.abundances)[usual])

    assert error(unmix(truth.cube, 4, config)) < 0.7 * error(result)


def test_brightness_alone_converges():
    options = {"shape": (30, 30), "bands": 60, "variability": 0.0}
    truth = synthetic.variable_scene(4, 30.0, 1, **options)
    result = unmix(truth.cube, 4)
    assert result.converged
    assert scored(truth, result).sad < 0.5


@pytest.mark.parametrize("factor", [30, 1e3, 1e6])
def test_a_few_wildly_bright_pixels_do_no_harm(variable, factor):
    truth, result = variable
    cube = truth.cube.copy()
    cube[3, 3] *= factor
    cube[20, 7] *= factor
    damaged = unmix(cube, 4)
    assert score(truth, damaged.endmembers).sad < scored(truth, result).sad + 0.3
    assert any("usual peak" in warning for warning in damaged.warnings) == (factor > 100)


def test_the_additions_fade_on_a_linear_scene():
    result = unmix(small().cube, 3)
    learned = result.model["subgraphs"]
    assert np.abs(result.brightness - 1).max() < 1e-3
    assert not np.any(learned["mixing"]["frame"]["spreads"])
    assert learned["tails"]["degrees"] > 50


@pytest.mark.parametrize("snr", [20.0, 35.0])
def test_the_error_bars_cover(snr):
    truth = synthetic.smooth_scene(4, snr, 3, shape=(48, 48), bands=100)
    result = unmix(truth.cube, 4)
    errors = scored(truth, result)
    assert 0.8 < errors.coverage < 0.97
    found, std = result.endmembers[errors.order, :], result.endmember_std[errors.order, :]
    assert 0.5 < np.median(np.abs(found - truth.endmembers) / std) / 0.674 < 2.5


@pytest.mark.parametrize("config", CONFIGS)
def test_known_spectra_are_held_and_the_rest_learned(config):
    truth = small()
    given = truth.endmembers[2].copy()
    given[10:14] = np.nan
    result = unmix(truth.cube, 3, config, known={"calcite": given})
    assert result.names == ("calcite", "material 2", "material 3")
    assert np.nanmax(np.abs(result.endmembers[0] - given)) < 1e-12
    assert result.endmembers[0, 10:14] == pytest.approx(truth.endmembers[2, 10:14], abs=0.01)
    assert scored(truth, result).rmse < 0.025
    json.dumps(result.options, allow_nan=False)


@pytest.mark.parametrize("config", ["hut-ep", "default"])
def test_known_spectra_as_a_prior_are_corrected(config):
    truth = small()
    rough = truth.endmembers * (1 + 0.02 * np.random.default_rng(0).normal(size=(3, 40)))
    result = unmix(truth.cube, 3, config, known=rough, known_std=0.02)
    error = np.linalg.norm(result.endmembers - truth.endmembers)
    assert error < 0.6 * np.linalg.norm(rough - truth.endmembers)


def test_known_spectra_beside_a_prior_that_is_not_gaussian():
    truth = small()
    spectra = {"type": "Independent", "parameters": {"prior": "GaussianMixture"}}
    config = {"extends": "hut-ep", "subgraphs": {"spectra": spectra}}
    result = unmix(truth.cube, 3, config, known=truth.endmembers[:1])
    assert result.endmembers[0] == pytest.approx(truth.endmembers[0], abs=1e-12)
    assert scored(truth, result).sad < 0.5


class RateByPixel(Subgraph):
    ports = (Port("support", receives=Bernoulli, sends=Bernoulli),)

    class Parameters(Subgraph.Parameters):
        log_odds: Real = 0.0

    def infer(self, incoming):
        return {
            "support": Bernoulli(
                log_odds=self.parameters.log_odds + np.zeros(self.shape("support"))
            )
        }

    def learn(self, incoming):
        return {"log_odds": np.zeros(self.shape("support"))}


def test_a_parameter_for_each_pixel_is_refused_on_other_pixels(monkeypatch):
    monkeypatch.setitem(sys.modules, "by_pixel", SimpleNamespace(RateByPixel=RateByPixel))
    config = {"extends": "default", "subgraphs": {"space": {"type": "by_pixel:RateByPixel"}}}
    cube = small().cube
    with pytest.raises(InputError, match="not for each pixel"):
        unmix(cube, 3, config).apply(cube[:5])


def test_apply_maps_new_pixels_as_unmix_did(variable):
    truth, result = variable
    part = result.apply(truth.cube[5:20, 10:])
    assert np.std(part.abundances - result.abundances[5:20, 10:]) < 0.005
    assert np.array_equal(part.endmembers, result.endmembers)
    assert result.apply(truth.cube[3, 4:5]).abundances[0] == pytest.approx(
        result.abundances[3, 4], abs=0.03
    )
    assert "fit badly" in result.apply(100 * truth.cube[:8, :8]).warnings[-1]
    with pytest.raises(InputError, match="59 bands"):
        result.apply(truth.cube[..., 1:])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_materials": 1}, "from 2 to 32"),
        ({"n_materials": 2.5}, "whole number"),
        ({"n_materials": 33}, "from 2 to 32"),
        ({"scene": small().cube[..., :3], "n_materials": 4}, "usable bands"),
        ({"scene": small().cube[0, ::9], "n_materials": 4}, "valid pixels"),
        ({"scene": np.ones((5, 5, 9))}, "constant"),
        ({"scene": np.full((5, 5, 9), np.nan)}, "empty"),
        ({"seed": -1}, "seed"),
        ({"config": "hut-emp"}, "did you mean 'hut-"),
        ({"config": {"extends": "default", "schedule": {"tolerence": 1}}}, "'tolerance'"),
        ({"config": {"extends": "default", "application": {"strat": "vca"}}}, "'start'"),
        ({"config": with_spectra("hsi_models.subgraphs.Brightness")}, "subgraphs:Brightness"),
        ({"config": with_spectra("hsi_models.subgraphs:Brightnes")}, "mean 'Brightness'"),
        ({"known": np.ones((1, 39))}, "40 bands"),
        ({"known": np.full((1, 40), 5000.0)}, "scene's units"),
        ({"known": np.full((1, 40), np.nan)}, "blank"),
        ({"known": np.ones((1, 40)), "known_std": -1}, "known_std"),
    ],
)
def test_bad_input_is_named_on_one_line(arguments, message):
    with pytest.raises(InputError, match=message) as raised:
        unmix(**{"scene": small().cube, "n_materials": 3, **arguments})
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("file", "load", "sad", "rmse"),
    [("end3.mat", datasets.samson, 2.0, 0.045), ("end4.mat", datasets.jasper_ridge, 3.2, 0.07)],
)
def test_default_on_the_real_scenes(public_file, file, load, sad, rmse):
    public_file(file)
    truth = load()
    result = unmix(truth.cube, len(truth.endmembers))
    errors = scored(truth, result)
    assert result.converged
    assert result.endmembers.min() >= 0
    assert errors.sad < sad
    assert errors.rmse < rmse


@pytest.mark.parametrize("config", ["hut-amp", "hut-ep"])
def test_the_maps_go_with_the_clipped_endmembers(public_file, config):
    public_file("end3.mat")
    cube = datasets.samson().cube[::3, ::3]
    result = unmix(cube, 3, config)
    assert result.endmembers.min() == 0
    pixels, spectra = cube.reshape(-1, 156) / result.noise_std, result.endmembers / result.noise_std
    least = np.linalg.norm(pixels - fcls(pixels, spectra) @ spectra)
    assert np.linalg.norm(pixels - result.abundances.reshape(-1, 3) @ spectra) < 1.05 * least
