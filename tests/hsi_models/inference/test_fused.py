"""The kernel that maps a large scene's windows, against the engine."""

import numpy as np
import pytest

from hsi_models import unmix
from hsi_models.inference.mapping.fused import FusedMapper
from hsi_models.inference.mapping.mapper import Mapper
from hsi_models.inference.model import Model
from hsi_models.inference.settings import load_settings
from hsi_models.subgraphs import HeavyTails
from hsi_models.synthetic import smooth_scene, variable_scene

SIZE = {"shape": (30, 34), "bands": 50}
VALID = np.ones(SIZE["shape"], bool)
GLINT = 3, 4


class OwnTails(HeavyTails):
    """A subclass, which might send anything."""


def mapper_of(cube, **options):
    result = unmix(cube, 4, **options)
    return Mapper.of(Model.from_dict(result.model), load_settings(result.config).graph)


def varied():
    truth = variable_scene(4, 35.0, 1, **SIZE)
    truth.cube[GLINT] *= 20.0
    return truth


@pytest.fixture(scope="module")
def noisy():
    cube = smooth_scene(4, 20.0, 0, sparse=True, **SIZE).cube
    return cube, mapper_of(cube)


@pytest.mark.parametrize("kind", ["noisy", "clean", "varied", "known"])
def test_it_gives_the_maps_of_the_engine(kind, noisy):
    cube, general = noisy
    if kind != "noisy":
        truth = smooth_scene(4, 80.0, 2, sparse=True, **SIZE) if kind == "clean" else varied()
        known = truth.endmembers[:3] if kind == "known" else None
        cube, general = truth.cube, mapper_of(truth.cube, known=known)
    fused, valid = FusedMapper.of(general), VALID.copy()
    valid[10:13, 5:9] = False
    assert fused.is_spatial or kind != "noisy"
    want, got = (one.map_block(cube, valid, has_grid=True) for one in (general, fused))
    bar = np.sqrt(np.mean(want.abundance_std**2))
    limits = {
        "abundances": 0.1 * bar,
        "abundance_std": 0.1 * bar,
    }
    for name, one, other in zip(want._fields, want, got, strict=True):
        gap = (one - other) / np.maximum(one, 1.0)
        if name in ("brightness", "misfit"):  # A glint can be read as either.
            gap = np.delete(gap, np.ravel_multi_index(GLINT, VALID.shape))
        assert np.sqrt(np.mean(gap**2)) < limits.get(name, 0.02), name


def test_a_pixel_s_map_does_not_depend_on_the_others_in_a_table(noisy):
    cube, general = noisy
    fused = FusedMapper.of(general)
    whole = fused.map_block(cube, VALID, has_grid=False).abundances
    few = fused.map_block(cube[7:8, 2:5], VALID[:1, :3], has_grid=False).abundances
    assert few == pytest.approx(whole.reshape(*VALID.shape, 4)[7, 2:5], abs=1e-9)


def test_missing_entries_are_left_to_the_engine(noisy):
    cube, general = noisy[0].copy(), noisy[1]
    cube[2, 2, 10:14] = np.nan
    want, got = (
        one.map_block(cube, VALID, has_grid=True) for one in (general, FusedMapper.of(general))
    )
    assert np.array_equal(want.abundances, got.abundances)


@pytest.mark.parametrize(
    "change",
    [
        {"tails": {"type": f"{__name__}:OwnTails"}},
        {"space": {"type": "IsingMRF"}},
        {"amplitude": {"type": "SupportLink", "parameters": {"slab": {"type": "Laplace"}}}},
    ],
    ids=["subclass", "spatial support", "other link"],
)
def test_any_other_part_is_left_to_the_engine(noisy, change):
    general = noisy[1]
    graph = load_settings({"extends": "default", "subgraphs": change}).graph
    kept = {name: one for name, one in general.model.subgraphs.items() if name not in change}
    model = general.model.replace(subgraphs=kept)
    assert FusedMapper.of(Mapper.of(model, graph)) is None
