"""Unmixing as a scikit-learn transformer. It also works where scikit-learn is not installed."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hsi_models.errors import InputError
from hsi_models.pipeline.result import Result
from hsi_models.results.record import Map

if TYPE_CHECKING:
    from hsi_models.scenes.scene import Scene

try:
    from sklearn.base import BaseEstimator, TransformerMixin
    from sklearn.exceptions import NotFittedError
except ImportError:
    _BASES: tuple[type, ...] = ()
    NotFittedError = InputError
else:
    _BASES = (TransformerMixin, BaseEstimator)

__all__ = ["Unmixer"]


class Unmixer(*_BASES):  # type: ignore[misc]
    """Learn material spectra in `fit`, and turn pixels into abundances in `transform`.

    `X` is (pixels, bands), or a (rows, cols, bands) cube or Scene, whose grid is then used and
    kept. `n_components` and `random_state` are the `n_materials` and `seed` of `unmix`, and the
    other parameters keep its names. After `fit`, `components_` holds the (materials, bands)
    spectra and `result_` the whole `Result`.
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

        seed = self.random_state
        if not isinstance(seed, int | np.integer):
            seed = int(np.random.default_rng(seed).integers(2**31))
        self.result_ = unmix(
            X,
            self.n_components,
            self.config,
            int(seed),
            known=self.known,
            known_std=self.known_std,
            max_materials=self.max_materials,
        )
        self.components_ = self.result_.endmembers
        self.n_components_, self.n_features_in_ = self.components_.shape
        return self

    def fit_transform(self, X: Scene | ArrayLike, y: object = None) -> Map:
        """The abundances found while fitting."""
        return self.fit(X).result_.abundances.copy()

    def transform(self, X: Scene | ArrayLike) -> Map:
        """The abundances of the learned materials in `X`."""
        return self._fitted().apply(X).abundances

    def inverse_transform(self, X: ArrayLike) -> Map:
        """The spectra that abundances `X` give at a brightness of one."""
        spectra: Map = np.asarray(X) @ self._fitted().endmembers
        return spectra

    def get_feature_names_out(self, input_features: object = None) -> NDArray[np.object_]:
        """The materials' names."""
        return np.array(self._fitted().names, dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags

    def _fitted(self) -> Result:
        if not hasattr(self, "result_"):
            raise NotFittedError("this Unmixer is not fitted yet; call fit first")
        return self.result_
