"""LinearVAMP, output channels and denoisers, each against an independent answer."""

import numpy as np
import pytest
from scipy import integrate, sparse, stats
from scipy.sparse.linalg import LinearOperator

from turbograph import ConfigError, Engine, Gaussian, Graph, Schedule, SolverWarning
from turbograph import subgraphs as parts
from turbograph.priors import SpikeSlab
from turbograph.testing import check_subgraph


def ill_conditioned(seed, rows=250, columns=500):
    random = np.random.default_rng(seed)
    left, _, right = np.linalg.svd(random.normal(size=(rows, columns)), full_matrices=False)
    matrix = (left * np.geomspace(1.0, 0.01, rows)) @ right
    matrix *= np.sqrt(columns) / np.linalg.norm(matrix)
    signal = random.normal(size=columns) * (random.random(columns) < 0.1)
    return matrix, signal, matrix @ signal + 0.01 * random.normal(size=rows)


def wired(solver, prior, channel=None, **schedule):
    subgraphs, wires = {"prior": prior, "solver": solver}, [("solver.signal", "prior.values")]
    if channel:
        subgraphs = {"channel": channel, **subgraphs}
        wires.append(("solver.output", f"channel.{channel.ports[0].name}"))
    schedule = Schedule(steps=tuple(subgraphs), **{"learn": False, "max_iterations": 30} | schedule)
    return Engine(Graph(subgraphs, wires), schedule, {wire[1]: "flat" for wire in wires})


def error(engine, signal):
    engine.run()
    return 10 * np.log10(
        np.mean((engine.belief("solver.signal").mean - signal) ** 2) / np.mean(signal**2)
    )


def operator(matrix):
    return LinearOperator(matrix.shape, lambda x: matrix @ x, lambda y: matrix.T @ y)


@pytest.mark.parametrize("shape", [(30, 50), (50, 30)])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, operator])
@pytest.mark.parametrize("large", [False, True])
def test_a_gaussian_prior_gives_the_dense_posterior_and_evidence(shape, form, large, monkeypatch):
    monkeypatch.setattr("turbograph.subgraphs.solving.ridge.MOST_DECOMPOSED", 1 if large else 99)
    random = np.random.default_rng(0)
    matrix, y = (
        random.normal(size=shape) * np.geomspace(1, 0.1, shape[1]),
        random.normal(size=shape[0]),
    )
    engine = wired(
        parts.LinearVAMP(form(matrix), y, noise_variance=0.5), parts.IndependentGaussian()
    )
    engine.run()
    covariance = np.linalg.inv(np.eye(shape[1]) + matrix.T @ matrix / 0.5)
    belief, rough = engine.belief("solver.signal"), large and form is not np.asarray
    assert belief.mean[0] == pytest.approx(covariance @ matrix.T @ y / 0.5, abs=1e-5)
    assert belief.variance.mean() == pytest.approx(
        np.diag(covariance).mean(), rel=0.1 if rough else 1e-6
    )
    exact = stats.multivariate_normal(cov=matrix @ matrix.T + 0.5 * np.eye(shape[0])).logpdf(y)
    assert engine.log_evidence() == pytest.approx(exact, abs=3.0 if rough else 1e-6)


def test_vamp_learns_where_amp_warns_and_names_it():
    problems = [ill_conditioned(seed) for seed in range(3)]
    found = [
        error(wired(parts.LinearVAMP(a, y), parts.Independent(prior=SpikeSlab()), learn=True), x)
        for a, x, y in problems
    ]
    assert np.median(found) < -29
    matrix, _, y = problems[1]
    for learn in (True, False):
        solver = parts.LinearAMP(matrix, y, **({} if learn else {"noise_variance": 1e-4}))
        engine = wired(
            solver,
            parts.Independent(prior=SpikeSlab(log_odds=-2.2)),
            learn=learn,
            max_iterations=45,
        )
        with pytest.warns(SolverWarning, match="LinearVAMP"):
            assert not engine.run()


