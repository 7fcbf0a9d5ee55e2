"""The posterior of a prior that gives only its log-density and support.

A prior is surveyed once, for its normaliser and its landmarks: the places where it may have a
peak, a kink, a jump or a pole. Each message is then integrated over the window in which it has
weight, with panels that meet at the landmarks.
"""

import weakref
from typing import Any

import numpy as np

from turbograph.distributions.density import Density
from turbograph.foundation.errors import ConfigError
from turbograph.foundation.parameters import Array, Parameters
from turbograph.kernels.panels import NEAREST, NOTHING, Indices, Panels, integrate

_CHUNK = 512
"""Entries integrated at once, which bounds the memory."""
_LOG_NEGLIGIBLE = np.log(1e-8)
_FARTHEST = 1e20
_MOST_MODES = 8

_surveys: dict[int, "_Survey"] = {}


def posterior_by_quadrature(prior: Density, mean: Array, variance: Array) -> Array:
    """The mean, variance and log-evidence, stacked. The density need not be normalised."""
    with np.errstate(all="ignore"):
        survey = survey_of(prior)
        r, v, member = np.broadcast_arrays(mean, variance, survey.members)
        shape = r.shape
        r, v, member = r.astype(float).ravel(), v.astype(float).ravel(), member.ravel()
        out = np.full((3, r.size), np.nan)
        # Flat messages cost the most and come in runs, so an entry like the last is not redone.
        r[r * r < 1e-18 * v] = 0.0
        new = np.ones(r.size, dtype=bool)
        new[1:] = (np.diff(r) != 0) | (np.diff(v) != 0) | (np.diff(member) != 0)
        usable = np.flatnonzero(new & np.isfinite(r) & np.isfinite(v) & (v >= 0))
        for first in range(0, len(usable), _CHUNK):
            chunk = usable[first : first + _CHUNK]
            out[:, chunk] = survey.posterior(r[chunk], v[chunk], member[chunk])
    return out[:, np.flatnonzero(new)[np.cumsum(new) - 1]].reshape(3, *shape)


def survey_of(prior: Density) -> "_Survey":
    """The prior's survey, which is kept for as long as the prior is."""
    if id(prior) not in _surveys:
        _surveys[id(prior)] = _Survey(prior)
        weakref.finalize(prior, _surveys.pop, id(prior), None)
    return _surveys[id(prior)]


