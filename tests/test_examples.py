"""Run every script in docs/examples, and hold it to what the manual says of it."""

import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

DOCS = Path(__file__).parents[1] / "docs"


def first_loop(made):
    tree, grid, echo = (errors[-1] for errors in made.errors.values())
    assert tree < 1e-12
    assert grid < 0.05
    assert echo > 0.4


def state_evolution(made):
    for predicted, measured in made.curves.values():
        assert np.abs(predicted - measured)[[0, 1, 2, 3, 4, -1]].max() < 1.0
    assert made.curves[0.6][1][-1] < made.curves[0.3][1][-1] - 30


def compressed_sensing(made):
    assert made.errors["chain"] < -25 < -10 < made.errors["independent"]
    for (subgraph, name), true in made.true_values.items():
        assert made.recorder.steps[-1].learned[subgraph][name].item() == pytest.approx(
            true, rel=0.4
        )


def matrix_completion(made):
    assert made.error < made.noise_std
    assert made.learned_noise_std == pytest.approx(made.noise_std, rel=0.2)


def own_prior(made):
    assert type(made.learned).__name__ == "Ramp"
    assert np.ptp(made.learned.slope) > 0
    assert made.errors["Ramp"] < 0.05


def own_spectra(made):
    assert made.angles["SmoothSpectra"] < made.angles["no coherence"]


def watch_hut_amp(made):
    assert made.mistakes[-1] <= min(0.01, made.mistakes[0])


@pytest.mark.parametrize("script", sorted(DOCS.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(script.parent)
    check = globals()[script.stem]
    check(SimpleNamespace(**runpy.run_path(str(script), run_name="__main__")))
    for name in re.findall(r'savefig\("(.+?)"', script.read_text(encoding="utf-8")):
        assert (tmp_path / name).exists()
        assert (DOCS / "figures" / name).exists()
