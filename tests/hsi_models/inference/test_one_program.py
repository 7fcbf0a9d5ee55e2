"""The configured graph is all that runs: each part of it acts, or the result says why not."""

import numpy as np
import pytest

from hsi_models import InputError, load_result, synthetic, unmix
from hsi_models.scoring import match, score
from hsi_models.subgraphs import NonNegative, SimplexLink
from turbograph import Engine, Gaussian, Port, Prior, Subgraph, load_config
from turbograph.teaching import Recorder

LINEAR = synthetic.smooth_scene(3, 25.0, 2, shape=(14, 14), bands=30, sparse=True)
VARIABLE = synthetic.variable_scene(3, seed=1, shape=(16, 16), bands=30)
HERE = "turbograph.subgraphs"


class Average(Subgraph):
    """Every sample is the mean of all. It has no log-partition."""

    ports = (Port("values", receives=Gaussian, sends=Gaussian),)

    def infer(self, incoming):
        mean = incoming["values"].mean
        return {"values": Gaussian(mean=0 * mean + mean.mean(axis=1)[:, None], variance=1e-4)}


class Half(Prior):
    support = (0.0, 0.5)

    def log_density(self, x):
        return np.zeros_like(x)


class HalfLink(SimplexLink):
    def infer(self, incoming):
        sent = dict(super().infer(incoming))
        return sent | {"amplitude": sent["amplitude"].replace(slab=Half())}


class OwnConstraint(NonNegative):
    """A user's, by its module."""


@pytest.fixture(autouse=True)
def _plugins(monkeypatch):
    for plugin in (Average, Half, HalfLink, OwnConstraint):
        monkeypatch.setattr(f"{HERE}.{plugin.__name__}", plugin, raising=False)


def changed(base="default", **subgraphs):
    return {"extends": base, "subgraphs": subgraphs, "schedule": {"max_iterations": 15}}


def centred(truth):
    return [x - x.mean(axis=-1, keepdims=True) for x in (truth.cube, truth.endmembers)]


def test_a_users_spatial_prior_acts_where_the_built_in_one_stands_aside(tmp_path):
    usual = unmix(VARIABLE.cube, 3)
    assert [note.split()[2] for note in usual.notes] == ["coherence", "classes"]
    assert not usual.warnings
    assert load_result(usual.save(tmp_path / "out")).notes == usual.notes
    own = unmix(VARIABLE.cube, 3, changed(coherence={"type": f"{HERE}:Average"}))
    assert own.abundances.std(axis=(0, 1)).max() < 0.02 < usual.abundances.std(axis=(0, 1)).min()


@pytest.mark.parametrize("tiled", [False, True])
def test_an_override_reaches_the_maps_in_memory_in_tiles_and_in_apply(tiled):
    result = unmix(LINEAR.cube, 3, changed(amplitude={"type": f"{HERE}:HalfLink"}), tiled=tiled)
    for found in (result, result.apply(LINEAR.cube[:6])):
        assert (found.abundances * found.brightness[..., None]).max() < 0.55


def test_a_users_prior_takes_part_in_the_choice_of_n():
    slab = {"parameters": {"slab": {"type": f"{HERE}:Half"}}}
    usual, own = (
        unmix(LINEAR.cube, None, config, max_materials=3).order_scores
        for config in (changed(), changed(amplitude=slab))
    )
    assert abs(usual[3] - own[3]) > 0.01


def test_the_result_says_what_stood_in_for_a_missing_log_partition():
    second = {"type": f"{HERE}:Average", "joins": {"values": "mixing.pixels"}}
    config = changed(second=second) | {"remove": ["coherence"]}
    assert "second has no log-partition" in unmix(LINEAR.cube, 3, config).notes[0]


@pytest.mark.parametrize("config", ["default", "hut-ep"])
def test_callbacks_see_every_step_of_the_configured_graph(config, monkeypatch):
    taken, step, recorder = [], Engine.step, Recorder()
    monkeypatch.setattr(Engine, "step", lambda self: taken.append(self) or step(self))
    result = unmix(LINEAR.cube, 3, config, callbacks=[recorder])
    assert len(recorder.all_steps) == len(taken)
    configured = load_config(config)
    assert {type(one.graph["mixing"]) for one in taken} == {configured.plugin("mixing")}
    phases = dict.fromkeys(one.phase for one in recorder.all_steps)
    assert list(phases) == list(configured.schedule.phases)
    assert len({one.copy for one in recorder.all_steps if one.searching}) > 1
    assert len(recorder.runs()) == 1
    assert len(recorder) == len(result.history)


def test_a_schedule_of_one_iteration_cuts_the_search_short_too():
    steps = []
    config = {"extends": "default", "schedule": {"max_iterations": 1}}
    assert not unmix(VARIABLE.cube, 3, config, callbacks=[steps.append]).converged
    assert {step.iteration for step in steps if step.phase == "learn"} == {1}


def test_signed_spectra_stay_signed_and_a_users_idle_subgraph_is_a_warning():
    cube, spectra = centred(
        synthetic.smooth_scene(3, 45.0, 4, shape=(16, 16), bands=40, sparse=True)
    )
    result = unmix(cube, 3)
    assert result.endmembers[match(spectra, result.endmembers)] == pytest.approx(spectra, abs=0.01)
    assert any("nonnegative took no part" in note for note in result.notes)
    own = unmix(cube, 3, changed(nonnegative={"type": f"{HERE}:OwnConstraint"}))
    assert any("nonnegative took no part" in warning for warning in own.warnings)


@pytest.mark.parametrize("config", ["default", "hut-amp"])
def test_non_negativity_is_a_subgraph_that_a_config_can_leave_out(config):
    spectra = np.maximum(synthetic.mineral_spectra(3, 30, 0) - 0.3, 0.0)
    cube = synthetic.mix(spectra, LINEAR.abundances, 30.0, 0).cube
    kept = unmix(cube, 3, changed(config)).endmembers
    free = unmix(cube, 3, changed(config) | {"remove": ["nonnegative"]}).endmembers
    assert free.min() < 0.0 == kept.min()
    assert kept == pytest.approx(np.maximum(free, 0.0), abs=1e-9)


@pytest.mark.parametrize("config", ["default", "hut-amp", "hut-ep"])
def test_apply_repeats_a_runs_own_maps(config):
    result = unmix(LINEAR.cube, 3, changed(config))
    assert result.apply(LINEAR.cube).abundances == pytest.approx(result.abundances, abs=1e-6)


def test_a_dirichlet_slab_learns_or_says_that_it_did_not():
    config = changed(amplitude={"parameters": {"slab": {"type": "Dirichlet"}}})
    result = unmix(LINEAR.cube, 3, config)
    assert len(result.history) > 2 or (not result.converged and "refused" in result.warnings[0])
    assert score(LINEAR, result.endmembers).sad < 3.0


def test_the_keys_of_0_2_0_set_the_search():
    keys = {"start": "contest", "order": "distinctness", "price_of_material": 1e3}
    result = unmix(LINEAR.cube, None, {"extends": "default", "application": keys})
    assert len(result.names) == 2
    assert result.config["search"]["order"]["penalty"] == 1e3


def test_a_last_phase_that_does_not_map_is_refused():
    with pytest.raises(InputError, match="before"):
        unmix(LINEAR.cube, 3, {"extends": "default", "schedule": {"phases": {"more": {}}}})
