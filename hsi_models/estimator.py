"""Unmixing as a scikit-learn transformer. It also works where scikit-learn is not installed."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hsi_models.errors import InputError
from hsi_models.io.reading import read_scene
from hsi_models.pipeline.result import Result
from hsi_models.results.record import Map
from hsi_models.scenes.scene import Scene

try:
    from sklearn.base import BaseEstimator, TransformerMixin
    from sklearn.exceptions import ConvergenceWarning, NotFittedError
    from sklearn.utils import validation
except ImportError:
    _BASES: tuple[type, ...] = ()
    ConvergenceWarning, NotFittedError, validation = UserWarning, InputError, None
else:
    _BASES = (TransformerMixin, BaseEstimator)

__all__ = ["Unmixer"]

_FITTED = ("result_", "components_", "n_components_", "caveats_", "residual_")


class Unmixer(*_BASES):  # type: ignore[misc]
    """Learn the materials' spectra in `fit`, and turn pixels into abundances in `transform`.

    This is `~hsi_models.unmix` as a scikit-learn transformer::

        X = brightness * (transform(X) @ components_) + error

    X is (pixels, bands), or else a (rows, cols, bands) cube or a `~hsi_models.Scene`, whose grid
    is then used and kept. The result's caveats and warnings are issued as Python's warnings.

    Parameters
    ----------
    n_components : int, optional
        The number of materials, from 2 to 32. By default it is chosen.
    config : str, path or dict
        The model, as for `~hsi_models.unmix`.
    random_state : int, numpy.random.RandomState or None
        The seed.
    known : dict, optional
        By name, the spectrum, (bands,), or the class, (spectra, bands), of a known material.
    known_std : float
        The uncertainty of those spectra, relative to their RMS value. 0 holds them fixed.
    max_materials : int
        The most to try, if the number is chosen.

    Attributes
    ----------
    components_ : ndarray, shape (materials, bands)
        The spectra.
    n_components_, n_features_in_ : int
        The numbers of materials and of bands.
    caveats_ : tuple of str
        Reasons not to believe the fit.
    residual_ : ndarray, shape (pixels,) or (rows, cols)
        The part of each pixel that is left unexplained.
    result_ : Result
        All that `~hsi_models.unmix` returned, error bars included.

    Examples
    --------
    >>> from hsi_models.estimator import Unmixer
    >>> from hsi_models.synthetic import smooth_scene
    >>> pixels = smooth_scene(3, shape=(20, 20), bands=30, sparse=True).cube.reshape(-1, 30)
    >>> unmixer = Unmixer(n_components=3).fit(pixels)
    >>> unmixer.components_.shape, unmixer.transform(pixels[:10]).shape
    ((3, 30), (10, 3))
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        config: str | Path | dict[str, Any] = "default",
        random_state: int | np.random.RandomState | None = 0,
        known: Mapping[str, ArrayLike] | None = None,
        known_std: float = 0.0,
        max_materials: int = 12,
    ) -> None:
        self.n_components = n_components
        self.config = config
        self.random_state = random_state
        self.known = known
        self.known_std = known_std
        self.max_materials = max_materials

    def fit(self, X: Scene | ArrayLike, y: object = None) -> Self:
        """Unmix `X`. `y` is ignored."""
        from hsi_models.pipeline.unmixing import unmix

        seed: Any = self.random_state
        if isinstance(seed, np.random.RandomState):
            seed = seed._bit_generator  # `default_rng` takes it out itself only from NumPy 2.2.
        if not isinstance(seed, int | np.integer):
            seed = int(np.random.default_rng(seed).integers(2**31))
        # A fit that fails must not leave the old model under the new columns' names.
        for name in (*_FITTED, "feature_names_in_"):
            self.__dict__.pop(name, None)
        self.result_ = unmix(
            self._scene(X, fitting=True),
            self.n_components,
            self.config,
            int(seed),
            known=self.known,
            known_std=self.known_std,
            max_materials=self.max_materials,
        )
        self.components_ = self.result_.endmembers
        self.caveats_, self.residual_ = self.result_.caveats, self.result_.residual
        self.n_components_, self.n_features_in_ = self.components_.shape
        self._columns = _labels(X)
        _pass_on(self.result_)
        return self

    def fit_transform(self, X: Scene | ArrayLike, y: object = None) -> Map:
        """The abundances found while fitting."""
        return self.fit(X).result_.abundances.copy()

    def transform(self, X: Scene | ArrayLike) -> Map:
        """The abundances of the learned materials in `X`."""
        # Its own fit named the plugins, but a process of joblib's has yet to import them.
        mapped = self._fitted().apply(self._scene(X, fitting=False), trust=True)
        _pass_on(mapped)
        return mapped.abundances

    def inverse_transform(self, X: ArrayLike) -> Map:
        """The spectra that abundances `X` give at a brightness of one."""
        spectra: Map = np.asarray(X) @ self._fitted().endmembers
        return spectra

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """The materials' names."""
        names = self._fitted().names
        if input_features is not None:
            if list(input_features) != list(getattr(self, "feature_names_in_", input_features)):
                raise InputError("input_features is not equal to feature_names_in_; leave it out")
            if len(input_features) != self.n_features_in_:
                raise InputError(
                    f"input_features should have length equal to the {self.n_features_in_} bands"
                )
        return np.array(names, dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def _scene(self, X: Any, *, fitting: bool) -> Any:
        """Hold a table to scikit-learn's conventions. Anything else is `unmix`'s to judge."""
        if isinstance(X, Scene | str | os.PathLike) or hasattr(X, "dims") or _is_cube(X):
            return X
        values = X
        if hasattr(validation, "validate_data"):
            least = 2 if fitting else 1
            limits = {"ensure_min_samples": least, "ensure_min_features": least}
            try:
                values = validation.validate_data(
                    self, X, reset=fitting, ensure_all_finite=False, **limits
                )
            except ValueError as error:
                raise InputError(str(error)) from None
        if not fitting:
            _check_order(_labels(X), getattr(self, "_columns", []))
        return read_scene(X if np.ma.isMaskedArray(X) else values, band_axis=1)

    def _fitted(self) -> Result:
        if not hasattr(self, "result_"):
            raise NotFittedError("this Unmixer is not fitted yet; call fit first")
        return self.result_


def _is_cube(X: Any) -> bool:
    if isinstance(X, list | tuple):
        return bool(X) and np.ndim(X[0]) == 2
    return len(getattr(X, "shape", ())) == 3


def _labels(X: Any) -> list[Any]:
    return list(getattr(X, "columns", ()))


def _check_order(labels: list[Any], fitted: list[Any]) -> None:
    """scikit-learn compares only labels that are text, and those of bands are often numbers."""
    for label, own in zip(labels, fitted, strict=False):
        if label != own and label in fitted:
            raise InputError(
                f"X has the column {label!r} where fit had {own!r}; put them in the same order"
            )


def _pass_on(result: Result) -> None:
    for text in dict.fromkeys((*result.warnings, *result.caveats)):
        unsettled = not result.converged and "converg" in text
        warnings.warn(text, ConvergenceWarning if unsettled else UserWarning, stacklevel=3)
