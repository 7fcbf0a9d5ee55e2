"""Generated scenes whose materials and abundances are known. None needs a data file."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hsi_models.errors import InputError

__all__ = [
    "Truth",
    "demo_scene",
    "mineral_spectra",
    "mix",
    "smooth_fields",
    "smooth_scene",
    "variable_scene",
]

Array = NDArray[np.float64]
Seed = int | np.random.Generator


@dataclass(frozen=True, eq=False)
class Truth:
    """A scene, and the answer that unmixing it should give.

    Parameters
    ----------
    cube : ndarray, shape (rows, cols, bands) or (pixels, bands)
        The scene, with its noise.
    endmembers : ndarray, shape (materials, bands)
        The materials' spectra.
    abundances : ndarray, shape (rows, cols, materials) or (pixels, materials)
        Their fractions in each pixel.
    wavelengths : ndarray, shape (bands,), optional
        In nanometres.
    names : tuple of str
        One for each material, or none.
    shares : bool
        Whether `abundances` holds shares of the signal instead of fractions of the area.
    brightness : ndarray, shape (rows, cols) or (pixels,), optional
        The factor on each pixel, if it varies.
    outliers : ndarray of bool, shape (rows, cols) or (pixels,), optional
        The pixels that are not mixtures of the endmembers, if there are any.
    """

    cube: Array
    endmembers: Array
    abundances: Array
    wavelengths: Array | None = None
    names: tuple[str, ...] = ()
    shares: bool = False
    brightness: Array | None = None
    outliers: NDArray[np.bool_] | None = None


def add_noise(cube: Array, snr: float, seed: Seed = 0) -> Array:
    """Add white Gaussian noise, `snr` dB below the mean square of the cube."""
    noise_std = np.sqrt(np.nanmean(np.square(cube, dtype=np.float64))) * 10 ** (-snr / 20)
    noisy: Array = cube + noise_std * np.random.default_rng(seed).standard_normal(cube.shape)
    return noisy


def mix(
    endmembers: Array,
    abundances: Array,
    snr: float,
    seed: Seed = 0,
    *,
    wavelengths: Array | None = None,
) -> Truth:
    """Make the scene that the linear mixing model gives.

    ::

        cube = abundances @ endmembers + white Gaussian noise

    Parameters
    ----------
    endmembers : ndarray, shape (materials, bands)
        The materials' spectra.
    abundances : ndarray, shape (rows, cols, materials) or (pixels, materials)
        Their fractions in each pixel.
    snr : float
        The mean square of the cube over the variance of the noise, in dB.
    seed : int or numpy.random.Generator
        The same seed gives the same draw.
    wavelengths : ndarray, shape (bands,), optional
        In nanometres. They are only kept with the scene.

    Returns
    -------
    Truth

    Examples
    --------
    >>> import numpy as np
    >>> from hsi_models.synthetic import mineral_spectra, mix
    >>> fractions = np.random.default_rng(0).dirichlet([1, 1, 1], size=50)
    >>> mix(mineral_spectra(3, bands=40), fractions, snr=30).cube.shape
    (50, 40)
    """
    return Truth(add_noise(abundances @ endmembers, snr, seed), endmembers, abundances, wavelengths)


def wavelength_grid(bands: int) -> Array:
    """The band centres of `mineral_spectra`, in nanometres."""
    return np.linspace(400.0, 2500.0, bands, dtype=np.float64)


def pick_apart(spectra: Array, n: int, min_angle: float, seed: Seed = 0) -> Array:
    """Draw `n` of the spectra at random, every two at least `min_angle` degrees apart."""
    rng = np.random.default_rng(seed)
    unit = spectra / np.linalg.norm(spectra, axis=1, keepdims=True)
    for _ in range(100):
        candidates, chosen = rng.permutation(len(spectra)), []
        while len(candidates):
            first, rest = candidates[0], candidates[1:]
            chosen.append(first)
            if len(chosen) == n:
                return spectra[chosen]
            candidates = rest[unit[rest] @ unit[first] <= np.cos(np.radians(min_angle))]
    raise InputError(f"found no {n} spectra {min_angle:g} degrees apart; ask for fewer or closer")


def mineral_spectra(n: int, bands: int = 200, seed: Seed = 0, *, min_angle: float = 8.0) -> Array:
    """Draw reflectances like those of minerals: a smooth continuum cut by absorption bands.

    Parameters
    ----------
    n : int
        The number of spectra.
    bands : int
        They are spread evenly from 400 to 2500 nm.
    seed : int or numpy.random.Generator
        The same seed gives the same draw.
    min_angle : float
        The least angle between any two spectra, in degrees.

    Returns
    -------
    ndarray, shape (n, bands)
    """
    rng = np.random.default_rng(seed)
    wavelengths, pool = wavelength_grid(bands), 30 * n

    def uniform(low: float, high: float, count: int = 1) -> Array:
        return rng.uniform(low, high, (count, pool, 1))

    def absorption(centre: Array, width: Array, depth: Array) -> Array:
        optical_depth = depth * np.exp(-0.5 * ((wavelengths - centre) / width) ** 2)
        transmitted: Array = np.exp(-optical_depth.sum(axis=0))
        return transmitted

    edge = 1 - uniform(0.1, 0.85) / (1 + np.exp((wavelengths - uniform(450, 800)) / 70))
    slope = np.exp(uniform(-0.9, 0.5) * (wavelengths - 400) / 2100)
    broad = absorption(uniform(600, 2400, 2), uniform(100, 350, 2), uniform(0, 0.6, 2))
    narrow = absorption(uniform(1350, 2450, 4), uniform(15, 60, 4), uniform(0, 0.6, 4))
    shapes = (edge * slope)[0] * broad * narrow
    spectra = uniform(0.35, 0.9)[0] * shapes / shapes.max(axis=1, keepdims=True)
    return pick_apart(spectra, n, min_angle, rng)


def iid_spectra(n: int, bands: int = 100, seed: Seed = 0) -> Array:
    """Draw every entry from N(0.5, 0.05) cut at zero, as in the paper's first experiment."""
    rng = np.random.default_rng(seed)
    spectra = np.full((n, bands), -1.0)
    while (negative := spectra < 0).any():
        spectra[negative] = rng.normal(0.5, np.sqrt(0.05), negative.sum())
    return spectra


