"""An abundance prior of one's own, put into HUT-AMP. own_prior.toml names it."""

from pathlib import Path

from hsi_models import unmix
from hsi_models.scoring import score
from hsi_models.synthetic import smooth_scene
from turbograph import Prior, Real
from turbograph.teaching import Recorder


class Ramp(Prior):
    """A density that rises or falls exponentially across [0, 1]. It need not be normalised."""

    support = (0.0, 1.0)
    slope: Real = 0.0  # Learned for each material, with no further code.

    def log_density(self, x):
        return self.slope * x


if __name__ == "__main__":
    truth = smooth_scene(3, snr=25.0, seed=0, shape=(16, 16), bands=50, sparse=True)
    errors, recorder = {}, Recorder()
    for name, config in {
        "built-in": "hut-amp",
        "Ramp": Path(__file__).with_suffix(".toml"),
    }.items():
        result = unmix(truth.cube, n_materials=3, config=config, callbacks=[recorder])
        errors[name] = score(truth, result.endmembers, result.abundances).rmse
        print(f"{name}: the abundances are off by {errors[name]:.4f}")
    learned = recorder.steps[-1].learned["amplitude"]["slab"]
    print("learned:", repr(learned))