@pytest.mark.parametrize("solver", [parts.LinearAMP, parts.LinearVAMP])
def test_one_bit_sensing_gains_from_the_probit_channel(solver):
    random = np.random.default_rng(0)
    matrix, signal = (
        random.normal(size=(800, 200)),
        random.normal(size=200) * (random.random(200) < 0.1),
    )
    signs, errors = np.sign(matrix @ signal), []
    for channel in (
        parts.ProbitChannel(signs),
        parts.GaussianChannel(signs * np.linalg.norm(signal), noise_variance=0.5 * signal @ signal),
    ):
        engine = wired(solver(matrix), parts.Independent(prior=SpikeSlab(log_odds=-2.2)), channel)
        engine.run()
        found = engine.belief("solver.signal").mean[0]
        errors.append(
            20
            * np.log10(
                np.linalg.norm(found / np.linalg.norm(found) - signal / np.linalg.norm(signal))
            )
        )
    assert errors[0] < errors[1] - 6


@pytest.mark.parametrize("solver", [parts.LinearAMP, parts.LinearVAMP])
def test_counts_give_nearly_the_most_probable_signal(solver):
    random = np.random.default_rng(0)
    matrix = random.normal(size=(400, 40)) / np.sqrt(40)
    counts, mode = random.poisson(np.exp(matrix @ random.normal(size=40))), np.zeros(40)
    for _ in range(30):
        rates = np.exp(matrix @ mode)
        mode += 0.5 * np.linalg.solve(
            (matrix.T * rates) @ matrix + np.eye(40), matrix.T @ (counts - rates) - mode
        )
    assert (
        error(
            wired(solver(matrix), parts.IndependentGaussian(), parts.PoissonChannel(counts)), mode
        )
        < -25
    )


class Cauchy(parts.LikelihoodChannel):
    def log_likelihood(self, observations, values):
        return stats.cauchy.logpdf(observations, values)


@pytest.mark.parametrize(
    "channel",
    [
        parts.ProbitChannel([1, -1, 0], noise_variance=0.1),
        parts.PoissonChannel([0, 3, 400]),
        parts.PoissonChannel([1, 3, 40], link="identity"),
        Cauchy([0.0, 1.0, 2.0]),
    ],
)
def test_a_channel_s_moments_agree_with_quadrature(channel):
    mean, variance = np.array([[0.3, 2.0, 4.0]]), np.array([[0.5, 1.0, 2.0]])
    found = channel.infer({})["values"].posterior(mean, variance)
    x = np.linspace(-15, 30, 450_001)[:, None]
    density = np.exp(
        channel.log_likelihood(channel.observations, x)
        + stats.norm.logpdf(x, mean, np.sqrt(variance))
    )
    mass, first, second = (integrate.trapezoid(density * x**k, x, axis=0) for k in range(3))
    exact = [first / mass, second / mass - (first / mass) ** 2, np.log(mass)]
    assert np.array(found)[:, 0] == pytest.approx(np.array(exact), rel=0.01, abs=2e-3)


def test_a_solver_needs_its_observations_or_its_output_port():
    both = parts.LinearVAMP(np.eye(3), np.ones(3)), parts.IndependentGaussian()
    with pytest.raises(ConfigError, match="either observations or a wire"):
        wired(*both, parts.ProbitChannel(np.ones(3))).run()


def test_a_denoiser_finds_its_own_divergence_and_does_what_its_prior_does():
    prior = SpikeSlab(log_odds=-2.2)

    def shrink(noisy, variance):
        return prior.posterior(noisy, np.full_like(noisy, variance)).mean

    matrix, signal, y = ill_conditioned(1)
    seen = Gaussian(
        mean=signal + 0.2 * np.random.default_rng(0).normal(size=(1, 500)), variance=0.04
    )
    sent = parts.Denoiser(shrink).infer({})["values"]
    assert (sent * seen).variance.mean() == pytest.approx((prior * seen).variance.mean(), rel=0.05)
    plugged, exact = (
        error(wired(parts.LinearVAMP(matrix, y, noise_variance=1e-4), one), signal)
        for one in (parts.Denoiser(shrink), parts.Independent(prior=prior))
    )
    assert plugged == pytest.approx(exact, abs=0.5)


def test_vamp_conforms():
    matrix, _, y = ill_conditioned(0, 30, 60)
    report = check_subgraph(parts.LinearVAMP(matrix, y), approximate=True)
    assert "extrinsic signal" in report
    assert set(report.skipped) == {"extrinsic output", "evidence"}


