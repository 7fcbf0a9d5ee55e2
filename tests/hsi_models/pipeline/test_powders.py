from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hsi_models import InputError, load_result, unmix
from hsi_models.cli import main
from hsi_models.scoring import rmse
from hsi_models.subgraphs import TransformedNoise
from hsi_models.subgraphs.tails import Gamma
from hsi_models.transforms import Hapke, KubelkaMunk

PLACES = np.linspace(0, 1, 30)
ALBEDOS = np.c_[[0.98, 0.9, 0.6]] - 0.4 * np.exp(-(((PLACES - np.c_[[0.2, 0.5, 0.8]]) / 0.12) ** 2))
FACTORS = np.array([1.0, 3.0, 0.5])
MASSES = np.vstack([np.eye(3), [0.2, 0.3, 0.5], np.random.default_rng(0).dirichlet([1] * 3, 36)])
SECTIONS = MASSES / FACTORS / np.sum(MASSES / FACTORS, axis=1, keepdims=True)


def reflectance(albedo, incidence=30.0, emergence=0.0):
    g, (mu0, mu) = np.sqrt(1 - albedo), np.cos(np.radians([incidence, emergence]))
    return albedo / ((1 + 2 * mu0 * g) * (1 + 2 * mu * g))


NOISE = np.random.default_rng(1).normal(0, 0.001, (40, 30))
POWDERS = reflectance(SECTIONS @ ALBEDOS) + NOISE
KNOWN = dict(zip(["salt", "clay", "basalt"], reflectance(ALBEDOS), strict=True))


@pytest.fixture(scope="module")
def result():
    return unmix(POWDERS, 3, "intimate", known=KNOWN)


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.floats(0, 0.999), st.floats(0, 85), st.floats(0, 85))
def test_hapke_inverts_its_formula(albedo, incidence, emergence):
    hapke, r = (
        Hapke(incidence=incidence, emergence=emergence),
        reflectance(albedo, incidence, emergence),
    )
    assert hapke.forward(np.array(r)) == pytest.approx(albedo, abs=1e-9)
    assert hapke.inverse(np.array(albedo)) == pytest.approx(r, abs=1e-9)


def test_kubelka_munk_has_the_textbook_values():
    assert_allclose(KubelkaMunk().forward(np.array([0.5, 0.2])), [0.25, 1.6])
    assert_allclose(KubelkaMunk().inverse(np.array([0.25, 1.6])), [0.5, 0.2])
    assert_allclose(KubelkaMunk().slope(np.array([0.5])), 1.5, rtol=1e-6)


def test_the_noise_of_a_dark_sample_is_stretched():
    dark_and_bright = KubelkaMunk().forward(np.array([[0.2, 0.25]]))
    tails = TransformedNoise(dark_and_bright, KubelkaMunk(), share=1.0)
    energy = tails.infer({"weights": Gamma.flat((2,))})["weights"].energy
    assert energy[0] / energy[1] == pytest.approx((12 / 7.5) ** 2, rel=1e-4)


def test_blind_powders_give_cross_sections_and_reflectance():
    found = unmix(POWDERS, 3, "intimate")
    order = np.argsort(-found.endmembers.mean(axis=1))
    assert_allclose(found.abundances[:, order], SECTIONS, atol=0.03)
    assert_allclose(found.endmembers[order], reflectance(ALBEDOS), atol=0.03)
    assert np.median(found.noise_std) == pytest.approx(0.001, rel=0.4)
    assert "cross-section" in found.fraction_kind


def test_tiles_and_apply_transform_too(result):
    assert_allclose(result.abundances, SECTIONS, atol=0.01)
    assert_allclose(result.apply(POWDERS[::-1]).abundances, SECTIONS[::-1], atol=0.01)
    assert_allclose(
        unmix(POWDERS, 3, "intimate", known=KNOWN, tiled=True).abundances, SECTIONS, atol=0.01
    )


def test_percentages_are_refused(result):
    for call in (lambda x: unmix(x, 3, "intimate"), result.apply):
        with pytest.raises(InputError, match="reflectance from 0 to 1"):
            call(100 * POWDERS)


def test_one_weighed_mixture_gives_masses_here_and_elsewhere(result):
    weighed = result.calibrated({3: [20, 30, 50]})
    assert weighed.fraction_kind == "mass fractions"
    assert rmse(MASSES, weighed.abundances) < 0.012 < 0.1 < rmse(MASSES, result.abundances)
    assert rmse(MASSES[::-1], weighed.apply(POWDERS[::-1]).abundances) < 0.012


def test_the_bars_from_grains_match_simulation(result):
    exact = replace(result, abundance_std=0 * result.abundance_std)
    weighed = exact.calibrated(density=[2, 3, 1], grain_size=[0.5, 1, 0.5], grain_std=0.05)
    draws = result.abundances[3] * FACTORS * np.random.default_rng(0).lognormal(0, 0.05, (9999, 3))
    draws /= draws.sum(axis=1, keepdims=True)
    assert_allclose(weighed.abundances[3], draws.mean(axis=0), atol=1e-3)
    assert_allclose(weighed.abundance_std[3], draws.std(axis=0), rtol=0.05)


@pytest.mark.parametrize(
    ("samples", "complaint"),
    [
        ({0: [1, 0, 0], 1: [0, 1, 0], 2: [0, 0, 1]}, "no known mixture links"),
        ({3: [1, 1, 0]}, "no sample of known composition has 'basalt'"),
        ({40: [1, 1, 1]}, "not in the result"),
        ({3: [1, -1, 1]}, "none of them negative"),
        ({3: {"slat": 1}}, "no material 'slat'"),
    ],
)
def test_a_calibration_that_fixes_nothing_is_refused(result, samples, complaint):
    with pytest.raises(InputError, match=complaint):
        result.calibrated(samples)


def test_the_command_goes_from_a_table_to_masses(tmp_path, monkeypatch, capsys):
    def write(name, headings, spectra):
        table = np.c_[400 + 2000 * PLACES, spectra.T]
        np.savetxt(name, table, delimiter=",", header=",".join(["nm", *headings]), comments="")

    monkeypatch.chdir(tmp_path)
    write("mix.csv", [f"s{k}" for k in range(40)], reflectance(SECTIONS @ ALBEDOS, 70, 60) + NOISE)
    write("pure.csv", KNOWN, reflectance(ALBEDOS, 70, 60))
    command = [
        "unmix",
        "mix.csv",
        "--known",
        "pure.csv",
        "-n",
        "3",
        "--incidence",
        "70",
        "--emergence",
        "60",
        "-o",
        "out",
    ]
    assert main(command) == 1
    assert "--config intimate" in capsys.readouterr().err
    command += ["--config", "intimate", "--calibrate", "weighed.csv"]
    for text, complaint in [("sample,salt,sand\ns3,1,1", "'sand'"), ("x,salt,clay\nz,1,1", "'z'")]:
        (tmp_path / "weighed.csv").write_text(text)
        assert main(command) == 1
        assert complaint in capsys.readouterr().err
    (tmp_path / "weighed.csv").write_text("sample;basalt;salt;clay\ns3;0,5;0,2;0,3\n")
    assert main(command) == 0
    assert "mass fractions" in capsys.readouterr().out
    assert "mass fractions" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert_allclose(load_result("out").abundances, MASSES, atol=0.02)
    monkeypatch.setattr("hsi_models.results.report.page.write_report", lambda *_: None)
    assert main(["repeat", "out", "-o", "again"]) == 0
    assert load_result("again").calibration == load_result("out").calibration