def sparse_abundances(pixels: int, n: int, *, sparsity: int, purity: int, seed: Seed = 0) -> Array:
    """Give `purity` materials one pure pixel each, and mix `sparsity` in every other pixel."""
    if not (1 <= sparsity <= n and 0 <= purity <= min(n, pixels)):
        raise InputError(f"sparsity must be 1 to {n} and purity 0 to {min(n, pixels)}")
    rng = np.random.default_rng(seed)
    abundances = np.zeros((pixels, n))
    abundances[:, :sparsity] = rng.dirichlet(np.ones(sparsity), pixels)
    abundances = rng.permuted(abundances, axis=1)
    abundances[rng.permutation(pixels)[:purity]] = np.eye(n)[rng.permutation(n)[:purity]]
    return abundances


def smooth_fields(shape: tuple[int, int], count: int, length: float, seed: Seed = 0) -> Array:
    """Draw smooth Gaussian random fields, each of mean 0 and variance 1.

    Parameters
    ----------
    shape : tuple of int
        (rows, cols).
    count : int
        The number of fields.
    length : float
        The standard deviation, in pixels, of the Gaussian that blurs white noise into a field.
    seed : int or numpy.random.Generator
        The same seed gives the same draw.

    Returns
    -------
    ndarray, shape (rows, cols, count)
    """
    white = np.random.default_rng(seed).standard_normal((*shape, count))
    fields = _blurred(_blurred(white, length).swapaxes(0, 1), length).swapaxes(0, 1).copy()
    fields -= fields.mean(axis=(0, 1))
    fields /= np.maximum(fields.std(axis=(0, 1)), np.finfo(float).tiny)
    return fields


