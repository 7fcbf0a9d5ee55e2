"""A model learned by the first release must map pixels in every later one."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from hsi_models import load_result

HERE = Path(__file__).parent


def test_a_stored_model_of_format_1_still_maps_pixels():
    stored = json.loads((HERE / "model_format_1.json").read_text())
    learned = {"config": stored["config"], "model": stored["model"], "wavelengths": None}
    result = replace(load_result(HERE / "format_1"), names=("a", "b", "c"), **learned)
    mapped = result.apply(np.array(stored["pixels"]))
    assert mapped.abundances == pytest.approx(np.array(stored["abundances"]), abs=0.01)
