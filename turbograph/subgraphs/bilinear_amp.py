"""Bilinear generalised approximate message passing (Parker, Schniter and Cevher, 2014).

With posterior means S (left) and A (right), their variances vS and vA, and the noise psi:

    vbar = S² @ vA + vS @ A²     vp = vbar + vS @ vA      p = S @ A - u vbar
    vu = 1 / (vp + psi)          u = (Y - p) vu
    vr = 1 / (S² @ vu)           r = A (1 - vr (vS @ vu)) + vr (S @ u)
    vq = 1 / (A² @ vu)           q = S (1 - vq (vA @ vu)) + vq (A @ u)
    A, vA = the moments of prior x N(r, vr)       S, vS = the moments of prior x N(q, vq)

`@` sums over the axis that its two sides share, and all else is entry by entry. `sweep` does the
first two lines and the sums, `_Factor.move` the next two, and `_Factor.of` the last.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from turbograph.compilation.compiled import read_only
from turbograph.core.subgraph import Messages
from turbograph.distributions.evidence import log_overlap, total
from turbograph.distributions.messages import FLAT_VARIANCE, Gaussian, Prior, is_gaussian
from turbograph.foundation.errors import MessageError
from turbograph.foundation.parameters import Array
from turbograph.foundation.signatures import lists_parameters
from turbograph.kernels.bilinear_amp import Memory, Sums, sweep
from turbograph.subgraphs.solving.bilinear import Bilinear
from turbograph.subgraphs.solving.output import OpenBilinear, predict, sweep_through

_FIRST_STEP, _STALLED_STEP, _LEAST_STEP = 0.1, 0.01, 1e-4
_GROWTH, _CUT = 1.15, 0.5
_SLACK = 1e-4
"""A rise of the cost that does not count, for each observation."""
_RUNAWAY = 100.0
"""A squared error this many times the start's, and zero's, is divergence."""
_SETTLED = 0.02
"""A small change: of a mean, in its standard deviations, or of the noise variance, relatively."""
_LEAST_NOISE = 1e-12
"""Relative to the power of the observations."""
_SOFTNESS = 0.2
"""Relative to vr. Without it, a column with one non-zero entry would grow ever surer of itself."""


@dataclass(frozen=True)
class _Factor:
    """S or A, in the symbols of A. Each array is a stacked (mean, variance)."""

    message: Array
    belief: Array
    divergence: float
    """KL(belief || prior)."""
    log_evidence: float = 0.0
    """Of the message, under the prior."""

    @classmethod
    def of(cls, prior: Prior, message: Array) -> Self:
        r, vr = message
        a, va, log_evidence = prior.posterior(r, vr)
        log_likelihood = -0.5 * (((a - r) ** 2 + va) / vr + np.log(2.0 * np.pi * vr))
        divergence = float(np.sum(log_likelihood - log_evidence))
        return cls(message, np.stack([a, va]), divergence, float(log_evidence.sum()))

    def move(self, s_u: Array, s2_vu: Array, vs_vu: Array) -> Array:
        """What an undamped iteration would add to the message."""
        vr = _inverse(s2_vu)
        r = self.belief[0] * np.maximum(1.0 - vr * vs_vu, 0.0) + vr * s_u
        return np.asarray(np.stack([r, vr]) - self.message)

    def response(self, shift: Array) -> Array:
        """How far A follows a small shift of r."""
        return np.asarray(self.belief[1] / self.message[1] * shift)

    def overlap(self, shift: Array, other: Array) -> float:
        """The mean product of the responses to two shifts, over vA."""
        return float(np.mean(self.response(shift) * other / self.message[1]))


@dataclass(frozen=True)
class _State:
    """One iterate. `column_sum` is one more row of Y, in which S = 1, vS = 0 and psi = 0."""

    left: _Factor
    right: _Factor
    u: Memory
    sums: Sums
    column_sum: float | None
    multiplier: Array
    """The sum row's u, which is the Lagrange multiplier of each column's sum."""

    @cached_property
    def cost(self) -> float:
        """The Bethe free energy of the observed rows, up to a constant."""
        return self.left.divergence + self.right.divergence + self.sums.misfit

    @cached_property
    def gap(self) -> Array:
        """The sum row's Y - S @ A."""
        return np.asarray((self.column_sum or 0.0) - self.right.belief[0].sum(axis=0))

    @cached_property
    def sum_vu(self) -> Array:
        """The sum row's vu. Softening it leaves the sums exact once the multiplier is at rest."""
        if self.column_sum is None:
            return np.zeros_like(self.multiplier)
        softness = _SOFTNESS * _inverse(self.sums.right[1].mean())
        return _inverse(self.right.belief[1].sum(axis=0) + softness)

    @cached_property
    def moves(self) -> tuple[Array, Array]:
        s_u, s2_vu, vs_vu = self.sums.right
        right = self.right.move(s_u + self.multiplier, s2_vu + self.sum_vu, vs_vu)
        return self.left.move(*self.sums.left), right

    def correction(self, shift: Array, share: float) -> Array:
        """The change of multiplier that offsets a shift of r, and closes a share of the gap."""
        return np.asarray((share * self.gap - self.right.response(shift).sum(axis=0)) * self.sum_vu)

    def rise(self, trial: Self) -> float:
        """The change of cost on going to `trial`, with the sum row as an augmented Lagrangian."""
        if self.column_sum is None:
            return trial.cost - self.cost
        price = self.multiplier + self.correction(self.moves[1][0], 0.0)
        penalty = (trial.gap - self.gap) * (price + 0.5 * self.sum_vu * (trial.gap + self.gap))
        widening = (trial.right.belief[1] - self.right.belief[1]).sum(axis=0) * self.sum_vu
        return trial.cost - self.cost + float(np.sum(penalty + 0.5 * np.log1p(widening)))

    def overlap(self, other: Self) -> float:
        """Negative if the two states' moves oppose each other."""
        parts = zip((self.left, self.right), self.moves, other.moves, strict=True)
        return sum(f.overlap(own[0], next_[0]) * own.size for f, own, next_ in parts)

    @cached_property
    def unrest(self) -> float:
        """The distance from a fixed point: an undamped iteration's move, in standard deviations."""
        left, right = (move[0] for move in self.moves)
        right = right + self.right.message[1] * self.correction(right, 1.0)
        squares = self.left.overlap(left, left), self.right.overlap(right, right)
        return float(np.sqrt(np.max([*squares, np.mean(self.gap**2 * self.sum_vu)])))


