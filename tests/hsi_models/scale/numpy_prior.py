"""A user's prior, in nothing but NumPy."""

import numpy as np

from turbograph import Posterior, Prior, Real


class Bell(Prior):
    centre: Real = 0.6

    def posterior(self, mean, variance):
        spread = variance + 0.1
        evidence = -0.5 * ((mean - self.centre) ** 2 / spread + np.log(2 * np.pi * spread))
        pulled = (0.1 * mean + variance * self.centre) / spread
        return Posterior(pulled, 0.1 * variance / spread, evidence)
