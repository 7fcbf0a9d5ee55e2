"""Every method behind one call: a case and a seed in, an estimate out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from hsi_models import baselines
from hsi_models.baselines import fcls
from hsi_models.baselines.curve_resolution import mcr_als
from hsi_models.baselines.libraries import library_draws, whole_library
from hsi_models.errors import InputError
from hsi_models.experiments.scenes import Case, Table
from hsi_models.geometry.angles import normalised, spectral_angles
from hsi_models.geometry.cones import nnls
from hsi_models.inference.known import Known
from hsi_models.inference.pixels import Pixels
from hsi_models.inference.settings import load_settings
from hsi_models.inference.starts.projected import Subspace
from hsi_models.inference.starts.proposals import search_inputs
from hsi_models.pipeline.unmixing import unmix
from hsi_models.results.record import Map
from hsi_models.scoring import matched_rmse
from hsi_models.synthetic import Array
from turbograph import run_search

_EXTRACTORS: dict[str, Callable[..., Array]] = {
    "vca": baselines.vca,
    "fsnmf": lambda spectra, n, seed: baselines.fsnmf(spectra, n),
    "mvsa": baselines.mvsa,
}
_SELECT_ORDER, _STABILITY, _LIBRARY = "+mos", "+stability", "+library"
_CALIBRATED, _CANDIDATES, _NEAREST = "+calibrated", "+candidates", "+nearest"
_LONG_RUN = {"max_iterations": 1000, "tolerance": 0.0}
_LEFT_OUT = 0.03


@dataclass(frozen=True, eq=False)
class Estimate:
    endmembers: Map
    abundances: Map
    abundance_std: Map | None = None
    brightness: Map | None = None
    converged: bool | None = None
    chose_n: bool = False
    by_class: bool = False
    """Whether the materials are the case's classes, in order, and so need no matching."""
    measured: dict[str, float] = field(default_factory=dict)
    """What only the method itself can tell."""
    names: tuple[str, ...] = ()
    """Those that it chose among the case's candidates. One that it left unnamed is empty."""
    unscored: NDArray[np.bool_] | None = None
    """The pixels whose truth it was told."""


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
    if name == "archetypes":
        return Method(_archetypes, None)
    if name in ("library+nnls", "library+fcls", "library+draws", "means+fcls"):
        return Method(partial(_library_fit, name=name), None)
    if name in ("mcr-als", "nmf"):
        return Method(partial(_curve_resolution, signed=name == "mcr-als"), None)
    if name in ("start+nnls", "clusters+nnls"):
        default = load_settings("default").graph.to_dict()
        return Method(partial(_own_start, searched=name == "start+nnls"), default)
    extractor, _, inversion = name.partition("+")
    if extractor in _EXTRACTORS and inversion in ("fcls", "sunsal-tv"):
        used = weights if inversion == "sunsal-tv" else None
        return Method(partial(two_step, extractor=extractor, weights=used), used and dict(used))
    source = reduce(
        str.removesuffix,
        (_SELECT_ORDER, _STABILITY, _LIBRARY, _CALIBRATED, _CANDIDATES, _NEAREST),
        name,
    )
    try:
        config = load_settings(configs.get(source, source)).graph.to_dict()
    except InputError as error:
        hint = "" if source in configs else " (baselines are named like vca+fcls or l12-nmf)"
        raise InputError(f"method {name!r}: {error}{hint}") from None
    if name.endswith(_LIBRARY):
        return Method(partial(_turbo, config=config, by_class=True), config)
    if name.endswith((_CANDIDATES, _NEAREST)):
        return Method(partial(_named, config=config, blind=name.endswith(_NEAREST)), config)
    if name.endswith(_CALIBRATED):
        return Method(partial(_calibrated, config=config), config)
    if name.endswith(_STABILITY):
        return Method(partial(_stability, config=config), config)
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


def _turbo(
    case: Case, seed: int, *, config: dict[str, Any], choose_n: bool = False, by_class: bool = False
) -> Estimate:
    known = _library(case) if by_class else None
    n = None if choose_n else max(case.n, len(known or ()))
    result = unmix(case.cube, n_materials=n, config=config, seed=seed, known=known)
    return Estimate(
        result.endmembers,
        result.abundances,
        result.abundance_std,
        result.brightness,
        result.converged,
        choose_n,
        by_class,
        {"caveat": bool(result.caveats)},
    )


def _calibrated(case: Case, seed: int, *, config: dict[str, Any]) -> Estimate:
    """A blind run, calibrated on one measurement of a mixture of every material: the seed's."""
    known: dict[str, Any] = case.entry.known if case.entry else {}
    if "sample" not in known:
        raise InputError("the scene has no weighed samples; use clays-nau1")
    true, samples = known["abundances"], known["sample"]
    mixtures = np.unique(samples[(true > 0).all(axis=1)])
    own = samples == mixtures[seed % len(mixtures)]
    result, first = unmix(case.cube, case.n, config, seed), int(own.argmax())
    order = np.argsort(matched_rmse(true, result.abundances)[1])
    result = result.calibrated({first: true[first, order]})
    return Estimate(result.endmembers, result.abundances, result.abundance_std, unscored=own)


