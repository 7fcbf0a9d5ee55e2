"""A spectral subgraph of one's own, in GaussMarkovChain's place. own_spectra.toml names it."""

from pathlib import Path

import numpy as np
from scipy.optimize import minimize_scalar

from hsi_models import unmix
from hsi_models.scoring import score
from hsi_models.synthetic import smooth_scene
from turbograph import Gaussian, Port, Positive, Subgraph


class SmoothSpectra(Subgraph):
    """Each spectrum is a Matern-3/2 Gaussian process, which is smoother than a Markov chain."""

    ports = (Port("values", receives=Gaussian, sends=Gaussian),)

    class Parameters(Subgraph.Parameters):
        length: Positive = 20.0  # In bands.

    def infer(self, incoming):
        """Predict each band from all the others: leaving one out makes the message extrinsic."""
        seen = incoming["values"]
        precision = np.linalg.inv(self.covariance(seen, self.parameters.length))
        spread = 1 / np.einsum("nii->ni", precision)
        mean = seen.mean - spread * np.einsum("nij,nj->ni", precision, seen.mean)
        return {"values": Gaussian(mean=mean, variance=spread - seen.variance)}

    def learn(self, incoming):
        """Choose the length under which the incoming means are likeliest."""
        seen = incoming["values"]

        def surprise(log_length):
            root = np.linalg.cholesky(self.covariance(seen, np.exp(log_length)))
            white = np.linalg.solve(root, seen.mean[..., None])
            return np.sum(white**2) / 2 + np.log(np.einsum("nii->ni", root)).sum()

        best = minimize_scalar(surprise, bounds=(0, 6), options={"xatol": 0.01})
        return {"length": np.exp(best.x)}

    @staticmethod
    def covariance(seen, length):
        """Of the incoming means: the process, at the scale of unmix's data, plus their noise."""
        bands = np.arange(seen.shape[1])
        distance = np.sqrt(3) * np.abs(bands - bands[:, None]) / length
        return (1 + distance) * np.exp(-distance) + seen.variance[:, None] * np.eye(len(bands))


if __name__ == "__main__":
    truth = smooth_scene(3, snr=10.0, seed=0, shape=(16, 16), bands=100, sparse=True)
    configs = {
        "no coherence": {
            "extends": "hut-amp",
            "subgraphs": {"spectra": {"type": "IndependentGaussian"}},
        },
        "GaussMarkovChain": "hut-amp",
        "SmoothSpectra": Path(__file__).with_suffix(".toml"),
    }
    angles = {}
    for name, config in configs.items():
        result = unmix(truth.cube, n_materials=3, config=config)
        angles[name] = score(truth, result.endmembers).sad
        print(f"{name}: the spectra are off by {angles[name]:.2f} degrees")