class _Survey:
    """A prior's members are its distinct densities: one in all, one a component or one an entry."""

    def __init__(self, prior: Density) -> None:
        self.prior = prior.model_copy()  # The survey must not keep its own key alive.
        self.lower, self.upper = np.clip(prior.support, -_FARTHEST, _FARTHEST).astype(float)
        if not self.lower < self.upper:
            raise ConfigError(f"{type(prior).__name__}.support must be (lower, upper)")
        inside = np.clip(0.5, *np.nextafter([self.lower, self.upper], [np.inf, -np.inf]))
        shape = np.shape(prior.log_density(np.full((1, 1), inside)))
        count = int(np.prod(shape))
        self.members: Indices = np.arange(count).reshape(shape if count > 1 else ())
        parts = np.array_split(np.arange(count), -(-count // _CHUNK))
        self.landmarks = np.concatenate([self._landmarks(part) for part in parts])
        self.powers = np.concatenate([self._powers(part) for part in parts], axis=1)
        self.log_normaliser = np.concatenate([self._log_normaliser(part) for part in parts])

    def posterior(self, r: Array, v: Array, member: Indices) -> Array:
        near = np.clip(r, self.lower, self.upper)
        v = np.maximum(v, np.maximum(np.spacing(np.abs(near)), NEAREST) ** 2)
        # About 8 standard deviations, which is enough unless the prior pulls against the message.
        first = np.maximum(56.0, 50.0 - np.log(v))
        out = self._integrate(r, v, member, first)
        # Beyond a window, at most all of the prior's mass meets the likelihood at its edge.
        # The narrower the posterior, the less of that it takes to change its variance.
        leverage = np.log(np.clip(np.minimum(v, (self.upper - self.lower) ** 2) / out[1], 1, 1e30))
        needed = 2.0 * (self.log_normaliser[member] - out[2] + leverage - _LOG_NEGLIGIBLE)
        if (wider := needed > first).any():
            out[:, wider] = self._integrate(r[wider], v[wider], member[wider], needed[wider])
        out[0] = np.clip(out[0], self.lower, self.upper)
        out[2] -= self.log_normaliser[member] + 0.5 * ((near - r) ** 2 / v + np.log(2 * np.pi * v))
        return out

    def _integrate(self, r: Array, v: Array, member: Indices, reach_squared: Array) -> Array:
        """Integrate where the likelihood is within exp(-reach_squared / 2) of its greatest."""
        near = np.clip(r, self.lower, self.upper)
        gap, room = np.abs(r - near), np.minimum(reach_squared * v, 1e200)
        radius = np.maximum(room / (gap + np.sqrt(gap**2 + room)), 16 * np.spacing(np.abs(near)))
        marks = self.landmarks[member]
        # A window that stops just short of a pole would need many panels, so it goes all the way.
        distance = np.abs(marks - near[:, None])
        close = (distance < 1.5 * radius[:, None]) & self.powers[:, member].any(axis=0)
        low = np.minimum(near - radius, np.where(close, marks, np.inf).min(axis=1))
        high = np.maximum(near + radius, np.where(close, marks, -np.inf).max(axis=1))
        edges = np.clip(marks, low[:, None], high[:, None])
        entry, place = np.nonzero(edges[:, 1:] > edges[:, :-1])
        # Each stretch between edges is two panels, which start at its ends and meet halfway.
        half = (edges[entry, place + 1] - edges[entry, place]) / 2.0
        side = np.repeat([0, 1], len(entry))
        entry, place = np.tile(entry, 2), np.tile(place, 2) + side
        origin = edges[entry, place]
        power = self.powers[side, member[entry], place] * (origin == marks[entry, place])
        panels = Panels(entry, origin, np.zeros_like(origin), np.concatenate([half, -half]), power)
        return integrate(lambda x, entry: self.log_density(x, member[entry]), panels, r, v, near)

    def log_density(self, x: Array, member: Indices) -> Array:
        """x is (point, member). The prior sees each member as a component."""
        prior = self.prior if self.members.ndim == 0 else self._select(self.prior, member)
        return np.broadcast_to(prior.log_density(x.T), x.T.shape).T

    def _select(self, value: Any, member: Indices) -> Any:
        if isinstance(value, Parameters):
            return value.model_copy(update={k: self._select(part, member) for k, part in value})
        if not isinstance(value, np.ndarray) or value.size == 1:
            return value
        if self.members.size > len(self.members):
            return np.broadcast_to(value, self.members.shape).flat[member][:, None]
        return value[member] if value.ndim == 2 and len(value) == len(self.members) else value

    def _landmarks(self, member: Indices) -> Array:
        """The ends, zero, the modes, and the parameters, since one may be a location. Sorted."""
        found = [np.array([[self.lower, 0.0, self.upper]])]
        for _, value in self._select(self.prior, member) if self.members.ndim else self.prior:
            if isinstance(value, np.ndarray | float) and np.ndim(value) <= 2:
                rows = np.atleast_2d(value)
                found += [rows] if len(rows) in (1, len(member)) and rows.shape[1] <= 16 else []
        if self.members.size <= _CHUNK:
            found.append(self._modes(member))
        marks = np.hstack([np.broadcast_to(rows, (len(member), rows.shape[1])) for rows in found])
        return np.sort(np.clip(marks, self.lower, self.upper), axis=1)

    def _modes(self, member: Indices) -> Array:
        steps = np.geomspace(1e-9, 1e9, 800)
        even = np.linspace(max(self.lower, -10.0), min(self.upper, 10.0), 800)
        grid = np.concatenate([even, steps, -steps, self.lower + steps, self.upper - steps])
        grid = np.unique(grid[(grid > self.lower) & (grid < self.upper)])
        if len(grid) < 3:
            return np.empty((1, 0))
        height = np.fmax(self.log_density(np.tile(grid[:, None], len(member)), member), NOTHING)
        inner = height[1:-1]
        rounding = 1e-12 * (1.0 + np.abs(inner))
        rise = inner - np.minimum(height[:-2], height[2:])
        peaks = (inner > height[:-2]) & (inner >= height[2:]) & (rise > rounding)
        count = min(_MOST_MODES, int(peaks.sum(axis=0).max()))
        if count == 0:
            return np.empty((1, 0))
        best = np.argsort(np.where(peaks, -inner, np.inf), axis=0)[:count]
        low, high = grid[best].ravel(), grid[best + 2].ravel()
        for _ in range(7):
            x = np.linspace(low, high, 65)
            top = np.fmax(self.log_density(x, np.tile(member, count)), NOTHING).argmax(axis=0)
            low, high = (x[np.clip(top + side, 0, 64), np.arange(len(top))] for side in (-1, 1))
        modes = ((low + high) / 2.0).reshape(best.shape)
        return np.asarray(np.where(np.take_along_axis(peaks, best, axis=0), modes, self.lower).T)

    def _powers(self, member: Indices) -> Array:
        """(side, member, landmark): p, where the density goes as distance**p above, and below.

        Whole powers are smooth, so only the fraction of a positive one is kept.
        """
        marks = self.landmarks[member].T
        step = np.maximum(np.spacing(np.abs(marks)), NEAREST)
        x = marks + np.multiply.outer(np.outer([4.0, 64.0, 1024.0], [1.0, -1.0]), step)
        x = np.clip(x, *np.nextafter([self.lower, self.upper], [np.inf, -np.inf]))
        height = self.log_density(x.reshape(-1, len(member)), member).reshape(x.shape)
        slope, again = np.diff(height, axis=0) / np.diff(np.log(np.abs(x - marks)), axis=0)
        steady = (np.abs(slope - again) < 0.01 * np.abs(slope)) & (np.abs(slope) > 1e-6)
        power = np.where(steady, slope - np.floor(np.maximum(slope + 1e-6, 0.0)), 0.0)
        if (power <= -1.0 + 1e-9).any():
            raise self._improper("has a pole of infinite mass; make it integrable")
        return np.where(np.abs(power) > 1e-6, power, 0.0).transpose(0, 2, 1)

    def _log_normaliser(self, member: Indices) -> Array:
        zero = np.zeros(len(member))
        _, variance, log_mass = self._integrate(zero, zero + 1e100, member, zero + 1.0)
        if not (log_mass > NOTHING / 2).all():
            raise self._improper("is zero or NaN everywhere; check log_density and support")
        if not (variance < (1e-2 * _FARTHEST) ** 2).all():
            raise self._improper("has infinite mass; make it decay, or bound its support")
        return np.asarray(log_mass)

    def _improper(self, problem: str) -> ConfigError:
        return ConfigError(f"the density of {type(self.prior).__name__} {problem}")