def _named(case: Case, seed: int, *, config: dict[str, Any], blind: bool) -> Estimate:
    """With N to be found. A `blind` run names each material after its nearest candidate."""
    if (library := case.candidates) is None:
        raise InputError("the scene has no candidates; use from-library")
    result = unmix(case.cube, None, config, seed, candidates=None if blind else library)
    if blind:
        nearest = spectral_angles(result.endmembers, np.array(list(library.values()))).argmin(
            axis=1
        )
        names, sure = tuple(list(library)[k] for k in nearest), []
    else:
        names = tuple(one.name or "" if one else "" for one in result.identities)
        sure = [one.name for one in result.identities if one and one.name and one.probability > 0.9]
    measured = {"sure": len(sure), "sure_right": sum(name in case.names for name in sure)}
    maps = result.abundances, result.abundance_std, result.brightness
    return Estimate(
        result.endmembers,
        *maps,
        chose_n=True,
        names=names,
        measured={} if blind else dict(measured),
    )


def _curve_resolution(case: Case, seed: int, *, signed: bool) -> Estimate:
    endmembers, amounts = mcr_als(case.spectra, case.n, signed=signed)
    maps = amounts.reshape(*case.cube.shape[:-1], -1) + 1e-100
    return Estimate(endmembers, normalised(maps, 1), brightness=maps.sum(axis=-1))


def _library(case: Case) -> dict[str, Array]:
    if case.library is None:
        raise InputError("the scene has no reference spectra in its own units; choose another")
    return {name: spectra.astype(np.float64) for name, spectra in case.library.items()}


def _library_fit(case: Case, seed: int, *, name: str) -> Estimate:
    classes, shape = list(_library(case).values()), (*case.cube.shape[:-1], -1)
    means = np.array([spectra.mean(axis=0) for spectra in classes])
    if name != "library+draws":
        used = list(means[:, None]) if name == "means+fcls" else classes
        cover = whole_library(case.spectra, used, sum_to_one=name.endswith("fcls"))
        return Estimate(means, cover.reshape(shape), by_class=True)
    cover, spread = library_draws(case.spectra, classes, seed)
    return Estimate(means, cover.reshape(shape), spread.reshape(shape), by_class=True)


def _archetypes(case: Case, seed: int) -> Estimate:
    endmembers, shares = baselines.archetypes(case.spectra, case.n, seed=seed)
    if not (case.entry and case.entry.shares):
        return Estimate(endmembers, shares.reshape(*case.cube.shape[:-1], -1))
    # The scorer will turn fractions into shares, which these already are.
    fractions = normalised(shares / np.linalg.norm(endmembers, axis=1), 1)
    return Estimate(endmembers, fractions.reshape(*case.cube.shape[:-1], -1))


def _own_start(case: Case, seed: int, *, searched: bool) -> Estimate:
    """Least squares on a start of `default`: the one that wins its search, or the first it has."""
    settings, bands = load_settings("default"), case.cube.shape[-1]
    valid = np.ones((len(case.spectra), 1), bool)
    pixels = Pixels.of(case.spectra[:, None], valid, np.arange(bands), has_grid=False)
    known = Known.parse(None, 0.0, bands)
    view = Subspace.of(settings, pixels, case.n).project(case.n, known)
    start = view.among_clusters(1)[0]
    if searched:
        found = run_search(settings.graph.during("learn"), search_inputs(view, seed))
        start = found.best.inputs["left_start"]
    amounts = fcls(pixels.spectra, start) if view.planar else nnls(pixels.spectra, start) + 1e-12
    maps = amounts.reshape(*case.cube.shape[:-1], -1)
    return Estimate(pixels.units.outward(start), normalised(maps, 1), brightness=maps.sum(axis=-1))


def _stability(case: Case, seed: int, *, config: dict[str, Any]) -> Estimate:
    """One run, and how far it is from one with another seed, with fewer pixels, and much longer."""
    first = _turbo(case, seed, config=config)
    holes = np.random.default_rng(seed).random(case.cube.shape[:-1]) < _LEFT_OUT
    fewer = replace(case, cube=np.where(holes[..., None], np.nan, case.cube))
    other, thinner = (_turbo(one, seed + 1, config=config) for one in (case, fewer))
    longer = {**config, "schedule": config["schedule"] | _LONG_RUN}
    late = _turbo(case, seed, config=longer).endmembers
    agree = matched_rmse(first.abundances, thinner.abundances)[0] <= 0.05
    measured = first.measured | {
        "agree_or_caveat": agree or first.measured["caveat"],
        "seeds_agree": matched_rmse(first.abundances, other.abundances)[0] <= 0.05,
        "samples_agree": agree,
        "drift": np.diag(spectral_angles(first.endmembers, late)).max(),
    }
    return replace(first, measured=measured)
