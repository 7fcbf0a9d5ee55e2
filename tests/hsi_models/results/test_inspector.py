import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hsi_models import Scene
from hsi_models.results.report.page import write_report
from hsi_models.scenes.cube import ArrayStore, Cube
from hsi_models.scenes.gathering import Places, from_cube
from hsi_models.scenes.samples import Samples

NAMES = ("</script><script>alert(1)</script>", '"><img src=x onerror=alert(2)>', "oak")
NUMBERS = np.r_[3:11, 20:24]


def fit_of(result):
    return result.brightness[..., None] * (result.abundances @ result.endmembers)


def noisy(result):
    fit = fit_of(result)
    return fit + np.random.default_rng(0).normal(0, 0.05, fit.shape)


def written(result, folder, scene=None):
    write_report(result, folder, scene)
    return folder / "report.html"


def drawn(browser, chart, curve):
    """Read a curve off the screen by its axis: the values, and the number of pieces."""
    ticks = browser.each(f"#{chart} .value", "[+e.getAttribute('y'), +e.textContent]")
    (path,) = browser.each(f"#{chart} path.{curve}", "e.getAttribute('d')")
    heights = np.array(re.findall(r" (-?[0-9.]+)", path), float)
    return np.polyval(np.polyfit(*np.transpose(ticks), 1), heights), path.count("M")


def place(browser):
    return tuple(browser.each("#inspector input", "+e.value"))


def check_pixel(browser, result, cube, pixel):
    assert place(browser) == pixel
    fit, used = fit_of(result)[pixel], np.isfinite(result.endmembers[0])
    assert_allclose(drawn(browser, "spectrum", "fit")[0], fit[used], atol=2e-4)
    if cube is not None:
        assert_allclose(drawn(browser, "spectrum", "measured")[0], cube[pixel][used], atol=1e-3)
        residual = (cube[pixel] - fit)[used]
        assert_allclose(drawn(browser, "residual", "residual")[0], residual, atol=1e-3)
    lines = browser.each("[data-material]", "[...e.children].map(c => c.textContent)")
    order = np.argsort(-np.nanmean(result.abundances.reshape(-1, 3), axis=0))
    shares, stds = result.abundances[pixel], result.abundance_std[pixel]
    assert [(name, text) for name, _, text in lines] == [
        (result.names[k], f"{shares[k]:.3f} ± {stds[k]:.3f}") for k in order
    ]
    bars = browser.each(".share", "e.getBBox().width / e.parentNode.clientWidth")
    assert_allclose(bars, shares[order], atol=0.01)
    ends = browser.each(".whisker", "parseFloat(e.getAttribute('x2')) / 100")
    assert_allclose(ends, np.minimum(shares + 2 * stds, 1)[order], atol=1e-5)
    assert not browser.complaints


@pytest.fixture(scope="module")
def small(tmp_path_factory, make_result):
    result = make_result(names=NAMES, wavelengths=None)
    cube = noisy(result)
    scene = Scene(data=cube, band_numbers=NUMBERS)
    return result, cube, written(result, tmp_path_factory.mktemp("small"), scene)


@pytest.mark.parametrize(("width", "maps"), [(1200, (0, 1, 3, 7, 9, 11, 12)), (360, (0, 4))])
def test_a_click_on_any_map_shows_that_pixel(browser, small, width, maps):
    result, cube, path = small
    browser.open(path, width, 740)
    for index in maps:
        row, col = index % 5, (3 * index + 2) % 7
        browser.click(".map", (row + 0.9) / 5, (col + 0.1) / 7, index)
        check_pixel(browser, result, cube, (row, col))
    assert drawn(browser, "spectrum", "fit")[1] == 3  # band 5 is left out, and then comes a gap
    assert browser.value("document.documentElement.scrollWidth") <= width
    browser.click(".map", 1.5 / 5, 1.5 / 7)
    assert browser.each("#no-data, #found", "e.checkVisibility()") == [True, False]


def test_rings_mark_the_purest_pixels_with_scripts_off_too(browser, small):
    result, _, path = small
    browser.open(path, scripts=False)
    text = browser.value("document.body.innerText")
    assert all(words in text for words in (*NAMES, "With scripts on", "Mean abundance"))
    assert "Click any map" not in text
    assert all(browser.each("img", "e.naturalWidth > 0"))
    for name, (row, col) in zip(NAMES, result.purest_pixel, strict=True):
        index = browser.each(".map img", "e.alt").index(f"Abundance of {name}")
        image, ring = browser.each(
            ".map",
            "[...e.querySelectorAll('img, .ring')].map(c => c.getBoundingClientRect().toJSON())",
        )[index]
        down = (ring["y"] + ring["height"] / 2 - image["y"]) / image["height"]
        across = (ring["x"] + ring["width"] / 2 - image["x"]) / image["width"]
        assert_allclose([5 * down, 7 * across], [row + 0.5, col + 0.5], atol=0.05)


