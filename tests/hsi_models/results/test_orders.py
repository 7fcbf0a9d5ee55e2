"""The report's steps through the neighbouring numbers of materials."""

import base64
from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

from hsi_models import Scene
from hsi_models.results.report.orders import follow_materials
from hsi_models.results.report.page import write_report

SPECTRA = 0.1 + np.exp(-(((np.linspace(0, 1, 12) - np.c_[[0.1, 0.3, 0.5, 0.7, 0.9]]) / 0.1) ** 2))
SPECTRA[:, 4] = np.nan
ORDERS = {2: SPECTRA[[2, 0]], 4: 2 * SPECTRA[[3, 2, 0, 1]], 5: SPECTRA[[1, 4, 3, 0, 2]]}
TRUTH = np.random.default_rng(0).dirichlet([1] * 5, (5, 7))


@pytest.fixture
def result(make_result):
    return make_result(endmembers=SPECTRA[:3], order_endmembers=ORDERS, names=("<i>", "b", "c"))


def test_each_material_keeps_its_identity(result):
    orders = follow_materials(result, [2, 0, 1])
    assert {n: [one.identity for one in order.members] for n, order in orders.items()} == {
        2: [2, 0],
        3: [2, 0, 1],
        4: [2, 0, 1, 3],
        5: [2, 0, 1, 3, 4],
    }
    assert [order.added for order in orders.values()] == [(), (), (3,), (4,)]
    assert [one.identity for one in orders[2].lost] == [1]
    for one in orders[5].members:
        assert_allclose(one.spectrum, SPECTRA[one.identity])


def test_an_order_that_broke_down_is_passed_over(result):
    broken = replace(result, order_endmembers=ORDERS | {4: np.full((4, 12), np.nan)})
    orders = follow_materials(broken, [0, 1, 2])
    assert (list(orders), orders[5].reached_from, orders[5].added) == ([2, 3, 5], 3, (3, 4))


@pytest.mark.parametrize(("width", "scheme"), [(1200, "light"), (360, "dark")])
def test_arrow_keys_step_with_no_script(browser, result, tmp_path, width, scheme):
    write_report(result, tmp_path, Scene(data=0.9 * TRUTH @ SPECTRA))
    wanted = [{"name": "prefers-color-scheme", "value": scheme}]
    browser.call("Emulation.setEmulatedMedia", features=wanted)
    browser.open(tmp_path / "report.html", width, scripts=False)
    browser.click("#orders label")
    for said in ("loses b", "This is the result", "adds new material 4", "adds new material 5"):
        (shown,) = filter(None, browser.each(".order", "e.checkVisibility() && e.innerText"))
        assert said in shown
        assert "<i>" in shown
        assert browser.value("document.documentElement.scrollWidth") <= width
        browser.call(
            "Input.dispatchKeyEvent", type="keyDown", key="ArrowRight", windowsVirtualKeyCode=39
        )
    (page,) = browser.each("body", "getComputedStyle(e).backgroundColor")
    assert (int(page[4:].partition(",")[0]) < 128) == (scheme == "dark")
    assert not browser.complaints

    by_cover = [*np.argsort(-np.nanmean(result.abundances, (0, 1))), 3, 4]
    for material, uri in zip(by_cover, browser.each(".order-5 img", "e.src"), strict=True):
        levels = np.array(Image.open(BytesIO(base64.b64decode(uri.partition(",")[2]))))
        has_data = np.isfinite(result.brightness)
        assert_allclose(levels[has_data] / 253, TRUTH[has_data, material], atol=0.01)


def test_without_the_scene_only_spectra_are_shown(result, tmp_path):
    write_report(result, tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "The spectra of 5 materials" in page
    assert "Only spectra are shown" in page
    assert "Map 1 of" not in page
    write_report(replace(result, order_endmembers={}), tmp_path)
    assert "<fieldset" not in (tmp_path / "report.html").read_text("utf-8")
