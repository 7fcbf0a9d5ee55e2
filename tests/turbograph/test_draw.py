from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg

from turbograph import Bernoulli, Gaussian, Port, load_config
from turbograph.core.graph import Wiring, owner
from turbograph.draw import draw, outline
from turbograph.draw.layout import lay_out


def wiring_of(names, pairs):
    ports, wires = {name: [] for name in names}, []
    for number, pair in enumerate(pairs):
        kind = (Gaussian, Bernoulli)[number % 2]
        for name in pair:
            ports[name].append(Port(f"port{number}", kind, kind))
        wires.append([f"{name}.port{number}" for name in pair])
    return Wiring(ports, wires)


@given(st.lists(st.permutations("abcdefg").map(lambda names: names[:2]), max_size=12))
def test_any_graph_is_laid_out_with_every_wire_once_and_nothing_overlapping(pairs):
    wiring = wiring_of("abcdefg", pairs)
    boxes = lay_out(wiring)
    assert sorted(box.name for box in boxes if not box.repeat) == list("abcdefg")
    assert sorted(end for box in boxes for wire in box.wires for end in wire) == sorted(
        wiring.ports
    )
    cells = [(box.column, row) for box in boxes for row in range(box.row, box.last_row + 1)]
    assert len(cells) == len(set(cells))
    for box in boxes:
        for row, (near, far) in enumerate(box.wires, box.row):
            assert (owner(near), owner(far)) == (box.parent.name, box.name)
            assert abs(box.column - box.parent.column) == 1
            assert box.parent.row <= row <= box.parent.last_row


STAR = [("solver", leaf) for leaf in "abcde"] + [("b", "f"), ("e", "a long name, $x^$")]
LOOPS = ["ab", "ab", "bc", "ca", "de"]


@pytest.mark.parametrize("pairs", [STAR, LOOPS])
def test_no_words_collide_or_leave_the_picture(pairs):
    figure = draw(wiring_of(sorted({name for pair in pairs for name in pair}), pairs))
    renderer = FigureCanvasAgg(figure).get_renderer()
    places = [text.get_window_extent(renderer) for text in figure.axes[0].texts if text.get_text()]
    assert len(places) > 5 * len(pairs)
    assert not any(one.overlaps(other) for one, other in combinations(places, 2))
    assert all(figure.bbox.contains(*corner) for place in places for corner in place.corners())


def test_a_config_is_drawn_with_its_types_ports_and_messages():
    words = {text.get_text() for text in draw("hut-amp").axes[0].texts}
    assert {"mixing", "BilinearAMP", "IsingMRF", "left", "support", "SpikeSlab (1)"} <= words


def test_an_arrow_points_to_the_subgraph_that_receives_its_message():
    ports = {"a": [Port("out", Bernoulli, Gaussian)], "b": [Port("in", Gaussian, Bernoulli)]}
    texts = draw(Wiring(ports, [("a.out", "b.in")])).axes[0].texts
    named = {text.get_text(): text for text in texts}
    for message, sender, receiver in (("Gaussian", "a", "b"), ("Bernoulli", "b", "a")):
        colour = named[message].get_color()
        (arrow,) = (t for t in texts if getattr(t, "arrowprops", {}).get("color") == colour)
        wanted = named[receiver].get_position()[0] - named[sender].get_position()[0]
        assert (arrow.xy[0] - arrow.xyann[0]) * wanted > 0


def test_the_outline_has_a_line_for_each_port():
    lines = outline("hut-amp").splitlines()
    config = load_config("hut-amp")
    assert len(lines) == len(config.subgraphs) + len(config.wiring().ports)
    (line,) = (line for line in lines if "SpikeSlab" in line)
    assert line.split()[0] == "amplitude"
    assert "mixing.right" in line