def test_a_sample_is_inspected_under_its_name(browser, make_result, tmp_path):
    samples = Samples(NAMES, ((0, 0), (1, 0), (2, 0)))
    browser.open(written(replace(make_result((3,)), samples=samples), tmp_path))
    browser.value("document.querySelector('#sample-1 ~ td button').click()")
    assert browser.each("#sample", "e.textContent") == [NAMES[1]]
    assert not browser.complaints


def test_the_policy_lets_no_other_script_run(browser, small, tmp_path):
    page = small[2].read_text("utf-8").replace("</body>", "<script>window.ran = 1</script></body>")
    (tmp_path / "changed.html").write_text(page, "utf-8")
    browser.open(tmp_path / "changed.html")
    assert browser.value("[window.ran, document.documentElement.className]") == [None, "scripted"]


def test_a_thinned_report_keeps_the_purest_and_the_worst(
    browser, tmp_path, monkeypatch, make_result
):
    monkeypatch.setattr("hsi_models.results.report.summary._THUMBNAIL_PIXELS", 1000)
    monkeypatch.setattr("hsi_models.results.report.inspector._BYTES", 18_000)
    result = make_result((61, 50))
    result.abundances[13, 41], result.misfit[:], result.misfit[47, 9] = (0, 1, 0), 1, 30
    cube = noisy(result)
    browser.open(written(result, tmp_path, Scene(data=cube)))
    assert "one pixel of every 4 \xd7 4 can be inspected" in browser.value(
        "document.body.innerText"
    )
    for selector, pixel in ((".map", (28, 20)), (".map", (13, 41)), (".worst", (47, 9))):
        browser.click(selector, (pixel[0] + 0.5) / 62, (pixel[1] + 0.5) / 50)
        check_pixel(browser, result, cube, pixel)


def test_with_no_scene_and_no_grid_the_fit_of_the_purest_is_shown(browser, tmp_path, make_result):
    result = make_result((9,))
    browser.open(written(result, tmp_path))
    browser.click("td button")
    most = np.nanmean(result.abundances, axis=0).argmax()
    check_pixel(browser, result, None, result.purest_pixel[most])
    assert "The measured spectrum is missing" in browser.each("#inspector", "e.innerText")[0]


@pytest.mark.parametrize("block_pixels", [1, 30, 64])
def test_gathering_gives_what_reading_gives(monkeypatch, block_pixels):
    monkeypatch.setattr("hsi_models.scenes.gathering._CHEAP_VALUES", 1)
    monkeypatch.setattr(ArrayStore, "block_pixels", block_pixels)
    stored = np.random.default_rng(0).integers(0, 9, (40, 30, 5), np.int16)
    cube = Cube(ArrayStore(stored), np.arange(1.0, 6), np.arange(5.0), nodata=(3,))
    cube = replace(cube, window=(range(5, 38), range(2, 20)))
    some = Places(np.array([0, 0, 7, 32]), np.array([0, 17, 3, 9]))
    others = Places(np.array([1, 7, 20]), np.array([5, 5, 6]))
    every, few = from_cube(cube, [(some, None), (others, [4, 1])])
    assert_array_equal(every, np.asarray(cube)[some.rows, some.cols])
    assert_array_equal(few, np.asarray(cube)[others.rows, others.cols][:, [4, 1]])


def test_noise_in_many_materials_and_bands_stays_under_15_mb(tmp_path, make_result, monkeypatch):
    monkeypatch.setattr("hsi_models.results.report.overview.write_overview", lambda *_: None)
    rng, shape, count, bands = np.random.default_rng(0), (172, 173), 32, 2000
    result = make_result(
        **{
            n: rng.random((*shape, count), "f4")
            for n in ("abundances", "abundance_std", "presence")
        },
        **{n: rng.random(shape, "f4") for n in ("brightness", "misfit", "residual")},
        **{n: rng.random((count, bands)) for n in ("endmembers", "endmember_std")},
        noise_std=rng.random(bands),
        order_endmembers={n: rng.random((n, bands)) for n in (30, 31)},
        wavelengths=None,
        names=tuple(f"{'<' * 5000}{k}" for k in range(count)),
    )
    scene = Scene(data=np.broadcast_to(rng.random(bands, "f4"), (*shape, bands)))
    assert 10e6 < written(result, tmp_path, scene).stat().st_size < 15e6


def test_background_is_inspected_as_such(browser, tmp_path, make_result):
    result = make_result()
    result.brightness[3, 2] = 0
    browser.open(written(result, tmp_path))
    for col, shown in ((2, [True, False]), (3, [False, True])):
        browser.click(".map", 3.5 / 5, (col + 0.5) / 7)
        assert browser.each("#background, #shares", "e.checkVisibility()") == shown
    assert browser.each("#unexplained", "e.textContent") == [f"{result.residual[3, 3]:.3f}"]