def _blurred(values: Array, length: float) -> Array:
    """By a Gaussian cut at four deviations, around the first axis. This spares SciPy's import."""
    offsets = np.arange(-int(4.0 * length + 0.5), int(4.0 * length + 0.5) + 1)
    weights = np.exp(-0.5 * (offsets / max(length, 1e-9)) ** 2)
    gains = np.fft.rfft(np.bincount(offsets % len(values), weights / weights.sum(), len(values)))
    return np.fft.irfft(np.fft.rfft(values, axis=0) * gains[:, None, None], len(values), axis=0)


def smooth_abundances(
    shape: tuple[int, int],
    n: int,
    seed: Seed = 0,
    *,
    length: float = 4.0,
    contrast: float = 2.5,
    sparse: bool = False,
) -> Array:
    """Draw abundance maps that vary over about `length` pixels; more `contrast` is purer.

    Every material is in every pixel, unless `sparse`: then those under a tenth of the
    strongest are absent, which leaves pure patches with mixed borders.
    """
    fields = contrast * smooth_fields(shape, n, length, seed)
    weights = np.exp(fields - fields.max(axis=-1, keepdims=True))
    if sparse:
        weights = np.maximum(weights - 0.1, 0)
    abundances: Array = weights / weights.sum(axis=-1, keepdims=True)
    return abundances


def sparse_scene(
    sparsity: int,
    purity: int,
    seed: Seed = 0,
    *,
    endmembers: Array | None = None,
    pixels: int = 115,
    snr: float = 80.0,
) -> Truth:
    """The paper's K-sparse, P-pure scene, with no grid; by default of ten i.i.d. spectra."""
    rng = np.random.default_rng(seed)
    spectra = iid_spectra(10, seed=rng) if endmembers is None else endmembers
    abundances = sparse_abundances(pixels, len(spectra), sparsity=sparsity, purity=purity, seed=rng)
    return mix(spectra, abundances, snr, rng)


def dirichlet_scene(
    endmembers: Array, concentration: float, seed: Seed = 0, *, pixels: int = 115, snr: float = 40.0
) -> Truth:
    """The paper's fully mixed scene, with no grid. More `concentration` mixes more evenly."""
    rng = np.random.default_rng(seed)
    return mix(endmembers, rng.dirichlet(np.full(len(endmembers), concentration), pixels), snr, rng)


def smooth_scene(
    n: int = 5,
    snr: float = 30.0,
    seed: Seed = 0,
    *,
    shape: tuple[int, int] = (64, 64),
    bands: int = 200,
    sparse: bool = False,
) -> Truth:
    """Generate a scene of `mineral_spectra`, mixed linearly by smooth maps.

    In each pixel the abundances are the softmax of `n` of the `smooth_fields`.

    Parameters
    ----------
    n : int
        The number of materials.
    snr : float
        The mean square of the cube over the variance of the noise, in dB.
    seed : int or numpy.random.Generator
        The same seed gives the same draw.
    shape : tuple of int
        (rows, cols).
    bands : int
        They are spread evenly from 400 to 2500 nm.
    sparse : bool
        Whether a material under a tenth of a pixel's strongest is absent from it. That leaves pure
        patches with mixed borders. Otherwise every material is in every pixel.

    Returns
    -------
    Truth
    """
    rng = np.random.default_rng(seed)
    endmembers = mineral_spectra(n, bands, rng)
    abundances = smooth_abundances(shape, n, rng, sparse=sparse)
    return mix(endmembers, abundances, snr, rng, wavelengths=wavelength_grid(bands))


def demo_scene(seed: Seed = 0) -> Truth:
    """Generate four minerals in pure patches with mixed borders: the scene of ``hutamp demo``.

    It has 64 x 64 pixels and 200 bands, at an SNR of 30 dB.

    Parameters
    ----------
    seed : int or numpy.random.Generator
        The same seed gives the same draw.

    Returns
    -------
    Truth

    Examples
    --------
    >>> from hsi_models.synthetic import demo_scene
    >>> truth = demo_scene()
    >>> truth.cube.shape, truth.endmembers.shape, truth.abundances.shape
    ((64, 64, 200), (4, 200), (64, 64, 4))
    """
    return smooth_scene(4, 30.0, seed, sparse=True)


