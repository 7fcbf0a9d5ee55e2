"""The contract of a Prior."""

from typing import Any

import numpy as np

from turbograph.distributions.messages import FLAT_VARIANCE, Posterior, Prior
from turbograph.distributions.numbers import log_normal, white_noise
from turbograph.foundation.parameters import Array
from turbograph.priors import ColumnPrior
from turbograph.testing.failure import EM_STEPS, Checked, doing, require

_TOLERANCE = 1e-3
"""Of a mean in posterior standard deviations, a variance relatively, and a log-evidence."""


def check_prior(prior: Prior, *, components: int = 2, seed: int = 0) -> Checked:
    """Check a prior's posterior, its learning, and that a config can store it.

    With Z the evidence under N(r, v), the moments must agree with quadrature, and with::

        mean = r + v dlogZ/dr,    variance = v dmean/dr

    Parameters
    ----------
    prior : Prior
    components : int
        Their number, which matters if the parameters are already given for each.
    seed : int
        Of the data that it learns from.

    Returns
    -------
    tuple of str
        The checks that passed. Its attribute ``skipped`` has the others, each with the reason.

    Raises
    ------
    CheckFailed
        It names the mistake.

    Examples
    --------
    >>> from turbograph.priors import Laplace
    >>> check_prior(Laplace()).skipped
    {}
    """
    require(isinstance(prior, Prior), f"{prior!r} is not a Prior; pass an instance, not its class")
    name = type(prior).__name__
    if isinstance(prior, ColumnPrior):
        return _check_column_prior(prior, components, np.random.default_rng(seed))
    skipped = {}
    if type(prior).log_density is Prior.log_density:
        skipped["quadrature"] = "it has no log_density with which to compare its posterior"
    else:
        with doing(f"{name}.log_density"):
            _check_density(prior, components)
    with doing(f"{name}.posterior"):
        flat = _posterior(prior, np.zeros((components, 1)), np.full((components, 1), FLAT_VARIANCE))
        centre, scale = flat.mean, np.where(flat.variance > 0.0, np.sqrt(flat.variance), 1.0)
        _check_extremes(prior, centre)
        _check_moments(prior, centre, scale)
        require(
            np.abs(flat.log_evidence - log_normal(0.0 * centre, np.array(FLAT_VARIANCE)))
            < _TOLERANCE,
            "log_evidence is off by a constant; normalise both the prior and the likelihood",
        )
    with doing(f"{name}.learn"):
        for noise in (0.1, 1.0):
            learned = _check_learning(prior, centre, scale, noise, np.random.default_rng(seed))
    with doing(f"{name}.posterior, after learning a column of parameters"):
        _check_moments(learned, centre, scale)
    _check_storing(prior)
    checks = ("extremes", "moments", "quadrature", "learning", "storing")
    return Checked((check for check in checks if check not in skipped), skipped)


def _check_column_prior(
    prior: ColumnPrior, components: int, random: np.random.Generator
) -> Checked:
    name, variance = type(prior).__name__, np.full((components, 40), (0.1 * prior.total) ** 2)
    mean = prior.total * random.dirichlet(np.ones(components), 40).T
    with doing(f"{name}.posterior"):
        for scale in (1e-10, 1.0, 1e30):
            found = _posterior(prior, mean, scale * variance)
            require(np.allclose(found.mean.sum(axis=0), prior.total), "its means miss the total")
    with doing(f"{name}.learn"):
        learned = _learn(prior, mean, variance, None)
        before, after = (
            _posterior(one, mean, variance).log_evidence.sum() for one in (prior, learned)
        )
        require(after > before - _TOLERANCE, f"it lowers the evidence by {before - after:.3g}")
    _check_storing(prior)
    skipped = {"moments": "a sampled posterior is too rough to differentiate"}
    return Checked(("extremes", "learning", "storing"), skipped)


def _check_storing(prior: Prior) -> None:
    with doing(f"{type(prior).__name__} in a config"):
        stored = prior.model_dump(mode="json", exclude_none=True)
        again = type(prior)(**stored)
        require(again == prior, "its parameters change when they are saved and loaded")


def _check_density(prior: Prior, components: int) -> None:
    inside = np.nextafter(prior.support, [np.inf, -np.inf])
    x = np.clip(np.tile([-3.0, -0.4, 0.3, 0.7, 4.0], (components, 1)), *inside)
    given = x.copy()
    density = prior.log_density(given)
    require(np.array_equal(given, x), "it changes its inputs; work on a copy")
    require(np.shape(density) == x.shape, "it must return an array with the shape of x")
    place = x.flat[np.isnan(density).argmax()]
    require(~np.isnan(density), f"it is NaN at x = {place:.4g}; declare the support")


