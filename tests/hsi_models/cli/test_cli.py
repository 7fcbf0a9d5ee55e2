import errno
import json
import re
import subprocess
import sys

import numpy as np
import pytest
from scipy.io import savemat

from hsi_models import InputError, load_result
from hsi_models.cli import app, main
from hsi_models.results.spectra_csv import write_spectra
from turbograph import MessageError

UNMIX = "unmix scene.npy -n 3 --config hut-ep"


@pytest.fixture
def hutamp(tmp_path, monkeypatch, capsys, truth):
    """Run a command line in a folder with a scene and its library. Give its stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    np.save("scene.npy", truth.cube)
    write_spectra(tmp_path / "library.csv", truth.endmembers, ["Alunite", "Basalt", "Clay"], None)

    def run(line, status=0):
        found, printed = main(line.split()), capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run


@pytest.fixture
def unmix_gives(monkeypatch):
    """Put a result or an error in the place of the work."""

    def install(outcome):
        def unmix(*arguments, **options):
            if isinstance(outcome, BaseException):
                raise outcome
            return outcome

        monkeypatch.setattr("hsi_models.pipeline.unmixing.unmix", unmix)

    return install


def figure(name, printed):
    return float(re.search(rf"^{name} +(\S+?):? ", printed.out, re.MULTILINE)[1])


def test_help_imports_nothing_heavy():
    script = "import sys, hsi_models.cli as c; c.main(['--help']); print(*sys.modules)"
    words = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"unmix", "demo", "score", "info"} <= set(words)
    assert not {"numpy", "pydantic", "turbograph", "jinja2"} & set(words)


def test_the_demo_is_accurate_and_writes_a_report(hutamp, tmp_path):
    printed = hutamp("demo -o out")
    assert figure("SAD", printed) < 1
    assert figure("RMSE", printed) < 0.03
    assert "mineral D" in printed.out
    assert "False colour" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("error", "status", "line"),
    [
        (InputError("two\nlines"), 1, "hutamp: error: two lines"),
        (MessageError("NaN in mixing.left"), 1, "hutamp: error: NaN in mixing.left"),
        (OSError(errno.EIO, "I/O error", "a.img"), 1, "hutamp: error: a.img: I/O error"),
        (MemoryError(), 1, "hutamp: error: out of memory"),
        (KeyboardInterrupt(), 130, "hutamp: interrupted"),
    ],
)
def test_a_failure_is_one_line(hutamp, unmix_gives, tmp_path, error, status, line):
    unmix_gives(error)
    (printed,) = hutamp(f"{UNMIX} -o out", status).err.splitlines()
    assert printed.startswith(line)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["library.csv", "scene.npy"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o scene.npy/out", "cannot write in"),
        ("-o . --force", "not even --force"),
        ("-o out --library missing.csv", "missing.csv"),
        ("-o out --pick Clay", "add --known"),
        ("-o out --known library.csv --pick Alunit", "try 'Alunite'"),
        ("-o out --known library.csv -n 2", "--pick NAME"),
    ],
)
def test_mistakes_are_reported_before_the_work(hutamp, unmix_gives, flags, message):
    unmix_gives(AssertionError("the work started"))
    assert message in hutamp(f"{UNMIX} {flags}", 1).err


@pytest.mark.usefixtures("no_report")
class TestResults:
    def test_a_run_that_did_not_converge_says_so(self, hutamp, unmix_gives, make_result):
        unmix_gives(make_result(converged=False, names=("a\x1b[2J", "[red]b", "c")))
        printed = hutamp(f"{UNMIX} -o out")
        assert "warning: the run did not converge" in printed.err
        assert "converged" not in printed.out
        assert "a?[2J" in printed.out
        assert "[red]b" in printed.out

    def test_run_json_alone_repeats_a_run(self, hutamp, tmp_path, assert_same):
        flags = "--seed 5 --window 2:14,0:18 --drop-bands 3-4 --library library.csv"
        hutamp(f"{UNMIX} {flags} --known library.csv --pick Clay --known-std 0.01 -o first")
        first = load_result("first")
        assert (first.abundances.shape, first.seed) == ((12, 18, 3), 5)
        assert np.isnan(first.endmembers[:, 2:4]).all()
        (tmp_path / "first/run.json").rename("run.json")
        hutamp("repeat run.json -o second")
        assert_same(load_result("second"), first)

        (tmp_path / "scene.npy").rename("moved.npy")
        assert "--scene" in hutamp("repeat second -o third", 1).err
        np.save("moved.npy", np.load("moved.npy") ** 2)
        assert "differs" in hutamp("repeat second --scene moved.npy -o third").err

    def test_a_record_with_a_strange_option_is_refused(self, hutamp, make_result):
        options = {"n_materials": 3, "colour": "red"}
        make_result(options=options, source={"path": "scene.npy"}).save("first")
        assert "colour" in hutamp("repeat first -o second", 1).err

    def test_libraries_give_and_name_materials(self, hutamp, truth, tmp_path):
        write_spectra(tmp_path / "one.csv", truth.endmembers[1:2], ["Mine"], None)
        hutamp(f"{UNMIX} --known one.csv --library library.csv --format matlab -o out")
        result = load_result("out")
        found = result.endmembers[[result.names.index(n) for n in ("Alunite", "Mine", "Clay")]]
        np.testing.assert_allclose(found[1], truth.endmembers[1], atol=1e-6)
        np.testing.assert_allclose(found, truth.endmembers, atol=0.03)
        assert (tmp_path / "out/result.mat").exists()

    def test_caveats_come_before_the_names(self, hutamp, unmix_gives, make_result, tmp_path):
        np.save("scene.npy", np.ones((5, 7, 12)))
        write_spectra(tmp_path / "flat.csv", np.ones((1, 12)), ["flat"], None)
        unmix_gives(make_result(endmembers=np.ones((3, 12)), caveats=("It is odd.",)))
        shown = hutamp(f"{UNMIX} --library flat.csv -o out").out
        assert shown.startswith("Caveat: It is odd.")
        assert re.search(r"Named from the library.*\nflat +0\.00\n", shown)

    def test_far_and_repeated_names_are_marked(self, hutamp, unmix_gives, make_result, tmp_path):
        spectra = np.array([[1.0] * 12, [2.0] * 12, [1.0, 0.0] * 6])
        np.save("scene.npy", np.ones((5, 7, 12)))
        write_spectra(tmp_path / "flat.csv", spectra[:1], ["flat"], None)
        unmix_gives(make_result(endmembers=spectra, warnings=()))
        hutamp(f"{UNMIX} --library flat.csv -o out")
        assert load_result("out").names == ("flat", "flat (2)", "flat (3)")
        (warning,) = load_result("out").warnings
        assert re.search(r"flat \(3\).* 45 degrees", warning)

    def test_apply_maps_another_scene(self, hutamp):
        hutamp(f"{UNMIX} -o first")
        hutamp("apply first scene.npy --window 4:16,0:10 -o second")
        first, second = load_result("first"), load_result("second")
        np.testing.assert_allclose(second.endmembers, first.endmembers, rtol=1e-6)
        assert np.abs(second.abundances - first.abundances[4:, :10]).mean() < 0.01
        assert "hutamp apply" in hutamp("repeat second -o third", 1).err

    def test_score_takes_shares_by_layout_or_by_flag(self, hutamp, make_result):
        result = make_result()
        result.save("out")
        spectra = np.nan_to_num(result.endmembers)[::-1]
        fractions = np.nan_to_num(result.abundances)[..., ::-1]
        shares = fractions * np.linalg.norm(spectra, axis=1)
        shares /= shares.sum(axis=-1, keepdims=True) + 1e-30
        savemat("any.mat", {"M": spectra.T, "A": shares.T.reshape(3, -1)})
        np.savez("any.npz", endmembers=spectra, abundances=fractions)
        for reference, usual, flag in [
            ("any.mat", "as shares", "--fractions"),
            ("any.npz", "as area fractions", "--shares"),
            ("out", "as area fractions", "--shares"),
        ]:
            printed = hutamp(f"score out {reference}")
            assert usual in printed.out
            assert figure("SAD", printed) == figure("RMSE", printed) == 0
            printed = hutamp(f"score out {reference} {flag}")
            assert usual not in printed.out
            assert figure("RMSE", printed) > 0.001

    def test_score_names_a_bad_reference(self, hutamp, make_result, tmp_path):
        make_result().save("out")
        np.savez("keys.npz", spectra=np.ones((3, 12)))
        np.savez("shape.npz", endmembers=np.ones((3, 12)), abundances=np.ones((3, 5, 7)))
        (tmp_path / "cut.npz").write_bytes((tmp_path / "keys.npz").read_bytes()[:99])
        (tmp_path / "run.json").write_text(json.dumps([]))
        for name in ("keys.npz", "shape.npz", "cut.npz", "library.csv", "run.json", "absent"):
            (line,) = hutamp(f"score out {name}", 1).err.splitlines()
            assert name in line


@pytest.mark.parametrize("command", ["", *(c.callback.__name__ for c in app.registered_commands)])
def test_help_shows_no_python_types(hutamp, command):
    text = hutamp(f"{command} --help").out
    assert "Usage" in text
    assert not re.search(r"<bool|list\[", text)


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("info scene.npy --gain 1e308", 1),
        ("info scene.npy --offset abc", 1),
        (f"{UNMIX} -o out --seed {10**400}", 1),
        (f"unmix scene.npy -o out -n {10**400}", 1),
        (f"reproduce ablation --trials {10**400}", 2),
        ("reproduce ablation --sweep snr=-1e308", 1),
    ],
    ids=range(6),
)
def test_absurd_numbers_are_refused_and_nothing_is_written(hutamp, tmp_path, line, status):
    assert "Traceback" not in hutamp(line, status).err
    assert {path.name for path in tmp_path.iterdir()} == {"scene.npy", "library.csv"}