def test_amp_takes_what_todense_gives_and_leaves_sparse_matrices_to_vamp():
    matrix, y = np.random.default_rng(0).normal(size=(20, 10)), np.ones(20)
    plain, dense = (
        parts.LinearAMP(form, y).infer({"signal": Gaussian()})["signal"]
        for form in (matrix, matrix.view(np.matrix))
    )
    assert dense == plain
    with pytest.raises(ConfigError, match="use LinearVAMP"):
        parts.LinearAMP(sparse.csr_array(matrix), y)


def test_a_masked_observation_is_missing():
    masked = parts.GaussianChannel(np.ma.array([1.0, 99.0], mask=[False, True]))
    assert masked.infer({}) == parts.GaussianChannel([1.0, np.nan]).infer({})


def test_a_probit_channel_takes_a_noise_for_each_signal():
    channel = parts.ProbitChannel(np.ones((2, 2)), noise_variance=[1.0, 99.0])
    found = channel.moments(np.zeros((2, 2)), np.ones((2, 2))).mean
    assert found == pytest.approx(np.sqrt(2 / np.pi / np.array([[2, 2], [100, 100]])))


def test_the_message_that_has_no_evidence_is_named():
    engine = wired(parts.LinearVAMP(np.eye(3), np.ones(3)), parts.Denoiser(lambda x, _: x / 2))
    engine.step()
    with pytest.raises(ConfigError, match=r"Denoised, at prior\.values"):
        engine.log_evidence()


@pytest.mark.parametrize(
    ("count", "mean", "variance"),
    [(0, -3, 0.01), (0, 1, 2), (0, 50, 1), (1, -1, 0.01), (3, 2, 1e-4), (2, 0, 1e30), (900, 5, 40)],
)
def test_a_count_s_moments_hold_at_the_edge_and_far_from_the_message(count, mean, variance):
    x = np.geomspace(1e-9, 1e3, 200_000)
    logs = stats.poisson.logpmf(count, x) + stats.norm.logpdf(x, mean, np.sqrt(variance))
    weights = np.exp(logs - logs.max()) * np.gradient(x)
    centre = np.average(x, weights=weights)
    spread, mass = np.average((x - centre) ** 2, weights=weights), np.log(weights.sum())
    channel = parts.PoissonChannel([count], link="identity")
    found = channel.moments(*np.array([[[mean]], [[variance]]], float))
    assert np.ravel(found) == pytest.approx([centre, spread, mass + logs.max()], rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_vamp_finds_its_own_step_for_a_sparse_gradient(seed, run):
    random = np.random.default_rng(seed)
    steps = SpikeSlab(log_odds=-3.2)
    signal = steps.sample((1, 300), random).cumsum()
    subgraphs = {
        "y": parts.GaussianChannel(random.normal(signal, 0.1), noise_variance=0.01),
        "g": parts.Independent(prior=steps),
        "s": parts.LinearVAMP(np.diff(np.eye(300), axis=0)),
    }
    engine = run(subgraphs, "y.signal s.signal", "g.values s.output", max_iterations=30)
    assert np.mean((engine.belief("s.signal").mean - signal) ** 2) < 0.003


def test_vamp_warns_when_its_error_belies_its_variances(run):
    random = np.random.default_rng(0)
    matrix = random.normal(size=(200, 50))
    subgraphs = {
        "p": parts.IndependentGaussian(),
        "y": parts.MagnitudeChannel(random.exponential(7, 200)),  # No signal has these magnitudes.
        "s": parts.LinearVAMP(matrix),
    }
    with pytest.warns(SolverWarning, match="times what its variances claim"):
        engine = run(subgraphs, "p.values s.signal", "y.values s.output", max_iterations=20)
    assert not engine.converged


def test_amp_does_not_blame_a_matrix_of_independent_entries(run):
    random = np.random.default_rng(0)
    solver = parts.LinearAMP(
        random.normal(size=(200, 50)), random.normal(size=200), noise_variance=0.01
    )
    with pytest.warns(SolverWarning, match="check the prior and the noise variance"):
        run({"p": parts.IndependentGaussian(), "s": solver}, "p.values s.signal")
