import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from turbograph.compilation.compiled import BLOCK, kernel
from turbograph.kernels.single_precision import SCRATCH_ROWS, sparse_posterior
from turbograph.priors import NonNegativeGaussianMixture, SpikeSlab

SLAB = NonNegativeGaussianMixture(
    weights=[13.6, 0.5, 0.5], locations=[0.5, -0.36, -0.045], scales=[5.0, 0.12, 0.015]
)


@kernel
def call(table, r, v, out, work):
    sparse_posterior(table, r, v, out[0], out[1], out[2], work)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(-7, 1), st.floats(-8, 8), st.integers(0, 99))
def test_it_agrees_with_double_precision_at_any_noise(log_deviation, log_odds, seed):
    random, deviation = np.random.default_rng(seed), 10.0**log_deviation
    truth = random.choice([-0.3, 0.0, 0.01, 1.0], BLOCK) * random.random(BLOCK)
    r, v = truth + 3 * deviation * random.normal(size=BLOCK), np.full(BLOCK, deviation**2)
    table = np.column_stack(SLAB.table_rows()) + np.array([log_odds, 0, 0])
    out = np.empty((3, BLOCK))
    call(table.astype(np.float32), r, v, out, np.empty((SCRATCH_ROWS + 12, BLOCK), np.float32))
    prior = SpikeSlab(log_odds=log_odds, slab=SLAB)
    mean, variance, _ = prior.posterior(r, v)
    np.testing.assert_allclose(out[0], mean, atol=1e-4 * deviation)
    np.testing.assert_allclose(out[1], variance, atol=2e-4 * deviation**2)
    near = r > -100 * deviation  # Farther out, double precision itself cancels.
    np.testing.assert_allclose(out[2][near], prior.presence(r, v)[near], atol=1e-4)
