import base64
from dataclasses import replace
from html.parser import HTMLParser
from io import BytesIO

import numpy as np
import pytest
from matplotlib.image import imread

from hsi_models import InputError, Scene
from hsi_models.cli.display import show_materials, show_outcome
from hsi_models.results.naming import renamed
from hsi_models.results.record import MAPS
from hsi_models.results.report.axis import BandAxis
from hsi_models.results.report.page import write_report
from hsi_models.results.report.pictures import BACKGROUND, false_colour_bands
from hsi_models.results.report.plot import Axis, Mark, Plot
from hsi_models.results.report.sentences import other_warnings
from hsi_models.results.report.summary import summarise
from hsi_models.scenes.samples import Samples

AWKWARD = ("<script>alert(1)</script>", '"><i onload=x> $\\frac$', "森林 {{ 7 * 7 }}")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.images, self.text = set(), set(), {}, ""
        self.charts = []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.add(tag)
        self.attributes |= attributes.keys()
        if tag == "img":
            self.images[attributes["alt"]] = attributes["src"]
        if attributes.get("role") == "img":
            self.charts.append(attributes["aria-label"])

    def handle_data(self, data):
        self.text += data


def report_of(result, folder, scene=None):
    write_report(result, folder, None if scene is None else Scene(data=scene))
    assert imread(folder / "overview.png").std() > 0.05
    return Page((folder / "report.html").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def page(tmp_path_factory, make_result):
    result = make_result(
        names=AWKWARD, source={"path": "data/<u>.hdr"}, warnings=("<q>",), converged=False
    )
    return report_of(result, tmp_path_factory.mktemp("report"), np.arange(420.0).reshape(5, 7, 12))


def test_the_report_needs_no_other_file(page):
    assert len(page.images) == 2 + 3 * 3 + 3
    assert all(source.startswith("data:image/") for source in page.images.values())
    assert not {"link", "iframe"} & page.tags
    assert not {"href", "style"} & page.attributes
    assert "url(" not in page.text


def test_names_stay_text(page, make_result):
    notebook = Page(make_result(names=AWKWARD, warnings=("<q>",))._repr_html_())
    for shown in (page, notebook):
        assert all(text in shown.text for text in (*AWKWARD, "<q>"))
        assert not {"i", "u", "q"} & shown.tags
    assert "script" not in notebook.tags
    assert "<u>.hdr" in page.text


def test_a_run_that_did_not_converge_says_so(page, make_result):
    assert "The run did not converge" in page.text
    assert repr(make_result(converged=False, warnings=())) == (
        "<Result: 3 materials, 5 x 7 pixels, 12 bands, not converged>"
    )


def test_it_says_so_only_once(make_result):
    warnings = ("The run stopped without converging.",)
    assert other_warnings(make_result(converged=False, warnings=warnings)) == warnings


def test_a_map_is_upright_and_clear_where_there_is_no_data(page, make_result):
    uri = page.images[f"Abundance of {AWKWARD[2]}"]
    picture = imread(BytesIO(base64.b64decode(uri.partition(",")[2])))
    values = make_result().abundances[..., 2]
    has_data = np.isfinite(values)
    np.testing.assert_array_equal(picture[..., 3], has_data)
    assert np.corrcoef(picture[has_data, 1], values[has_data])[0, 1] > 0.99


def test_a_bare_result_with_no_grid_has_a_report(tmp_path, make_result):
    bare = make_result((9,), wavelengths=None, history=(), order_scores={}, source=None)
    assert report_of(bare, tmp_path).charts[:-1] == [
        "The materials' spectra, with error bands",
        "A histogram of each material's abundances",
        "The noise in each band",
    ]


def test_the_wrong_scene_is_refused(tmp_path, make_result):
    with pytest.raises(InputError, match="the scene that was unmixed"):
        write_report(make_result(), tmp_path, Scene(data=np.ones((7, 5, 12))))


def test_a_summary_in_blocks_counts_every_pixel(monkeypatch, make_result, rows_only):
    monkeypatch.setattr("hsi_models.results.blocks.BLOCK_VALUES", 300)
    monkeypatch.setattr("hsi_models.results.report.summary._THUMBNAIL_PIXELS", 60)
    result = make_result((29, 13))
    result.misfit[28, 11] = 50
    maps = {name: rows_only(getattr(result, name)) for name in MAPS}
    found = summarise(replace(result, **maps))
    pixels = result.abundances[np.isfinite(result.misfit)]
    assert (found.step, maps["abundances"].most_rows) == (3, 6)
    assert (found.mapped_pixels, found.poor_pixels) == (376, np.sum(result.misfit > 2))
    np.testing.assert_array_equal(found.abundances, result.abundances[::3, ::3])
    np.testing.assert_allclose(found.mean_abundance, pixels.mean(axis=0), rtol=1e-5)
    np.testing.assert_allclose(found.mean_std, np.nanmean(result.abundance_std, (0, 1)), rtol=1e-5)
    np.testing.assert_allclose(found.majority, (pixels > 0.5).mean(axis=0))
    assert np.argwhere(found.misfit == 50).tolist() == [[9, 3, 0]]


def test_false_colour_of_the_model_is_that_of_a_scene_it_fits(tmp_path, make_result):
    result = make_result(wavelengths=np.linspace(950, 400, 12))
    bands = false_colour_bands(result)
    assert result.wavelengths[bands].tolist() == [850, 650, 550]
    cube = np.nan_to_num(result.brightness[..., None] * (result.abundances @ result.endmembers))
    uris = [
        report_of(result, tmp_path, s).images["The scene in false colour"] for s in (None, cube)
    ]
    pictures = [imread(BytesIO(base64.b64decode(uri.partition(",")[2]))) for uri in uris]
    np.testing.assert_allclose(*pictures, atol=0.005)


def test_materials_are_in_order_of_cover(make_result):
    abundances = np.broadcast_to([0.2, 0.1, 0.7], (5, 7, 3))
    page = Page(make_result(abundances=abundances, names=tuple("abc"))._repr_html_())
    assert list(page.images)[1:] == [f"Abundance of {name}" for name in "cab"]


@pytest.mark.parametrize(
    ("wavelengths", "numbers", "gaps"),
    [
        (None, np.r_[4:9, 10:14, 30:33], [5, 9]),
        (None, np.arange(1, 25, 2), []),
        (np.r_[400:460:10, 490:550:10][::-1].astype(float), None, [6]),
        (np.r_[400:480:10, 461, 471, 481, 491].astype(float), None, []),
    ],
)
def test_spectra_break_at_gaps(make_result, wavelengths, numbers, gaps):
    axis = BandAxis.of(make_result(wavelengths=wavelengths), numbers)
    places, ones = axis.arrange(np.ones(12))
    assert np.flatnonzero(np.isnan(ones)).tolist() == [gap + k for k, gap in enumerate(gaps)]
    assert places[ones == 1].tolist() == sorted(wavelengths if numbers is None else numbers)


def views(result, folder, capsys):
    """The text of the report, of the notebook's view and of the terminal."""
    show_materials(result, summarise(result))
    show_outcome(result, None)
    terminal = "".join(capsys.readouterr())
    return report_of(result, folder).text, Page(result._repr_html_()).text, terminal


@pytest.mark.parametrize("shape", [(5, 7), (3,)])
def test_caveats_come_first_and_once(tmp_path, make_result, capsys, shape):
    samples = Samples(tuple("xyz"), ((0, 0), (1, 0), (2, 0))) if shape == (3,) else None
    said = {"caveats": ("One <q>.", "Both."), "warnings": ("Mild.", "Both."), "notes": ("Aside.",)}
    for text in views(make_result(shape, samples=samples, **said), tmp_path, capsys):
        assert [text.count(x) for x in ("One <q>.", "Both.", "Mild.", "Aside.")] == [1] * 4
        assert text.index("Both.") < min(text.index("Mild."), text.index("calcite"))
        assert "No caveat" not in text


def test_no_caveats_is_not_said_of_a_result_that_was_never_checked(tmp_path, make_result, capsys):
    assert all("No caveat was found" in text for text in views(make_result(), tmp_path, capsys))
    for text in views(make_result(residual=None), tmp_path, capsys):
        assert "did not look for caveats" in text
        assert "No caveat" not in text


def test_background_is_drawn_as_such_and_counts_for_nothing(tmp_path, make_result):
    result, masked = make_result(), make_result()
    for values in masked.maps.values():
        values[3:] = np.nan
    result.brightness[3:], result.abundances[3:], result.abundance_std[3:] = 0, (1, 0, 0), 9
    found, expected = summarise(result), summarise(masked)
    assert (found.background_pixels, found.mapped_pixels) == (14, 20)
    for name in ("mean_abundance", "mean_std", "majority", "poor_pixels"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-6)
    assert (result.purest_pixel, *result.purity) == (masked.purest_pixel, *masked.purity)
    page = report_of(result, tmp_path)
    assert "9+" not in page.text
    for uri in list(page.images.values())[1:]:
        picture = imread(BytesIO(base64.b64decode(uri.partition(",")[2])))
        is_key = (np.rint(255 * picture[..., :3]) == list(bytes.fromhex(BACKGROUND[1:]))).all(-1)
        np.testing.assert_array_equal(is_key, result.background)


def test_a_scene_of_background_alone_has_a_report(tmp_path, make_result):
    result = make_result(brightness=np.zeros((5, 7)))
    assert "Not seen: there is only background" in report_of(result, tmp_path).text


def test_sentences_follow_new_names(make_result):
    said = ("material 1 and material 12 are alike; material 2 is not, nor material 21.",)
    names = ("material 1", "material 2", "material 12")
    result = make_result(names=names, caveats=said, warnings=said, model={"caveats": said})
    result = renamed(result, ["material 2", r"oak \1", "ash"])
    expected = (r"material 2 and ash are alike; oak \1 is not, nor material 21.",)
    assert result.caveats == result.warnings == tuple(result.model["caveats"]) == expected


@pytest.mark.parametrize(
    "values", [[0.0], [np.nan], [3.0, 3.0], [1e-30, 3e-30], [-1e150, 1e150], [0.031, 0.94]]
)
def test_an_axis_holds_its_values_and_its_ticks_say_where_they_are(values):
    axis = Axis.about("", values)
    assert not (np.abs(axis.share(np.array([*values, *axis.ticks])) - 0.5) > 0.5).any()
    assert 3 <= len(axis.ticks) <= 9
    np.testing.assert_allclose(list(map(float, axis.ticks.values())), list(axis.ticks))


def test_a_path_runs_up_the_page_and_breaks_at_nan():
    axis, x, y = Axis("", 0, 4, {}), np.arange(4.0), np.array([1, 2, np.nan, 4])
    plot = Plot(axis, axis, [])
    assert plot.path(Mark(x, y)) == "M0 7500 2500 5000h0M7500 0h0"
    assert plot.path(Mark(x[:2], y[:2], base=x[:2])) == "M0 7500 2500 5000 2500 7500 0 10000h0"