def _posterior(prior: Prior, mean: Array, variance: Array) -> Posterior:
    given = mean.copy(), variance.copy()
    result = prior.posterior(*given)
    require(np.array_equal(given, (mean, variance)), "it changes its inputs; work on a copy")
    require(isinstance(result, Posterior), "it must return Posterior(mean, variance, log_evidence)")
    for name, values in zip(Posterior._fields, result, strict=True):
        require(np.shape(values) == mean.shape, f"{name} must have the message's shape")
        _require_at(np.isfinite(values), f"a non-finite {name}", mean, variance)
    _require_at(result.variance >= 0.0, "a negative variance", mean, variance)
    lower, upper = prior.support
    inside = (result.mean.real >= lower) & (result.mean.real <= upper)
    _require_at(inside, "a mean outside the support", mean, variance)
    return result


def _require_at(good: object, problem: str, mean: Array, variance: Array) -> None:
    first = np.argmin(np.asarray(good))
    require(
        good, f"{problem} for the message N({mean.flat[first]:.4g}, {variance.flat[first]:.4g})"
    )


def _messages(means: Array, variances: Array) -> tuple[Array, Array]:
    """Every pair of a component's means and variances."""
    pairs = np.broadcast_arrays(means[:, :, None], variances[:, None, :])
    return pairs[0].reshape(len(means), -1), pairs[1].reshape(len(means), -1)


def _check_extremes(prior: Prior, centre: Array) -> None:
    places = [-1e6, -1e3, -1.0, 0.0, 1.0, 1e3, 1e6, *filter(np.isfinite, prior.support)]
    means = np.hstack([centre, np.tile(places, (len(centre), 1))])
    _posterior(prior, *_messages(means, np.array([[1e-14, 1e-6, 1.0, 1e12, FLAT_VARIANCE]])))


def _check_moments(prior: Prior, centre: Array, scale: Array) -> None:
    """With Z the evidence: mean = r + v dlogZ/dr, and variance = v dmean/dr."""
    offsets = np.linspace(-2.1, 2.3, 9) * (0.8 + 0.6j if np.iscomplexobj(centre) else 1.0)
    r, v = _messages(centre + scale * offsets, (scale * [0.1, 0.5, 3.0]) ** 2)
    given = _posterior(prior, r, v)
    step = 1e-4 * np.sqrt(v)
    directions: list[Any] = [1.0, 1j] if np.iscomplexobj(r) else [1.0]
    mean, variance, gain = r, 0.0 * v, v / (2.0 * step * len(directions))
    for way in directions:
        above, below = _posterior(prior, r + way * step, v), _posterior(prior, r - way * step, v)
        mean = mean + way * gain * (above.log_evidence - below.log_evidence)
        variance = variance + gain * np.real((above.mean - below.mean) / way)
    derived = given._replace(mean=mean, variance=variance)
    references = {"the derivatives of log_evidence": derived}
    if type(prior).log_density is not Prior.log_density:
        references = {"quadrature of log_density": Prior.posterior(prior, r, v), **references}
    spread = given.variance + 1e-3 * v
    for source, reference in references.items():
        units = (np.sqrt(spread), spread, np.ones_like(spread))
        for name, one, other, unit in zip(Posterior._fields, given, reference, units, strict=True):
            close = np.abs(one - other) < _TOLERANCE * unit
            _require_at(close, f"wrong moments: {name} disagrees with {source}", r, v)


def _check_learning(
    prior: Prior, centre: Array, scale: Array, noise: float, random: np.random.Generator
) -> Prior:
    """Learn from data that resemble the prior, among which are outliers that have no weight."""
    shape = (len(centre), 80)
    guesses = centre + scale * (0.2 + 0.8 * white_noise(shape, random, np.iscomplexobj(centre)))
    v = np.broadcast_to((noise * scale) ** 2, shape).copy()
    r = prior.posterior(guesses, 0.05 * scale**2 + 0.0 * v).mean
    r = r + noise * scale * white_noise(shape, random, np.iscomplexobj(centre))
    weights = random.uniform(0.2, 1.0, shape)
    r[:, :10], weights[:, :10] = centre + 3.0 * scale, 0.0

    def evidence(candidate: Prior) -> Array:
        return np.asarray((weights * _posterior(candidate, r, v).log_evidence).sum(axis=1))

    for unusual in (v * 0.0 + FLAT_VARIANCE, v * 0.0 + 1e-14):
        evidence(_learn(prior, r, unusual, None))
    evidence(_learn(prior, r, v, 0.0 * weights))
    before = evidence(prior)
    for steps in EM_STEPS:
        for _ in range(steps):
            prior = _learn(prior, r, v, weights)
        loss = (before - (before := evidence(prior))).max()
        require(loss < _TOLERANCE, f"it lowers the weighted evidence of a component by {loss:.3g}")
    return prior


def _learn(prior: Prior, mean: Array, variance: Array, weights: Array | None) -> Prior:
    inputs = [mean, variance] if weights is None else [mean, variance, weights]
    given = [array.copy() for array in inputs]
    learned = prior.learn(*given)
    require(np.array_equal(given, inputs), "it changes its inputs; work on a copy")
    require(isinstance(learned, type(prior)), "it must return a prior: use self.replace(...)")
    return learned
