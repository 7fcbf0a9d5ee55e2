"""Time each config and its rivals on one scene, warm and in this process."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from hsi_models.baselines import fcls, vca
from hsi_models.experiments.bench.yardsticks import MISSING, PEERS, Row, read_and_multiply, timed
from hsi_models.inference.pixels import interpolated, valid_rows
from hsi_models.inference.settings import load_settings
from hsi_models.pipeline.unmixing import unmix
from hsi_models.progress import Progress
from hsi_models.scale.windows import Reader
from hsi_models.scenes.cube import Floats
from hsi_models.scenes.scene import Scene
from hsi_models.scenes.screening import screen
from hsi_models.scoring import score
from hsi_models.synthetic import Truth

CONFIGS = ("default", "hut-ep", "hut-amp", "hut-ep-iid", "hut-amp-iid")

Estimate = tuple[Floats, Floats]
"""Endmembers and abundances."""


def compare_methods(
    scene: Scene,
    n: int,
    truth: Truth | None,
    *,
    configs: Sequence[str],
    seed: int,
    repeats: int,
    progress: Progress,
) -> Iterator[Row]:
    """Ours are timed from scene to result. The rivals are handed clean spectra in memory."""
    for config in configs:
        load_settings(config)
    reader = Reader(scene, screen(scene))
    spectra = interpolated(valid_rows(*reader.read(reader.whole)), reader.screening.positions)
    spectra = spectra.astype(np.float64)

    def ours(config: str) -> Estimate:
        result = unmix(scene, n, config, seed)
        return result.endmembers, result.abundances

    def two_step() -> Estimate:
        endmembers = vca(spectra, n, seed=seed)
        return endmembers, fcls(spectra, endmembers)

    def inversion(peer: str, pixels: int | None = None) -> Estimate:
        return extracted, PEERS[peer](spectra[:pixels], extracted)

    extracted = vca(spectra, n, seed=seed)
    methods: dict[str, Callable[[], Estimate]] = {name: partial(ours, name) for name in configs}
    methods["VCA + FCLS"] = two_step
    methods["scikit-learn NMF"] = partial(_nmf, spectra, n, seed)
    peers = {f"{peer} FCLS alone": peer for peer in PEERS}
    methods |= {name: partial(inversion, peer) for name, peer in peers.items()}
    times, errors = {}, {}
    for done, (name, method) in enumerate(methods.items()):
        progress("timing the methods", done, len(methods))
        try:
            # The first call compiles and imports. A peer's time grows with the pixels alone.
            inversion(peers[name], 10) if name in peers else method()
        except ImportError:
            continue
        times[name], estimate = timed(method, repeats)
        errors[name] = _errors(truth, *estimate)
    limit, _ = timed(partial(read_and_multiply, scene), max(repeats, 5))

    def speed(seconds: float) -> Row:
        against = (f"{seconds / times[name]:.3g}" if name in times else "" for name in peers)
        return f"{seconds:.3g}", *against, f"{seconds / limit:.0f}"

    yield "Method", "Seconds", *(f"x {peer}" for peer in PEERS), "x limit", "SAD (degrees)", "RMSE"
    for name in methods:
        yield (name, *speed(times[name]), *errors[name]) if name in times else (name, MISSING)
    yield "limit: read, and Y Y^T", *speed(limit)


def _nmf(spectra: Floats, n: int, seed: int) -> Estimate:
    from sklearn.decomposition import NMF
    from sklearn.exceptions import ConvergenceWarning

    model = NMF(n, random_state=seed)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        amounts = model.fit_transform(np.maximum(spectra, 0.0))
    # NMF leaves the scale of each spectrum open. Take those that bring the sums nearest to one.
    scales = np.maximum(np.linalg.lstsq(amounts, np.ones(len(amounts)))[0], 1e-12)
    amounts = amounts * scales + 1e-100
    return model.components_ / scales[:, None], amounts / amounts.sum(axis=1, keepdims=True)


def _errors(truth: Truth | None, endmembers: Floats, abundances: Floats) -> Row:
    if truth is None:
        return ()
    found = score(truth, endmembers, abundances.reshape(truth.abundances.shape))
    return f"{found.sad:.2f}", f"{found.rmse:.4f}"