class BilinearAMP(OpenBilinear):
    """Factor a matrix by bilinear generalised approximate message passing (BiG-AMP).

    ::

        output = left.T @ right,    observations = output + N(0, noise_variance)

    Every entry of both factors has its own mean and variance, and is taken to be independent of the
    others. That suits many weakly correlated components; for a few similar ones, see `BilinearEP`.
    Damping adapts so that the Bethe free energy falls, and each call goes on from the last.

    The ports `left`, (component, row), and `right`, (component, column), receive any prior. Without
    observations the port `output`, (row, column), receives any likelihood. All send Gaussians.
    A Gaussian of zero variance is a known entry.

    Parameters
    ----------
    observations : array_like, shape (row, column), optional
        NaN is missing.
    rank : int
        The number of components. It must be given.
    column_sum : float, optional
        If given, every column of `right` adds up to exactly this.
    left_start, right_start : array_like, shape (component, row) and (component, column), optional
        First guesses at the factors.
    seed : int
        Of the random start of a factor that has no guess.
    noise_variance : array_like, optional
        One value, or one for each row. It is learned, from a signal-to-noise ratio of 10 dB.
    iterations : int
        The steps that are tried in one call.
    max_step : float
        The largest share of a new message that is taken. 1 is undamped.
    momentum : float
        The share of each move of a message that is repeated. It speeds up similar components.
    heating : float
        At first the noise is taken to be no less than this times the start's mean square error, so
        that the priors can reshape the start. 0 switches this tempering off.
    cooling : float
        The factor by which that floor falls in each call.
    hold, tie : iterable of str
        Parameters that are not learned, and those with one value for all components.

    References
    ----------
    Parker, Schniter and Cevher, "Bilinear generalized approximate message passing, part I:
    derivation", IEEE Trans. Signal Process. 62(22), 2014.

    Examples
    --------
    >>> random = np.random.default_rng(0)
    >>> matrix = random.normal(size=(20, 2)) @ random.normal(size=(2, 30))
    >>> solver = BilinearAMP(matrix, rank=2, noise_variance=0.01)
    >>> priors = {port: Gaussian(mean=np.zeros(solver.shape(port))) for port in ("left", "right")}
    >>> for _ in range(40):
    ...     sent = solver.infer(priors)
    >>> left, right = ((priors[port] * sent[port]).mean for port in priors)
    >>> np.allclose(left.T @ right, matrix, atol=0.1)
    True
    """

    class Parameters(Bilinear.Parameters):
        iterations: int = Field(10, ge=1)
        max_step: float = Field(0.5, ge=_STALLED_STEP, le=1)
        momentum: float = Field(0.7, ge=0, lt=1)
        heating: float = Field(10.0, ge=0, allow_inf_nan=False)
        cooling: float = Field(0.7, ge=0, lt=1)

    @lists_parameters
    def __init__(
        self,
        observations: ArrayLike | None = None,
        rank: int | None = None,
        column_sum: float | None = None,
        left_start: ArrayLike | None = None,
        right_start: ArrayLike | None = None,
        seed: int = 0,
        *,
        noise_variance: ArrayLike | None = None,
        iterations: int = 10,
        max_step: float = 0.5,
        momentum: float = 0.7,
        heating: float = 10.0,
        cooling: float = 0.7,
        hold: Iterable[str] = (),
        tie: Iterable[str] = (),
        **parameters: Any,
    ) -> None:
        super().__init__(
            observations, rank, column_sum, left_start, right_start, seed, **parameters
        )
        self._noise_given = noise_variance is not None
        self._spare_u: Any = None
        if self.direct:
            self._y = read_only(self.observations.T)
            none_missing = np.zeros((1, self.sizes["row"]), bool)
            self._missing = none_missing if self.missing is None else self.missing.T.copy()
            self._spare_u = np.empty(self._y.shape, np.float32)
        self._channel: Prior | None = None
        self._state: _State | None = None
        self._step: float = min(_FIRST_STEP, self.parameters.max_step)
        self._velocity: tuple[Array, Array] | None = None
        self._annealing, self._noise_floor, self._noise_change = True, 0.0, 0.0
        self._error_limit = 0.0

    def infer(self, incoming: Messages) -> Mapping[str, Gaussian]:
        left, self._channel = incoming["left"], self._likelihood(incoming)
        # With a known left factor and known noise, only the right factor is left to be found.
        left_known = is_gaussian(left) and not left.variance.any()
        self._annealing = not (left_known and self._noise_given)
        self._noise_floor *= self.parameters.cooling
        old = self._state or self._begin(incoming)
        # The priors and the noise have changed, and the beliefs and the cost with them.
        state = self._evaluate(incoming, old, old.left.message, old.right.message, 0.0, 0.0)
        if not np.isfinite(state.cost):
            raise MessageError("BilinearAMP: a prior's posterior is not finite; check the priors")
        self._spare_u = old.u
        for _ in range(self.parameters.iterations):
            state = self._iterate(incoming, state)
        self._state = state
        (q, vq), (r, vr) = state.left.message, state.right.message
        self._sent = {"left": Gaussian(mean=q, variance=vq), "right": Gaussian(mean=r, variance=vr)}
        if not self.direct:
            u: Any = state.u
            p, vp, _ = predict(state.left.belief, state.right.belief, u, self._psi()[0])
            self._sent["output"] = Gaussian(mean=p, variance=vp)
        return self._sent

    def log_partition(self, incoming: Messages) -> float | None:
        """Minus the Bethe free energy, moved to first order for any change in the priors."""
        if self._state is None:
            BilinearAMP.infer(self, incoming)
        state = self._state
        assert state is not None
        scale = -state.cost - state.left.log_evidence - state.right.log_evidence
        if self.direct:
            scale -= 0.5 * self.row_count.sum() * np.log(2.0 * np.pi)
        if self.column_sum is not None:
            scale += 0.5 * np.sum(
                np.log(state.sum_vu / (2.0 * np.pi)) - state.gap**2 * state.sum_vu
            )
        return total(scale, *(log_overlap(incoming[x], self._sent[x]) for x in ("left", "right")))

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        """psi = the mean of (Y - Z)², where Z's posterior is N(Y - psi u, psi - psi² vu)."""
        if self._state is None or not self.direct or "noise_variance" in self.hold:
            return {}
        psi, (u_squared, vu, _) = self._psi(), self._state.sums.rows
        learned = psi + psi**2 * (u_squared - vu) / np.maximum(self.row_count, 1.0)
        learned = np.maximum(learned, _LEAST_NOISE * self.power)
        self._noise_change = float(np.abs(np.log(learned / psi)).mean())
        return {"noise_variance": learned}

    def sample(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        return self._product(given, random)

    def diagnostics(self) -> Mapping[str, float]:
        """`residual` is ``|Y - S @ A| / |Y|``."""
        if (state := self._state) is None:
            return {}
        residual = np.sqrt(state.sums.squared_error / self.row_energy.sum())
        return {"cost": state.cost, "step": self._step, "residual": float(residual)}

    def ready_to_stop(self) -> bool:
        """Only at a fixed point: a tiny step makes the messages quiet anywhere."""
        if self._state is None or self._step < _STALLED_STEP:
            return False
        if self.direct:
            heat = np.log(self._psi() / np.maximum(self.noise_variance, _LEAST_NOISE * self.power))
        else:
            heat = self._noise_floor * self._state.sums.rows[1] / self.row_count
        changes = (self._state.unrest, self._noise_change, heat.mean())
        return all(change < _SETTLED for change in changes)

    def _iterate(self, incoming: Messages, state: _State) -> _State:
        """Try one damped step, and return the state to go on from."""
        step = self._step
        left, right = (step * move for move in state.moves)
        if self._velocity is not None:
            left[0] += self.parameters.momentum * self._velocity[0]
            right[0] += self.parameters.momentum * self._velocity[1]
        velocity = left[0], right[0] - right[1] * state.multiplier
        # The sum row speaks last, knowing the others' move. Left to lag, it oscillates.
        correction = state.correction(right[0], min(2.0 * step, 1.0))
        q, r = state.left.message + left, state.right.message + right
        r[0] += r[1] * correction
        trial = self._evaluate(incoming, state, q, r, correction, step)

        rise = state.rise(trial)
        descends = -np.inf < rise <= _SLACK * self.row_count.sum()
        accepted = descends or (np.isfinite(rise) and self._may_climb(state, trial))
        self._velocity = velocity if descends else None
        if not accepted:
            self._step = max(_CUT * step, _LEAST_STEP)
            return state
        self._step = min(_GROWTH * step, self.parameters.max_step)
        self._spare_u = state.u
        return trial

    def _may_climb(self, state: _State, trial: _State) -> bool:
        """Far from a fixed point BiG-AMP itself may climb, and then no smaller step would descend.

        Not so if momentum drove the step, the next would turn back, or the error is running away.
        """
        bounded = trial.sums.squared_error <= self._error_limit
        return self._velocity is None and bounded and state.overlap(trial) > 0.0

    def _evaluate(
        self,
        incoming: Messages,
        old: _State,
        q: Array,
        r: Array,
        change: Array | float,
        step: float,
    ) -> _State:
        left, right = _Factor.of(incoming["left"], q), _Factor.of(incoming["right"], r)
        sums = self._sweep(left.belief, right.belief, old.u, step)
        return _State(left, right, self._spare_u, sums, self.column_sum, old.multiplier + change)

    def _sweep(self, left: Array, right: Array, u: Memory, step: float) -> Sums:
        if self._channel is not None:
            last: Any = u
            return sweep_through(
                self._channel, self._psi()[0], left, right, last, step, self._spare_u
            )
        return sweep(self._y, self._missing, self._psi(), left, right, u, step, self._spare_u)

    def _psi(self) -> Array:
        floor = max(self._noise_floor if self._annealing else 0.0, _LEAST_NOISE * self.power)
        return np.maximum(self.noise_variance if self.direct else np.zeros(1), floor)

    def _begin(self, incoming: Messages) -> _State:
        """Messages centred on the starts, with the variances that the observations give them."""
        left, right = self._first_beliefs(incoming)
        (self._heat_noise if self.direct else self._heat_channel)(left, right)
        u = np.zeros_like(self._spare_u)
        sums = self._sweep(left, right, u, 0.0)
        s, a = (_Factor(np.zeros_like(belief), belief, 0.0) for belief in (left, right))
        state = _State(s, a, u, sums, self.column_sum, np.zeros(self.sizes["column"]))
        (_, vq), (_, vr) = state.moves
        s, a = (
            replace(s, message=np.stack([left[0], vq])),
            replace(a, message=np.stack([right[0], vr])),
        )
        return replace(state, left=s, right=a)

    def _heat_noise(self, left: Array, right: Array) -> None:
        squared_error = self._sweep(left, right, np.zeros_like(self._spare_u), 0.0).squared_error
        self._error_limit = _RUNAWAY * max(squared_error, self.row_energy.sum())
        error = max(squared_error / self.row_count.sum(), _LEAST_NOISE * self.power)
        heated = min(self.parameters.heating * error, self.power)
        if not self._noise_given or error > self.parameters.heating * self.noise_variance.mean():
            self._noise_floor = heated
        free = not self._noise_given and "noise_variance" not in self.hold
        if free and 0.0 < heated < self.noise_variance.mean():
            # The guess of 10 dB would blur a start that is far better than that.
            self.parameters = self.parameters.replace(noise_variance=error)

    def _heat_channel(self, left: Array, right: Array) -> None:
        """With no observations to go by, the first product gives the scale, and its error."""
        product = left[0].T @ right[0]
        self._spare_u, self.power = np.empty_like(product), float(np.mean(product**2)) or 1.0
        self.row_count = np.full(len(product), float(product.shape[1]))
        self.row_energy, self._noise_floor = self.power * self.row_count, self.power
        squared_error = self._sweep(left, right, np.zeros_like(product), 0.0).squared_error
        self._error_limit = _RUNAWAY * max(squared_error, self.row_energy.sum())
        error = squared_error / product.size
        self._noise_floor = min(self.parameters.heating * error, self.power)


def _inverse(values: Array) -> Array:
    return np.asarray(1.0 / (values + 1.0 / FLAT_VARIANCE))
