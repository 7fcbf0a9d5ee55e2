"""The solver that maps with a model from release 0.1.0."""

from collections.abc import Mapping

from hsi_models.geometry.frame import Projection
from hsi_models.legacy.material_covariances import MaterialCovariances
from hsi_models.subgraphs import VariableMixing
from turbograph import Gaussian, Message
from turbograph.core.subgraph import Messages
from turbograph.subgraphs.solving.sites import Sites


class StoredMixing(VariableMixing):
    """`VariableMixing` with a covariance for each material. It maps, and never learns."""

    def _prepare(self, seen: Projection | None) -> None:
        variability = self.noise_variance, self.parameters.axes, self.parameters.covariances
        self._stored = MaterialCovariances(
            self._data.values.T, self._first, self.right.mean, *variability
        )
        self.right = Sites(self.right.mean)
        self.sizes["axis"] = len(self._stored.into)
        self._measured = Gaussian(mean=self._stored.coordinates, variance=1.0)

    def infer(self, incoming: Messages) -> Mapping[str, Message]:
        scale = self._weights(incoming) / (self.parameters.temperature or 1.0)
        self._refine(incoming, *self._stored.natural(), scale)
        distances = self._stored.distances(self.right)
        if self.missing is not None:
            self._data.impute(self._stored.out_of, self._stored.coordinates)
            self._stored.see(self._data.values.T)
        spectra = Gaussian(mean=self._first, variance=self.noise_variance)
        self._sent = self._to_pixels(incoming, *distances) | {"left": spectra}
        return self._sent

    def log_partition(self, incoming: Messages) -> None:
        return None
