"""Complex variables from end to end, against dense solves and sums over a grid."""

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.sparse.linalg import LinearOperator

from turbograph import ComplexGaussian, ConfigError, Gaussian, Graph, WiringError, load_config
from turbograph import subgraphs as parts
from turbograph.priors import Discrete, SpikeSlab
from turbograph.storage.archives import gather_inputs, write_outcome
from turbograph.teaching import Recorder, exit_chart, explain, state_evolution, write_replay
from turbograph.testing import check_prior, check_subgraph

QPSK = np.exp(1j * np.pi * (0.25 + 0.5 * np.arange(4)))
SPARSE = SpikeSlab(log_odds=-2.2, slab=ComplexGaussian())
SOLVERS = [parts.LinearAMP, parts.LinearVAMP]


def normal(random, *shape):
    return (random.normal(size=shape) + 1j * random.normal(size=shape)) / np.sqrt(2)


def log_normal(y, covariance):
    fit = np.vdot(y, np.linalg.solve(covariance, y)).real
    return -fit - np.linalg.slogdet(np.pi * covariance)[1]


class Peaked(ComplexGaussian):
    def log_density(self, x):
        return -(np.abs(x - 1j) ** 4)


@pytest.mark.parametrize("prior", [ComplexGaussian(mean=1 - 1j), SPARSE, Discrete(values=QPSK)])
def test_complex_priors_keep_the_contract(prior):
    check_prior(prior)


@pytest.mark.parametrize("prior", [ComplexGaussian(mean=1j, variance=2), Peaked()])
def test_a_posterior_agrees_with_a_sum_over_the_plane(prior):
    side = np.linspace(-8, 8, 321)
    x = side[:, None] + 1j * side
    density = np.exp(prior.log_density(x))
    weights = density / density.sum() * np.exp(-(np.abs(x - 0.7) ** 2) / 0.5) / (0.5 * np.pi)
    mean = np.average(x, weights=weights)
    exact = mean, np.average(np.abs(x - mean) ** 2, weights=weights), np.log(weights.sum())
    assert prior.posterior(np.array(0.7 + 0j), np.array(0.5)) == pytest.approx(exact, abs=1e-4)


def operator(matrix):
    return LinearOperator(matrix.shape, lambda x: matrix @ x, lambda y: matrix.conj().T @ y)


@pytest.mark.parametrize("shape", [(12, 20), (20, 12)])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, operator])
def test_vamp_gives_the_dense_posterior_and_evidence_with_a_matrix_for_each_signal(
    shape, form, run
):
    random = np.random.default_rng(0)
    matrices, y = normal(random, 2, *shape), normal(random, 2, shape[0])
    solver = parts.LinearVAMP([form(one) for one in matrices], y, noise_variance=0.5)
    engine = run(
        {"p": parts.Independent(prior=ComplexGaussian()), "s": solver}, "p.values s.signal"
    )
    belief, evidence = engine.belief("s.signal"), 0.0
    for k, a in enumerate(matrices):
        covariance = np.linalg.inv(np.eye(shape[1]) + a.conj().T @ a / 0.5)
        assert belief.mean[k] == pytest.approx(covariance @ a.conj().T @ y[k] / 0.5)
        assert belief.variance[k].mean() == pytest.approx(np.trace(covariance).real / shape[1])
        evidence += log_normal(y[k], a @ a.conj().T + 0.5 * np.eye(shape[0]))
    assert engine.log_evidence() == pytest.approx(evidence)


@pytest.mark.parametrize("solver", SOLVERS)
def test_sparse_recovery_learns_its_way_to_least_squares_on_the_support(solver, run):
    random = np.random.default_rng(0)
    x, matrices = SPARSE.sample((2, 200), random), normal(random, 2, 100, 200) / 10
    y = np.einsum("kmn,kn->km", matrices, x) + 0.02 * normal(random, 2, 100)
    prior = parts.Independent(prior=SpikeSlab(slab=ComplexGaussian()))
    engine = run({"p": prior, "s": solver(matrices, y)}, "p.values s.signal", learn=True)
    for a, truth, seen, found in zip(matrices, x, y, engine.belief("s.signal").mean, strict=True):
        oracle = np.linalg.lstsq(a[:, truth != 0], seen)[0] - truth[truth != 0]
        assert np.linalg.norm(found - truth) < 1.25 * np.linalg.norm(oracle)


def test_amp_s_evidence_is_near_the_exact_one(run):
    random = np.random.default_rng(0)
    a, y = normal(random, 100, 150) / 10, normal(random, 100)
    solver = parts.LinearAMP(a, y, noise_variance=0.5)
    engine = run(
        {"p": parts.Independent(prior=ComplexGaussian()), "s": solver}, "p.values s.signal"
    )
    exact = log_normal(y, a @ a.conj().T + 0.5 * np.eye(100))
    assert engine.log_evidence() == pytest.approx(exact, abs=1.5)


@pytest.mark.parametrize("decomposed", [1, 999])
def test_an_fft_along_the_last_axis_is_an_operator(decomposed, run, monkeypatch):
    monkeypatch.setattr("turbograph.subgraphs.solving.ridge.MOST_DECOMPOSED", decomposed)
    random = np.random.default_rng(0)
    x, kept = SPARSE.sample(256, random), random.permutation(256) < 128

    def back(y):
        full = np.zeros(256, complex)
        full[kept] = y
        return np.fft.ifft(full, norm="ortho")

    fourier = LinearOperator((128, 256), lambda x: np.fft.fft(x, norm="ortho")[kept], back)
    solver = parts.LinearVAMP(fourier, fourier @ x, noise_variance=1e-8)
    engine = run({"p": parts.Independent(prior=SPARSE), "s": solver}, "p.values s.signal")
    assert engine.belief("s.signal").mean[0] == pytest.approx(x, abs=1e-3)


