"""Run every lesson and every script in docs/examples, and hold each to what is said of it."""

import re
import runpy
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import jupytext
import matplotlib
import numpy as np
import pytest
from threadpoolctl import threadpool_limits

DOCS = Path(__file__).parents[1] / "docs"
LESSONS = sorted(DOCS.glob("course/*.md"))
GALLERY = {
    "wavelet_tree": lambda tree, independent: tree < independent - 1,
    "dynamic_sensing": lambda turbo, oracle: oracle < turbo < oracle + 3,
    "turbo_equalisation": lambda turbo, once: turbo < once / 5,
    "ldpc": lambda ours, plain, limit: abs(ours - plain) < 0.11 and abs(ours - limit) < 0.4,
    "phase_retrieval": lambda vamp, projections: vamp >= 9 > projections,
    "robust_pca": lambda amp, pursuit: amp < pursuit - 5 < -25,
    "poisson_factorisation": lambda ep, nmf: ep < nmf - 0.5,
    "two_layer_relu": lambda predicted, run: abs(run - predicted) < 1 and run < -20,
    "regions": lambda regions, hut_amp: regions < hut_amp,
}
"""What each script's `figures` must show."""
SCRIPTS = [path for path in sorted(DOCS.glob("examples/*.py")) if path.stem not in GALLERY]


@pytest.fixture(autouse=True)
def one_thread():
    """On a busy machine, BLAS's threads make these small problems many times slower."""
    with threadpool_limits(1):
        yield


@pytest.mark.parametrize("lesson", LESSONS, ids=lambda path: path.stem)
def test_a_lesson_runs_as_a_notebook_and_draws_its_pictures(lesson, tmp_path, monkeypatch):
    """A lesson asserts its own claims."""
    matplotlib.use("agg")
    monkeypatch.setitem(sys.modules, "lesson", None)
    for folder in ("course", "examples"):
        shutil.copytree(DOCS / folder, tmp_path / folder)
    (tmp_path / "figures").mkdir()
    runpy.run_path(str(DOCS / "course" / "redraw.py"))["run"](tmp_path / "course" / lesson.name)

    text, notebook = lesson.read_text(encoding="utf-8"), jupytext.read(lesson)
    assert notebook.metadata.kernelspec.name == "python3"
    assert sum(cell.cell_type == "code" for cell in notebook.cells) == text.count("```python")
    drawn = {path.name for path in (tmp_path / "figures").iterdir()}
    assert drawn == set(re.findall(r"figures/(\w+\.png)", text))
    exercises, solutions = text.split("## Exercises")[1].split("## Solutions")
    numbers = re.findall(r"^(\d)\. ", exercises, re.M)
    assert numbers
    assert numbers == re.findall(r"^\*\*(\d)\.\*\*", solutions, re.M)
    assert f"(course/{lesson.name})" in (DOCS / "course.md").read_text(encoding="utf-8")


def benchmarks(made, printed):
    """The quick mode's problems are small, and so its gaps are wider than the manual's."""
    found = {name: float(x) for name, x in re.findall(r"^(\w+, .*?): (\S+)", printed, re.M)}
    assert "seeds 1 to 1" in printed
    assert found["vamp_with_em, error"] < -29
    assert found["one_bit_sensing, gain"] > 6
    assert found["turbo_threshold, gap"] < 0.3
    assert -0.5 < found["turbo_threshold, measured"] < 0.3
    assert found["vamp_state_evolution, gap"] < 1
    assert found["complex_sparse_recovery, LinearAMP over least squares"] < 1.5
    assert found["complex_sparse_recovery, LinearVAMP over least squares"] < 1.5
    wrong = [found[f"qpsk_detection, symbols that {x} gets wrong"] for x in ("VAMP", "LMMSE")]
    assert 4 * wrong[0] < wrong[1]
    assert found["sparse_gradient, gain"] > 6


def own_prior(made, printed):
    assert type(made.learned).__name__ == "Ramp"
    assert np.ptp(made.learned.slope) > 0
    assert made.errors["Ramp"] < 0.05


def own_spectra(made, printed):
    assert made.angles["SmoothSpectra"] < made.angles["no coherence"]


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_example(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [script.name, "--quick", "--seed", "1"])
    made = SimpleNamespace(**runpy.run_path(str(script), run_name="__main__"))
    globals()[script.stem](made, capsys.readouterr().out)


@pytest.mark.parametrize("name", GALLERY)
def test_the_gallery(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [name, "1"])
    figures = runpy.run_path(str(DOCS / "examples" / f"{name}.py"))["figures"]
    assert GALLERY[name](*figures.values()), figures
    assert [line.split(":")[0] for line in capsys.readouterr().out.splitlines()] == list(figures)
    assert (tmp_path / f"{name}.png").exists()
    assert f"(figures/{name}.png)" in (DOCS / "gallery.md").read_text(encoding="utf-8")
