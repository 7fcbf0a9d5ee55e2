import base64
import io
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from turbograph import Bernoulli, Categorical, ConfigError, Gaussian, Message, Step, load_config
from turbograph.core.engine import Sent
from turbograph.priors import SpikeSlab
from turbograph.subgraphs import Denoiser, ProbitChannel
from turbograph.teaching import Recorder, exit_chart, explain, write_replay
from turbograph.teaching.exit_chart import quality
from turbograph.teaching.pictures import pictures, site_mask
from turbograph.teaching.replay import _thinned


def record(variances, name="a", recorder=None):
    """Iterations in which one end says 1 and the other 3, with the given pairs of variances."""
    recorder = Recorder() if recorder is None else recorder
    for iteration, (there, back) in enumerate(variances, 1):
        sent = (
            Sent(f"{name}.x", "b.x", Gaussian(mean=np.full((2, 6), 1.0), variance=there)),
            Sent("b.x", f"{name}.x", Gaussian(mean=np.full((2, 6), 3.0), variance=back)),
        )
        learned = {"b": {"rate": np.array([[0.25], [0.5]])}}
        recorder(Step(iteration, sent, learned, 0.1, iteration == len(variances), {}))
    return recorder


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def find(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]


def test_the_recorder_gives_messages_and_beliefs_by_iteration():
    recorder = record([(1.0, 1.0), (1.0, 3.0)])
    assert [message.variance[0, 0] for message in recorder.messages("b.x")] == [1.0, 3.0]
    beliefs = [(belief.mean[0, 0], belief.variance[0, 0]) for belief in recorder.beliefs("a.x")]
    assert beliefs == [(2.0, 0.5), (1.5, 0.75)]
    with pytest.raises(ConfigError, match=r"did you mean 'a\.x'"):
        recorder.messages("a.xx")


def test_a_second_run_is_not_compared_with_the_first():
    recorder = record([(4.0, 4.0)], recorder=record([(1.0, 1.0), (1.0, 1.0)]))
    assert [len(run) for run in recorder.runs()] == [2, 1]
    assert "it was" not in explain(recorder)


def test_explain_says_what_was_sent_and_learned():
    first, second = explain(record([(4.0, 1.0), (0.25, 9.0)])).split("\n\n")
    assert "a.x sent b.x 2 x 6 estimates (1), typically give or take 2." in first
    assert "b learned rate = [0.25, 0.5]." in first
    assert "give or take 0.5 (surer: it was 2)" in second
    assert "give or take 3 (less sure: it was 1)" in second
    assert "converged" in second
    assert "converged" not in first


class Tally(Message):
    count: int = 7


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (Gaussian.flat((1, 3)), "a flat message"),
        (Gaussian(mean=[[1.0, 2.0]], variance=0.0), "2 estimates ([1, 2]), known exactly"),
        (Bernoulli.flat((1, 3)), "even odds"),
        (Bernoulli(log_odds=[[9.0, -9.0, 1.0, 1.0]]), "75% lean to on, and 50% are sure"),
        (SpikeSlab(log_odds=np.log(3.0)), "zero with probability 0.25"),
        (Categorical(log_weights=[[9.0, 0.0], [0.0, 0.0]]), "2 labels: 50% are sure"),
        (ProbitChannel([1]).infer({})["values"], "the likelihood of its observations"),
        (Denoiser(np.minimum).infer({})["values"], "Denoised(probes = 1, seed = 0)"),
        (Tally(), "Tally(count = 7)"),
    ],
)
def test_every_kind_of_message_is_explained_and_replayed(message, words, tmp_path):
    recorder = Recorder()
    sent = (Sent("a.x", "b.x", message), Sent("b.x", "a.x", Tally()))
    recorder(Step(1, sent, {}, 1.0, False, {}))
    write_replay(recorder, tmp_path / "replay.html")
    assert words in explain(recorder.steps[0])
    assert words in Page((tmp_path / "replay.html").read_text(encoding="utf-8")).text
    assert words in Page(message._repr_html_()).text


def test_the_chart_is_a_staircase_of_the_two_precisions():
    recorder = record([(1.0, 0.1), (0.01, 0.001)])
    run = exit_chart(recorder, "a.x").axes[0].lines[0]
    np.testing.assert_allclose(run.get_xydata(), [[0, 10], [20, 10], [20, 30]], atol=1e-12)
    run = exit_chart(recorder, "b.x", truth=np.zeros((2, 6))).axes[0].lines[0]
    np.testing.assert_allclose(run.get_xydata()[-1], [-10 * np.log10(9), 0], atol=1e-12)
    with pytest.raises(ConfigError, match="shape"):
        exit_chart(recorder, "a.x", truth=np.zeros((6, 2)))


def test_honest_odds_carry_the_capacity_of_their_channel_and_doubled_odds_do_not():
    rng = np.random.default_rng(0)
    truth = rng.random(200_000) < 0.5
    honest = Bernoulli(log_odds=2.0 * (2.0 * truth - 1.0 + rng.standard_normal(truth.size)))
    capacity = 0.4859  # of the binary-input Gaussian channel at unit signal-to-noise ratio
    assert quality(honest, honest, None) == pytest.approx(capacity, abs=0.005)
    assert quality(honest, honest, truth) == pytest.approx(capacity, abs=0.005)
    doubled = honest * honest
    assert quality(doubled, honest, truth) < capacity - 0.1 < quality(doubled, honest, None) - 0.3