@pytest.mark.parametrize("alphabet", [QPSK, np.array([-1.0, 1.0])])
def test_symbols_are_detected_through_a_square_channel(alphabet, run):
    random = np.random.default_rng(0)
    x, a = random.choice(alphabet, 150), normal(random, 150, 150) / np.sqrt(150)
    solver = parts.LinearVAMP(a, a @ x + 0.2 * normal(random, 150), noise_variance=0.04)
    engine = run(
        {"p": parts.Independent(prior=Discrete(values=alphabet)), "s": solver}, "p.values s.signal"
    )
    assert engine.belief("s.signal").mean[0] == pytest.approx(x, abs=0.05)


@pytest.mark.parametrize("mean", [0.4 - 0.3j, -0.5])
def test_the_moments_of_a_magnitude_agree_with_a_sum(mean):
    side, channel = np.linspace(-6, 6, 401), parts.MagnitudeChannel([1.2], noise_variance=0.1)
    if np.iscomplexobj(mean):
        x, spread = side[:, None] + 1j * side, np.sqrt(0.05)
        fit = stats.rice.pdf(1.2, np.abs(x) / spread, scale=spread)
        cavity = np.exp(-(np.abs(x - mean) ** 2) / 0.8)
    else:
        x, spread = side, np.sqrt(0.1)
        fit = stats.foldnorm.pdf(1.2, np.abs(x) / spread, scale=spread)
        cavity = np.exp(-((x - mean) ** 2) / 1.6)
    weights = fit * cavity / cavity.sum()
    centre = np.average(x, weights=weights)
    exact = centre, np.average(np.abs(x - centre) ** 2, weights=weights), np.log(weights.sum())
    found = channel.moments(np.array([[mean]]), np.array([[0.8]]))
    assert np.ravel(found) == pytest.approx(exact, abs=1e-6)


def test_a_real_subgraph_or_prior_is_refused_on_a_complex_wire(run):
    channel = parts.GaussianChannel([1j, 2])
    with pytest.raises(WiringError, match=r"y\.signal is complex, but x\.values takes only real"):
        Graph({"y": channel, "x": parts.GaussMarkovChain()}, [("y.signal", "x.values")])
    with pytest.raises(ConfigError, match="such as ComplexGaussian"):
        run({"y": channel, "x": parts.Independent(prior=SpikeSlab())}, "y.signal x.values")


def test_three_ports_share_a_complex_variable(run):
    subgraphs = {
        name: parts.GaussianChannel([y], noise_variance=1) for name, y in (("a", 3j), ("b", 3))
    }
    subgraphs["p"] = parts.Independent(prior=ComplexGaussian())
    engine = run(subgraphs, "a.signal b.signal p.values")
    assert engine.belief("p.values").mean.item() == pytest.approx(1 + 1j)
    assert engine.log_evidence() == pytest.approx(log_normal(np.array([3j, 3]), 1 + np.eye(2)))


def test_complex_subgraphs_keep_the_contract():
    random = np.random.default_rng(0)
    a, y = normal(random, 20, 30) / 5, normal(random, 20)
    for solver in SOLVERS:
        check_subgraph(solver(a, y), approximate=True)
    check_subgraph(parts.GaussianChannel(y))
    check_subgraph(parts.SupportLink(slab=ComplexGaussian()))
    heard = ComplexGaussian(mean=y[None], variance=0.3)
    check_subgraph(parts.MagnitudeChannel(np.abs(y) + 0.1, noise_variance=0.01), {"values": heard})


def test_a_run_is_predicted_stored_and_drawn(tmp_path):
    random = np.random.default_rng(0)
    x, a = SPARSE.sample((8, 300), random), normal(random, 150, 300) / np.sqrt(150)
    y = x @ a.T + 0.03 * normal(random, 8, 150)
    np.savez(tmp_path / "in.npz", matrix=a, observations=y, **{"start.mean": 0j * x})
    slab = {"type": "ComplexGaussian", "mean": "0.01-0.01j"}
    prior = {"prior": {"type": "SpikeSlab", "log_odds": -2.2, "slab": slab}}
    settings = {"noise_variance": 9e-4, "iterations": 1, "step": 1}
    config = load_config(
        {
            "wires": [["p.values", "s.signal"]],
            "subgraphs": {
                "p": {"type": "Independent", "parameters": prior},
                "s": {"type": "LinearVAMP", "parameters": settings},
            },
            "first_messages": {"p.values": "start"},
            "schedule": {"steps": ["p", "s"], "learn": False, "max_iterations": 12},
        }
    )
    engine, recorder = config.build(**gather_inputs(config, tmp_path / "in.npz", [])), Recorder()
    predicted = state_evolution(engine, {"s.signal": x}, 12)[-1]["belief s.signal"]
    engine.run([recorder])
    belief = engine.belief("s.signal")
    assert belief.quality(x) == pytest.approx(predicted, abs=1)
    write_outcome(engine, config, tmp_path / "out.npz")
    with np.load(tmp_path / "out.npz") as stored:
        assert np.array_equal(stored["s.signal.mean"], belief.mean)
        assert stored["parameters.p.prior.slab.mean"] == 0.01 - 0.01j
    assert "complex, of size" in explain(recorder)
    assert exit_chart(recorder, "s.signal", truth=x).axes
    write_replay(recorder, tmp_path / "replay.html", graph=config)
    assert "imaginary parts" in (tmp_path / "replay.html").read_text(encoding="utf-8")
    assert isinstance(Gaussian.flat(x.shape) * belief, ComplexGaussian)
