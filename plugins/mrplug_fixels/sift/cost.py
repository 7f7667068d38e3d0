"""The cost of a set of weights, and its gradient, as in Smith et al. (2015).

A streamline's coefficient is the logarithm of its weight.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from mrplug_fixels.sift.lengths import Lengths, Values
from mrplug_fixels.sift.options import Options


@dataclass(frozen=True)
class Value:
    """`total` is what is minimised; `data` also counts the fixels that are not fitted."""

    total: float
    data: float
    tikhonov: float
    variation: float
    gradient: np.ndarray
    curvature: np.ndarray  # an estimate from above of each coefficient's second derivative


def to_fixels(length: Array, line: Values, fixel: Values) -> tuple[Values, Values]:
    return [], [length * value for value in line]


def to_lines(length: Array, line: Values, fixel: Values) -> tuple[Values, Values]:
    return [length * value for value in fixel], []


def variation(length: Array, line: Values, fixel: Values) -> tuple[Values, Values]:
    """An entry's penalty, and its slopes along the coefficient and along the fixel's mean one."""
    (coefficient, weight, strength), (mean, mask) = line, fixel
    below, typical = coefficient <= mean, jnp.exp(mean)
    excess = jnp.where(below, coefficient - mean, weight - typical)
    pull = strength * mask * length * excess
    along_own, along_mean = jnp.where(below, 1, weight), -jnp.where(below, 1, typical)
    return [pull * excess, 2 * pull * along_own], [2 * pull * along_mean]


class Cost:
    """`density` and `mask` have an item for each fixel."""

    def __init__(
        self, lengths: Lengths, density: np.ndarray, mask: np.ndarray, options: Options
    ) -> None:
        self._spread, self._collect = lengths.sweep(to_fixels, 2, 0), lengths.sweep(to_lines, 0, 3)
        self.lines = lengths.lines
        tracked = self._spread([np.ones(self.lines)], [])[1][0]
        if options.remove_untracked:
            mask = mask * (tracked > 0)
        if options.fd_thresh or options.remove_untracked:
            mask = mask * (density > options.fd_thresh)
        self.mu = _share((mask * density).sum(), (mask * tracked).sum()).item()
        fitted = (tracked > 0) & (self.mu * tracked >= options.min_td_frac * density)
        self.untracked = int(np.count_nonzero((mask > 0) & (tracked == 0)))
        self.excluded = int(np.count_nonzero((mask > 0) & (tracked > 0) & ~fitted))
        self._density, self._tracked, self._mask = density, tracked, mask
        self._fitted = mask * fitted
        sums = self._collect([], [mask, self._fitted, mask * _share(density, tracked)])[0]
        self._masked_length, fitted_length, self._volume = sums
        self.mapped, self.free = self._masked_length > 0, fitted_length > 0
        scale = (mask * density**2).sum() / self.lines
        self._tikhonov = scale * options.reg_tikhonov
        self._strength = _share(np.float64(scale * options.reg_tv), self._masked_length)
        self._stiffness = self._strength * fitted_length
        self._vary = lengths.sweep(variation, 3, 2) if options.reg_tv else None

    def linear_weights(self) -> np.ndarray:
        """Each streamline's share of the fibre volume that it crosses, over its length."""
        return _share(self._volume, self.mu * self._masked_length)

    def __call__(self, coefficients: np.ndarray, kept: np.ndarray) -> Value:
        """A streamline that is not `kept` has no weight and no penalty."""
        weights = np.exp(coefficients) * kept
        tracked, summed = self._spread([weights, coefficients], [])[1]
        misfit = self.mu * tracked - self._density
        penalties, slopes, along_mean = np.zeros(1), 0.0, np.zeros(1)
        if self._vary:
            (penalties, slopes), (along_mean,) = self._vary(
                [coefficients, weights, self._strength * kept],
                [_share(summed, self._tracked), self._fitted],
            )
        factor = 2 * self.mu * self._fitted
        along_weight, along_own, crowding = self._collect(
            [], [factor * misfit, _share(along_mean, self._tracked), factor * self.mu * tracked]
        )[0]
        tikhonov = self._tikhonov * (coefficients**2 * kept).sum()
        return Value(
            (self._fitted * misfit**2).sum() + tikhonov + penalties.sum(),
            (self._mask * misfit**2).sum(),
            tikhonov,
            penalties.sum(),
            weights * along_weight + along_own + slopes + 2 * self._tikhonov * coefficients,
            weights * crowding + self._stiffness * (1 + weights**2) + 2 * self._tikhonov,
        )


def _share(part: np.ndarray | np.floating, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.zeros(np.shape(whole)), where=whole > 0)
