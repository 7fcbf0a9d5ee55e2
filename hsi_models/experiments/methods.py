"""Every method behind one call: a case and a seed in, an estimate out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

from hsi_models import baselines
from hsi_models.errors import InputError
from hsi_models.experiments.scenes import Case, Table
from hsi_models.inference.settings import load_settings
from hsi_models.pipeline.unmixing import unmix
from hsi_models.results.record import Map
from hsi_models.synthetic import Array

_EXTRACTORS: dict[str, Callable[..., Array]] = {
    "vca": baselines.vca,
    "fsnmf": lambda spectra, n, seed: baselines.fsnmf(spectra, n),
    "mvsa": baselines.mvsa,
}
_SELECT_ORDER = "+mos"


@dataclass(frozen=True, eq=False)
class Estimate:
    endmembers: Map
    abundances: Map
    abundance_std: Map | None = None
    brightness: Map | None = None
    converged: bool | None = None
    chose_n: bool = False


@dataclass(frozen=True)
class Method:
    run: Callable[[Case, int], Estimate]
    definition: Any
    """All that the method's results depend on besides its name and the code, as JSON data."""


class TotalVariation(Table):
    """SUnSAL-TV's weights, in units of noise / conditioning, so that one pair suits any SNR."""

    smoothness: float = Field(default=0.3, ge=0, allow_inf_nan=False)
    sparsity: float = Field(default=0.0, ge=0, allow_inf_nan=False)


class SparseNmf(Table):
    fade: float | None = Field(default=None, gt=0, le=1)


def find_method(
    name: str, configs: dict[str, Any], weights: TotalVariation, nmf: SparseNmf
) -> Method:
    """A baseline, or else a config: one of `configs`, a built-in one, or a file."""
    if name == "l12-nmf":
        return Method(partial(_sparse_nmf, fade=nmf.fade), nmf.fade)
    extractor, _, inversion = name.partition("+")
    if extractor in _EXTRACTORS and inversion in ("fcls", "sunsal-tv"):
        used = weights if inversion == "sunsal-tv" else None
        return Method(partial(two_step, extractor=extractor, weights=used), used and dict(used))
    source = name.removesuffix(_SELECT_ORDER)
    try:
        config = load_settings(configs.get(source, source)).graph.to_dict()
    except InputError as error:
        hint = "" if source in configs else " (baselines are named like vca+fcls or l12-nmf)"
        raise InputError(f"method {name!r}: {error}{hint}") from None
    return Method(partial(_turbo, config=config, choose_n=source != name), config)


def two_step(
    case: Case, seed: int, *, extractor: str, weights: TotalVariation | None = None
) -> Estimate:
    """Extract endmembers, then find abundances: by SUnSAL-TV given `weights`, else by FCLS."""
    spectra = case.spectra
    endmembers = _EXTRACTORS[extractor](spectra, case.n, seed=seed)
    if weights is None:
        abundances = baselines.fcls(spectra, endmembers)
        return Estimate(endmembers, abundances.reshape(*case.cube.shape[:-1], -1))
    unmixer = np.linalg.pinv(endmembers)
    noise_std = np.std(spectra - spectra @ unmixer @ endmembers)
    unit = float(noise_std / np.sqrt(np.sum(unmixer**2) / case.n))
    scaled = {name: unit * weight for name, weight in weights}
    return Estimate(endmembers, baselines.sunsal_tv(case.cube, endmembers, **scaled))


def _sparse_nmf(case: Case, seed: int, *, fade: float | None) -> Estimate:
    endmembers, abundances = baselines.l12_nmf(case.spectra, case.n, seed=seed, fade=fade)
    return Estimate(endmembers, abundances.reshape(*case.cube.shape[:-1], -1))


def _turbo(case: Case, seed: int, *, config: dict[str, Any], choose_n: bool) -> Estimate:
    n = None if choose_n else case.n
    result = unmix(case.cube, n_materials=n, config=config, seed=seed)
    return Estimate(
        result.endmembers,
        result.abundances,
        result.abundance_std,
        result.brightness,
        result.converged,
        choose_n,
    )
