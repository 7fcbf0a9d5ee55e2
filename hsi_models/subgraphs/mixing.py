"""The bilinear solver for real scenes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from hsi_models.subgraphs import kernels, variability
from hsi_models.subgraphs.tails import Gamma
from hsi_models.subspace import find_subspace, inlier_weights
from turbograph import ConfigError, Gaussian, Message, Port, Prior, Real
from turbograph.compiled import BLOCK, block_count, read_only, run_shared
from turbograph.parameters import Array
from turbograph.subgraph import Messages
from turbograph.subgraphs.bilinear import Bilinear
from turbograph.subgraphs.remix import NewtonSteps
from turbograph.subgraphs.sites import Sites, diagonal, outer, pack, unpack

_GROUPS = 8
_OUTSIDE = 4.0
"""All that lies outside the frame counts as this many dimensions in a pixel's weight. Counted in
full, it would make the weight a measure of the sensor's noise alone."""


class VariableMixing(Bilinear):
    """y ~ N(S^T c, (Psi + sum_n b c_n C_n) / u), where b = sum(c)."""

    ports = (
        *Bilinear.ports,
        Port("brightness", receives=Gaussian, sends=Gaussian, axes=("column",)),
        Port("weights", receives=Gamma, sends=Gamma, axes=("column",)),
    )

    class Parameters(Bilinear.Parameters):
        sweeps: int = Field(2, ge=1)
        step: float = Field(0.7, gt=0, le=1)
        cooling: float = Field(0.7, ge=0, lt=1)
        most_axes: int = Field(6, ge=0, le=32)
        correlated: bool = False
        axes: Real | None = None
        covariances: Real | None = None

    def __init__(self, anchored: ArrayLike = False, **arguments: Any) -> None:
        super().__init__(**arguments)
        if self.left_start is None or self.right_start is None:
            raise ConfigError("VariableMixing needs the inputs left_start and right_start")
        n, columns = self.shape("right")
        self._point = self.left_start
        self.left, self.right = Sites(self.left_start), Sites(self.right_start)
        self._anchored = np.broadcast_to(np.asarray(anchored, dtype=bool), n)
        self._fill_gaps(self.left_start.T @ self.right_start)
        self._weights = np.ones(columns)
        self._settled_noise = self.noise_variance
        self._outside = 0.0
        if self.parameters.axes is None:
            self._survey()
        self._amounts = self.right_start * self.right_start.sum(axis=0)
        self._newton, self._last_move = NewtonSteps(), np.zeros_like(self._point)
        self._fresh = True

    def _fill_gaps(self, fitted):
        if self.missing is not None:
            self.observations[self.missing] = fitted[self.missing]

    def _survey(self):
        n = len(self._point)
        Y = self.observations.T
        self._weights = inlier_weights(Y, self._point)
        sub = find_subspace(Y, n + self.parameters.most_axes, self._weights)
        noise = self._settled_noise = sub.noise_variance
        count = int(np.clip(sub.rank - n, 0, self.parameters.most_axes))
        span = np.linalg.qr((self._point / np.sqrt(noise)).T)[0]
        white = sub.axes / np.sqrt(noise)
        axes = np.linalg.svd(white - white @ span @ span.T, full_matrices=False)[2][
            :count
        ] * np.sqrt(noise)
        span = np.linalg.qr(sub.axes[:n].T)[0]
        self._outside = np.sum((sub.axes[n:] - sub.axes[n:] @ span @ span.T) ** 2) / np.sum(
            sub.axes**2
        )
        res = np.average(
            ((Y - self.right_start.T @ self._point) ** 2) @ (1 / noise), weights=self._weights
        ) / len(noise)
        heat = 1.0 if count else max(1.0, res)
        self.parameters = self.parameters.replace(
            noise_variance=noise * heat,
            axes=axes,
            covariances=variability.first_covariances(self._point, n + count, self._outside),
        )

    def infer(self, incoming: Messages) -> Mapping[str, Message]:
        P = self.parameters
        n, T = self.shape("right")
        Y = self.observations
        noise = self.noise_variance
        axes = P.axes.reshape(-1, len(noise))
        frame = self._frame = variability.make_frame(self._point, axes, noise)
        d = len(frame.into)
        PD = d * (d + 1) // 2
        PN = n * (n + 1) // 2
        x = read_only(frame.into @ Y)
        R = read_only(self._point @ frame.into.T)
        energy = np.einsum("mt,m,mt->t", Y, 1 / noise, Y)
        outside = np.maximum(energy - np.einsum("dt,dt->t", x, x), 0) / max(len(noise) - d, 1)
        C = self._white = frame.whitener.T @ P.covariances @ frame.whitener
        nb = block_count(T)
        inv = np.empty((nb, PD, BLOCK))
        J = np.empty((PN, T))
        h = np.empty((n, T))
        sc = np.empty((2, T))
        amounts = read_only(self._amounts)
        run_shared(
            kernels.likelihoods,
            nb,
            x,
            amounts,
            read_only(pack(C.transpose(1, 2, 0))),
            R,
            read_only(_sandwich(R)),
            inv,
            J,
            h,
            sc,
            cost=BLOCK * d**3 / 4,
        )
        b = incoming["brightness"]
        u = self._weights
        self.right.refine(
            J * u + 1 / b.variance,
            h * u + b.mean / b.variance,
            incoming["right"],
            6 if self._fresh else P.sweeps,
            P.step,
        )
        self._fresh = False
        m = self.right.mean
        sec = self.right.second_moment()
        two = np.full(PN, 2.0)
        two[diagonal(n)] = 1
        dist = np.maximum(sc[0] - 2 * (m * h).sum(0) + two @ (sec * J), 0) + _OUTSIDE * outside
        self.misfit = np.sqrt(dist / (d + _OUTSIDE))
        total, tv = m.sum(0), np.maximum(two @ self.right.covariance, 1e-30)
        cv = tv / np.maximum(1 - tv / b.variance, 1e-9)
        bright = Gaussian(mean=total + cv * (total - b.mean) / b.variance, variance=cv)
        cur = np.zeros((_GROUPS, 2, PN, PD))
        sca = np.zeros((_GROUPS, 2, n, PD))
        g = np.zeros((_GROUPS, n, d))
        run_shared(
            kernels.learning_sums,
            _GROUPS,
            _GROUPS,
            x,
            R,
            inv,
            read_only(m),
            read_only(self.right.covariance),
            amounts,
            read_only(u[None]),
            cur,
            sca,
            g,
            cost=T * d**3 / 16,
        )
        cur, self._sca, g = cur.sum(0), sca.sum(0), g.sum(0)
        tails = incoming["weights"]
        self._weights = (tails.count + 1 + (d + _OUTSIDE) / 2) / (tails.energy + dist / 2)
        self._amounts = 0.5 * self._amounts + 0.5 * np.maximum(unpack(sec).sum(1), 0)
        H, Mi = (
            unpack(unpack(c).transpose(2, 0, 1)).transpose(2, 0, 3, 1).reshape(n * d, n * d)
            for c in cur
        )
        H = H + 1e-9 * np.diag(np.diag(H)) + 1e-12 * np.trace(H) / len(H) * np.eye(len(H))
        move = self._newton.step(
            g.ravel(), H, Mi, (self._last_move @ frame.into.T).ravel(), T
        ).reshape(n, d)
        self._last_move = move @ frame.out_of
        target = R + move
        if len(axes) and not P.correlated:
            back = np.linalg.inv(frame.whitener)
            target = (
                target
                + variability.pull_to_purest(
                    x.T @ back, np.minimum(1, 3 * u), target @ back, P.covariances, back.T @ back
                )
                @ frame.whitener
            )
        B = sec @ u
        cross = (m * u) @ Y.T
        cross += (unpack(B) @ target - cross @ frame.into.T) @ frame.out_of
        self.left.refine(B[:, None] / noise, cross / noise, incoming["left"], P.sweeps, P.step)
        new = self.left.mean + (target - self.left.mean @ frame.into.T) @ frame.out_of
        self._point = new
        return {
            "left": self.left.cavity,
            "right": self.right.cavity,
            "brightness": bright,
            "weights": Gamma(count=(d + _OUTSIDE) / 2, energy=dist / 2),
        }

    def learn(self, incoming):
        P = self.parameters
        learned = {
            "noise_variance": np.maximum(
                self._settled_noise,
                self.noise_variance * (P.cooling if self._newton.length < 0.5 else 1),
            )
        }
        if P.axes.size:
            A, B = (unpack(c.T).transpose(2, 0, 1) for c in self._sca)
            back = np.linalg.inv(self._frame.whitener)
            C = back.T @ variability.update_covariances(self._white, A, B) @ back
            e = self._outside * (np.sum(self._point**2, axis=1) + self.power * self.sizes["row"])
            learned["covariances"] = variability.restrain(C, e, correlated=P.correlated)
        return learned

    def fraction_variance(self, v):
        m = np.maximum(self.right.mean, 0)
        b = np.maximum(m.sum(0), 1e-6)
        a = m / b
        V = unpack(self.right.covariance)
        row = V.sum(1)
        d = self.right.covariance[diagonal(len(m))]
        return np.maximum(np.maximum(v, d) - 2 * a * row + a * a * row.sum(0), 0) / b**2

    def ready_to_stop(self):
        return bool((self.noise_variance <= self._settled_noise).all())


def _sandwich(coordinates: Array) -> Array:
    """The matrix that takes a packed K to the packed R K R^T."""
    size = coordinates.shape[1]
    terms = np.einsum("ia,jb->abij", coordinates, coordinates)
    terms = terms + terms.transpose(1, 0, 2, 3)
    terms[range(size), range(size)] /= 2.0
    return pack(pack(terms).transpose(1, 2, 0))
