"""What is measured in a trial, and how trials are summarised."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsi_models.experiments.collection import Entry
from hsi_models.experiments.methods import Estimate, two_step
from hsi_models.experiments.scenes import Case
from hsi_models.results.record import Map
from hsi_models.scoring import coverage, match, matched_rmse, nmse, rmse, score, to_shares

_RECOVERED_BELOW = -40.0
_DIVERGED_ABOVE = 1.5
_RUNAWAY_PEAK = 3.0
_PURE = 0.97


@dataclass(frozen=True)
class Measure:
    label: str
    decimals: int
    if_failed: float = np.inf
    """What a trial counts as if it gave no answer, so that failing never improves a figure."""


MEASURES = {
    "nmse_s": Measure("NMSE_S (dB)", 1),
    "nmse_a": Measure("NMSE_A (dB)", 1),
    "floor": Measure("floor (dB)", 1, np.nan),
    "above_floor": Measure("above floor (dB)", 2),
    "sad": Measure("SAD (degrees)", 2),
    "angles": Measure("SAD", 2),
    "rmse": Measure("RMSE", 4),
    "coverage": Measure("coverage", 3, 0.0),
    "sre": Measure("SRE (dB)", 1, -np.inf),
    "right_names": Measure("all names right", 2, 0.0),
    "sure": Measure("names over 90%", 1, 0.0),
    "sure_right": Measure("of those, right", 1, 0.0),
    "pure": Measure("pure reads as", 3, 0.0),
    "correlation": Measure("least correlation", 4, -1.0),
    "score": Measure("score", 2),
    "purity": Measure("least purity", 2, 0.0),
    "peak": Measure("peak / data's", 2),
    "bar": Measure("median bar", 3),
    "caveat": Measure("caveat", 2, np.nan),
    "wrong_unsaid": Measure("wrong, no caveat", 2, 1.0),
    "right_doubted": Measure("right, with caveat", 2, np.nan),
    "agree_or_caveat": Measure("agree or caveat", 2, 0.0),
    "in_water": Measure("share of water", 3, 0.0),
    "on_land": Measure("its share of land", 3),
    "drift": Measure("drift (degrees)", 2),
    "seeds_agree": Measure("seeds agree", 2, 0.0),
    "samples_agree": Measure("samples agree", 2, 0.0),
    "residual": Measure("residual / start", 3),
    "seconds": Measure("time (s)", 3, np.nan),
    "n_found": Measure("N found", 1, np.nan),
    "n_correct": Measure("N correct", 2, 0.0),
    "recovered": Measure("recovered", 2, 0.0),
    "converged": Measure("converged", 2, 0.0),
    "diverged": Measure("diverged", 3, 1.0),
}
"""`angles` stands for one measure for each material, named like `angles.rock`."""

STATISTICS: dict[str, Callable[[Sequence[float]], float]] = {
    "median": lambda values: float(np.median(values)),
    "mean": lambda values: float(np.mean(values)),
    "min": min,
    "max": max,
    "sum": sum,
}


def measure(case: Case, estimate: Estimate) -> dict[str, float]:
    """Every measure but the time that this case and this estimate allow."""
    if not (np.isfinite(estimate.abundances).all() and np.isfinite(estimate.endmembers).any()):
        raise FloatingPointError("the estimate is not finite")
    start = _residual(case, two_step(case, 0, extractor="fsnmf"))
    # Without noise the start can be exact, and a ratio of rounding errors means nothing.
    residual = _residual(case, estimate) / max(start, 1e-6 * float(np.std(case.cube)))
    maps = estimate.abundances
    on_simplex = maps.min() >= 0 and np.allclose(maps.sum(axis=-1), 1)
    peak = float(np.nanmax(np.abs(estimate.endmembers)) / np.abs(case.cube).max())
    values: dict[str, float | None] = {
        "residual": residual,
        "diverged": not (on_simplex and residual <= _DIVERGED_ABOVE and peak <= _RUNAWAY_PEAK),
        "purity": maps.reshape(-1, maps.shape[-1]).max(axis=0).min(),
        "peak": peak,
        **estimate.measured,
        "converged": estimate.converged,
    }
    found = len(estimate.endmembers)
    if estimate.chose_n:
        values |= {"n_found": found, "n_correct": found == case.n}
    if case.truth is not None and found >= len(case.truth.endmembers):
        errors = score(case.truth, estimate.endmembers, maps, estimate.abundance_std)
        values |= {name: value for name, value in vars(errors).items() if name in MEASURES}
        del values["angles"]
        values |= {f"angles.{name}": a for name, a in zip(case.names, errors.angles, strict=True)}
        if errors.nmse_s is not None:
            values["recovered"] = errors.nmse_s < _RECOVERED_BELOW
            values["above_floor"] = None if errors.floor is None else errors.nmse_s - errors.floor
    if case.entry is not None and found >= len(case.entry.known.get("names", ())):
        values |= _of_collection(case.entry, estimate)
    if estimate.names and case.candidates:
        values |= _of_names(case, estimate, case.candidates.keys())
    if estimate.by_class and not (case.entry and "target_masks" in case.entry.known):
        true: Any = case.entry.known["abundances"] if case.entry else case.truth.abundances  # type: ignore[union-attr]
        values |= _of_maps(true, _of_first(estimate, true.shape[-1]), np.arange(true.shape[-1]))
    if case.water is not None:
        wet, dry = (maps[pixels].mean(axis=0) for pixels in case.water)
        values |= {"in_water": wet.max(), "on_land": dry[wet.argmax()]}
    if estimate.abundance_std is not None and case.truth and case.truth.abundances is not None:
        scored = np.isfinite(case.truth.abundances[..., 0])
        values["bar"] = float(np.median(estimate.abundance_std[scored]))
    values |= _of_caveat(values.get("rmse"), values.get("coverage"), values.get("caveat"))
    return {name: float(value) for name, value in values.items() if value is not None}


def _of_caveat(error: float | None, covered: float | None, caveat: float | None) -> dict[str, bool]:
    """A result may be neither wrong nor right. Where bars cannot be scored, the error decides."""
    if error is None or caveat is None:
        return {}
    wrong, right = error > 0.1 and (covered or 0.0) < 0.6, error < 0.07 or (covered or 0.0) > 0.75
    return {"wrong_unsaid": wrong and not caveat, "right_doubted": right and bool(caveat)}


def _of_collection(entry: Entry, estimate: Estimate) -> dict[str, float | None]:
    """Maps are matched by their own error. For targets of known area, that error stands in."""
    known: dict[str, Any] = entry.known
    maps, spectra = estimate.abundances, estimate.endmembers
    if "target_masks" in known:
        order = match(known["endmembers"], spectra)[known["target_materials"]]
        areas = np.einsum("krc,rck->k", known["target_masks"], maps[..., order])
        return {"rmse": np.mean(np.abs(areas / known["target_areas"] - 1.0))}
    if "concentrations" in known:
        return {"correlation": _least_correlation(known["concentrations"], estimate)}
    if "abundances" not in known:
        return {}
    true = known["abundances"]
    if estimate.unscored is not None:
        true = np.where(estimate.unscored[..., None], np.nan, true)
    if entry.shares:
        order = match(known["endmembers"], spectra)
        return {"rmse": rmse(true, to_shares(maps, spectra)[..., order]), "coverage": None}
    return _of_maps(true, estimate, matched_rmse(true, maps)[1])


def _of_names(case: Case, estimate: Estimate, listed: Collection[str]) -> dict[str, float]:
    """Maps are compared by name, over the whole library. All that are not listed share a name."""
    assert case.truth is not None
    true: Any = case.truth.abundances
    names = [name if name in listed else "" for name in case.names]
    every = np.array(sorted({*names, *estimate.names}))
    one, other = (np.array(each)[:, None] == every for each in (names, estimate.names))
    right = sorted(names) == sorted(estimate.names)
    return {"sre": -nmse(true @ one, estimate.abundances @ other), "right_names": right}


def _least_correlation(true: Map, estimate: Estimate) -> float:
    """Of an amount with its true concentration, once they are matched."""
    from scipy.optimize import linear_sum_assignment

    amounts, n = estimate.abundances, true.shape[-1]
    if estimate.brightness is not None:
        amounts = amounts * estimate.brightness[..., None]
    table = np.nan_to_num(np.corrcoef(true.T, amounts.T)[:n, n:])
    return float(table[linear_sum_assignment(-table)].min())


def _of_first(estimate: Estimate, n: int) -> Estimate:
    """The fractions of the first `n` materials among themselves."""
    total = estimate.abundances[..., :n].sum(axis=-1, keepdims=True) + 1e-100
    std = None if estimate.abundance_std is None else estimate.abundance_std / total
    return replace(estimate, abundances=estimate.abundances / total, abundance_std=std)


def _of_maps(true: Map, estimate: Estimate, order: NDArray[np.intp]) -> dict[str, float | None]:
    maps, std = estimate.abundances[..., order], estimate.abundance_std
    covered = None if std is None else coverage(true, maps, std[..., order])
    pure = float(maps[true > _PURE].mean()) if np.any(true > _PURE) else None
    return {"rmse": rmse(true, maps), "coverage": covered, "pure": pure}


def _residual(case: Case, estimate: Estimate) -> float:
    fit = estimate.abundances @ estimate.endmembers
    if estimate.brightness is not None:
        fit *= estimate.brightness[..., None]
    return float(np.sqrt(np.nanmean((case.cube - fit) ** 2)))
