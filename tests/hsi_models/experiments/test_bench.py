import re
import sys

import numpy as np
import pytest

from hsi_models import InputError, read_scene
from hsi_models.baselines import fcls
from hsi_models.cli import main
from hsi_models.experiments.bench.generated import GeneratedScene, MirroredScene
from hsi_models.experiments.bench.process import Usage, run_hutamp
from hsi_models.experiments.bench.yardsticks import PEERS, read_and_multiply
from hsi_models.synthetic import smooth_scene


@pytest.fixture
def bench(capsys):
    """Run `hutamp bench`, and give each row's cells by its name."""

    def run(line):
        status, printed = main(["bench", *line.split()]), capsys.readouterr()
        assert status == 0, printed.err
        rows = [re.split(r"  +", row) for row in printed.out.splitlines()]
        return {name: cells for name, *cells in rows}

    return run


@pytest.fixture
def truth():
    return smooth_scene(3, 35.0, 1, shape=(60, 57), bands=40, sparse=True)


def test_the_generated_file_is_its_truth_with_the_stated_noise(tmp_path, monkeypatch):
    monkeypatch.setattr("hsi_models.experiments.bench.generated._BLOCK_PIXELS", 3000)
    made = GeneratedScene(rows=130, cols=70, bands=30)
    scene = read_scene(made.write(tmp_path / "scene.hdr"))
    cube = np.asarray(scene.data, np.float64)
    maps = np.concatenate([block for _, block in made.abundances()])
    clean = maps @ made.endmembers
    assert 10 * np.log10(np.sum(clean**2) / np.sum((cube - clean) ** 2)) == pytest.approx(30, 0.01)
    assert made.errors(maps[..., ::-1] + 0.25, [5, 4, 3, 2, 1, 0]) == pytest.approx((0.25, 0.25))
    product = np.einsum("rca,rcb->ab", cube, cube)
    np.testing.assert_allclose(read_and_multiply(scene), product, rtol=1e-4)


def test_methods_are_scored_and_a_missing_peer_is_reported(bench, monkeypatch):
    monkeypatch.setitem(sys.modules, "pysptools.abundance_maps.amaps", None)
    table = bench("--size 40 -n 3 --config hut-ep --repeats 1")
    assert "not installed" in table["pysptools FCLS alone"][0]
    assert float(table["hut-ep"][-1]) < float(table["VCA + FCLS"][-1]) < 0.05
    assert float(table["limit: read, and Y Y^T"][-1]) == 1
    assert "default" not in table


@pytest.mark.parametrize(("peer", "module"), [("pysptools", "pysptools"), ("SPAMS", "spams")])
def test_a_peer_solves_the_problem_that_our_fcls_does(truth, peer, module):
    pytest.importorskip(module)
    spectra, endmembers = (1e3 * truth.cube[0]).astype(">f4"), 1e3 * truth.endmembers
    found = PEERS[peer](spectra, endmembers)
    np.testing.assert_allclose(found, fcls(spectra, endmembers), atol=2e-3)


def test_a_mirrored_scene_is_reflected_and_scored_as_such(truth, tmp_path):
    made = MirroredScene(truth=truth, rows=130, cols=70)
    cube = np.asarray(read_scene(made.write(tmp_path / "scene.hdr")).data)
    padding = (0, 70), (0, 13), (0, 0)
    np.testing.assert_allclose(cube, np.pad(truth.cube, padding, "symmetric"), rtol=1e-6)
    maps = np.pad(truth.abundances, padding, "symmetric")[..., ::-1] + 0.25
    assert made.rmse(maps, truth.endmembers[::-1]) == pytest.approx(0.25)


def test_releases_take_turns_and_get_a_ratio(bench, tmp_path, monkeypatch):
    asked, other = [], tmp_path / "python"
    other.touch()

    def in_this_process(*arguments, threads=None, python):
        assert main(list(map(str, arguments))) == 0
        asked.append((threads, python == str(other)))
        return Usage((4 if python == str(other) else 1) * 6.0 / (threads or 3), 0.5, "")

    monkeypatch.setattr("hsi_models.experiments.bench.large.run_hutamp", in_this_process)
    monkeypatch.setitem(sys.modules, "pysptools.abundance_maps.amaps", None)
    options = f"--size 40 -n 3 --repeats 1 --scratch {tmp_path}"
    table = bench(f"--measure large --against {other} {options}")
    assert asked == [(None, False), (None, False), (None, True), (None, True)]
    assert table["Whole process, with the report (s)"] == ["2.00", "8.00", "0.25"]
    assert float(table["Abundance RMSE"][0]) < 0.02
    assert "not installed" in table["pysptools FCLS"][0]
    assert bench(f"--measure threads {options}")["Speed-up"] == ["2.00"]
    assert list(tmp_path.iterdir()) == [other]


@pytest.mark.skipif(sys.platform == "win32", reason="has no getrusage")
def test_a_process_is_charged_its_own_memory_and_its_failure_is_told():
    ballast = np.ones(2**25)
    assert 0.005 < run_hutamp("--help").peak_gib < ballast.nbytes / 2**30 / 2
    with pytest.raises(InputError, match="failed"):
        run_hutamp("nonesuch")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("scene.npy", "give it with -n"),
        ("scene.npy --measure large", "give one"),
        ("--public strips -n 3", "leave out -n"),
        ("--window 0:9,0:9", "describe a SCENE"),
        ("--measure rare -n 2", "-n 3"),
        ("--measure large --config nonesuch", "nonesuch"),
    ],
)
def test_a_bad_request_gets_one_line(line, words, capsys):
    assert main(["bench", *line.split()]) == 1
    [message] = capsys.readouterr().err.splitlines()
    assert words in message