def variable_scene(
    n: int = 4,
    snr: float = 35.0,
    seed: Seed = 0,
    *,
    shape: tuple[int, int] = (64, 64),
    bands: int = 200,
    brightness: float = 0.2,
    variability: float = 0.05,
    outliers: float = 0.005,
) -> Truth:
    """Generate a scene that breaks the linear model as real ones do.

    ::

        pixel = b * sum over n of a[n] s[n] (1 + d[n]) + noise

    Each pixel has its own brightness b, and its own relative change d of each spectrum s. Zero
    switches an effect off. One seed gives the same materials and maps whichever effects are on.

    Parameters
    ----------
    n : int
        The number of materials.
    snr : float
        The mean square of the cube over the variance of the noise, in dB.
    seed : int or numpy.random.Generator
        The same seed gives the same draw.
    shape : tuple of int
        (rows, cols).
    bands : int
        They are spread evenly from 400 to 2500 nm.
    brightness : float
        The standard deviation of log b. The mean of b is 1.
    variability : float
        The RMS of d, which varies along three smooth spectral modes for each material.
    outliers : float
        The fraction of the pixels that are replaced by a foreign spectrum.

    Returns
    -------
    Truth
    """
    rng = np.random.default_rng(seed)
    clean = smooth_scene(n, np.inf, rng, shape=shape, bands=bands, sparse=True)

    def textured(count: int) -> Array:
        patchy = smooth_fields(shape, count, 3.0, rng)
        return 0.8 * patchy + 0.6 * smooth_fields(shape, count, 0.0, rng)

    rank = 3
    modes = smooth_fields((1, bands), n * rank, bands / 12, rng)[0].T / np.sqrt(rank)
    loadings = textured(n * rank) * clean.abundances.repeat(rank, axis=-1)
    cube = clean.cube + variability * loadings @ (modes * clean.endmembers.repeat(rank, axis=0))

    factor = np.exp(brightness * textured(1)[..., 0])
    factor /= factor.mean()
    cube *= factor[..., None]

    foreign = rng.random(shape) < outliers
    count = int(foreign.sum())
    if count:
        intruders = mineral_spectra(min(count, 50), bands, rng, min_angle=0.0)
        cube[foreign] = np.resize(intruders, (count, bands)) * rng.uniform(0.5, 2.0, (count, 1))
    return replace(
        clean,
        cube=add_noise(cube, snr, rng),
        brightness=factor if brightness else None,
        outliers=foreign if count else None,
    )


def random_scene(seed: Seed = 0) -> Truth:
    """Any linear scene: 2 to 12 materials, 10 to 80 dB, from a single row to a square or a list."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 13))
    bands = int(rng.integers(n + 4, 225))
    pixels = int(np.exp(rng.uniform(np.log(5 * n), np.log(2500))))
    rows = round(pixels ** rng.uniform())
    shape = (rows, -(-pixels // rows))
    pixels = shape[0] * shape[1]
    match rng.integers(3):
        case 0:
            abundances = rng.dirichlet(np.full(n, 10 ** rng.uniform(-2, 0.5)), pixels)
        case 1:
            sparsity, purity = int(rng.integers(1, n + 1)), int(rng.integers(n + 1))
            abundances = sparse_abundances(pixels, n, sparsity=sparsity, purity=purity, seed=rng)
        case _:
            length, sparse = rng.uniform(1, 5), rng.random() < 0.5
            abundances = smooth_abundances(shape, n, rng, length=length, sparse=sparse)
    abundances = abundances.reshape((*shape, n) if rng.random() < 0.85 else (pixels, n))
    endmembers = (
        mineral_spectra(n, bands, rng, min_angle=4.0)
        if rng.random() < 0.7
        else iid_spectra(n, bands, rng)
    )
    return mix(endmembers, abundances, rng.uniform(10, 80), rng)