def test_the_replay_is_offline_has_a_frame_for_each_iteration_and_keeps_text_as_text(tmp_path):
    name = '"><b>a&b'
    recorder = record([(1.0, 1.0)] * 3, name)
    write_replay(recorder, tmp_path / "r.html", graph="hut-amp", grid=(2, 3), title="<i>x")
    html = (tmp_path / "r.html").read_text(encoding="utf-8")
    page = Page(html)
    assert ["hidden" in section for section in page.find("section")] == [False, True, True]
    assert page.find("input")[0]["max"] == "2"
    # The graph; iterations x panels x components x (mean and deviation).
    assert len(page.find("img")) == 1 + 3 * 3 * 2 * 2
    assert all(image["src"].startswith("data:") for image in page.find("img"))
    assert not re.search(r"https?://", html)
    assert not page.find("b") + page.find("i")
    assert name in page.text


@given(st.integers(1, 5000), st.integers(2, 60))
def test_a_thinned_run_keeps_its_ends_and_its_order(count, most):
    kept = _thinned(count, most)
    assert (kept[0], kept[-1], len(kept)) == (0, count - 1, min(count, most))
    assert kept == sorted(set(kept))


def test_curves_of_successive_messages_share_one_scale():
    tops = (100.0, 1.0, 4.0, 2.0)
    found = pictures([Gaussian(mean=[[0.0, top]], variance=0.0) for top in tops])
    assert [one.curves[0][1] for one in found] == [f"0,400 1000,{y}" for y in (0, 300, 0, 200)]


def test_a_caption_tells_the_ends_of_a_narrow_scale_apart():
    (picture,) = pictures([Gaussian(mean=[[1.0001, 1.0004]], variance=0.0)])
    assert picture.caption == "mean, from 1.0001 to 1.0004"


def test_the_band_at_a_peak_is_not_clipped():
    (picture,) = pictures([Gaussian(mean=[[0.0, 2.0]], variance=1.0)])
    assert picture.curves[0][1] == "0,300 1000,100"
    assert picture.bands[0][1] == "0,200 1000,0 1000,200 0,400"


def test_a_large_map_keeps_single_peaks_of_either_sign():
    values = np.zeros((200, 301))
    values[101, 53], values[7, 299] = 1.0, -1.0
    message = Gaussian(mean=values.reshape(1, -1), variance=0.0)
    (picture,) = pictures([message], site_mask(values.shape))
    image = Image.open(io.BytesIO(base64.b64decode(picture.images[0].partition(",")[2])))
    assert sorted(count for count, _ in image.getcolors()) == [1, 1, 50 * 76 - 2]


def test_the_replay_s_diagram_has_the_numbers_of_the_run(tmp_path, monkeypatch):
    """The config has a step that the run lacks, as under `unmix`, and a Graph has no steps."""
    parts = {"a": {"type": "GaussianChannel"}, "b": {"type": "IndependentGaussian"}}
    data = {"wires": [["a.signal", "b.values"]], "first_messages": {"a.signal": "flat"}}
    short, long = (
        load_config(data | {"subgraphs": parts, "schedule": {"steps": list(steps)}})
        for steps in ("ab", "aab")
    )
    engine, recorder, figures = short.build(observations=[1.0, 2.0]), Recorder(), []
    recorder(engine.step())
    monkeypatch.setattr("turbograph.teaching.replay.figure_uri", figures.append)
    for graph in (long, engine.graph):
        write_replay(recorder, tmp_path / "r.html", graph=graph)
        assert {"Gaussian (1)", "Gaussian (2)"} <= {x.get_text() for x in figures[-1].axes[0].texts}
        assert "(2) b.values" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_bad_requests_are_refused_and_write_nothing(tmp_path):
    with pytest.raises(ConfigError, match="empty"):
        write_replay(Recorder(), tmp_path / "r.html")
    with pytest.raises(ConfigError, match="empty"):
        exit_chart(Recorder(), "a.x")
    with pytest.raises(ConfigError, match="rows, columns"):
        site_mask((2, 3, 4))
    assert not list(tmp_path.iterdir())


def test_messages_print_as_summaries():
    slab = Gaussian(mean=np.linspace(0, 2, 800).reshape(4, 200), variance=0.5)
    assert repr(slab) == "Gaussian(mean=<4 x 200: 0 to 2>, variance=<4 x 200: 0.5>)"
    assert len(str(SpikeSlab(log_odds=slab.mean, slab=slab))) < 120


def test_notebook_views():
    config, recorder = load_config("hut-amp"), record([(1.0, 1.0)] * 2, "<b>")
    for graph in (config, config.wiring()):
        assert "SpikeSlab" in Page(graph._repr_html_()).find("img")[0]["alt"]
    assert "<b>.x sent b.x" in Page(recorder.steps[0]._repr_html_()).text
    inner = Page(Page(recorder._repr_html_()).find("iframe")[0]["srcdoc"])
    assert len(inner.find("section")) == 2
    assert Recorder()._repr_html_() is None
