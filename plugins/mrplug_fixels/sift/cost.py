"""The cost of a set of weights, and its gradient, as in Smith et al. (2015).

A streamline's coefficient is the logarithm of its weight. Arrays over the streamlines come as a
list with one for each block, and stay on the device.
"""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from mrplug import Context, Kernel
from mrplug_fixels.sift.lengths import Lengths, Values, sweep
from mrplug_fixels.sift.model import DensityModel
from mrplug_fixels.sift.options import WeightOptions

Results = dict[str, Array]


@dataclass(frozen=True)
class CostValue:
    """`total` is what is minimised; `data` also counts the lobes that are not fitted."""

    total: float
    data: float
    tikhonov: float
    variation: float
    gradient: Values
    curvature: Values  # an estimate from above of each coefficient's second derivative


def spread(*arrays: Array, layout: Any) -> Results:
    """Adds to each lobe's weighted length, and to its sum of coefficients or its streamlines."""
    *block, coefficients, kept, counting, table = arrays

    def visit(length: Array, line: Values, _: Values) -> tuple[Values, Values]:
        return [], [length * line[0], jnp.where(counting, length > 0, length * line[1])]

    lines = jnp.exp(coefficients) * kept, coefficients
    return {"table": jnp.stack(sweep(block, visit, lines, [], ([], list(table)), **layout)[1])}


def compare(sums: Array, known: Array, mu: Array) -> Results:
    """What the lobes' misfit adds to the cost, in parts for the host to sum, and to the slopes."""
    (tracked, summed), (density, mask, fitted, inverse) = sums, known
    misfit, factor = mu * tracked - density, 2 * mu * fitted
    return {
        "costs": (jnp.stack([fitted, mask]) * misfit**2).reshape(2, 64, -1).sum(axis=2),
        "means": summed * inverse,
        "slopes": factor * misfit,
        "crowding": factor * mu * tracked,
    }


def vary(*arrays: Array, layout: Any) -> Results:
    """The penalty on variation, with its slopes along each coefficient and each lobe's mean one."""
    *block, coefficients, kept, strength, means, fitted, table = arrays

    def visit(length: Array, line: Values, lobe: Values) -> tuple[Values, Values]:
        (coefficient, weight, strength), (mean, mask) = line, lobe
        below, typical = coefficient <= mean, jnp.exp(mean)
        excess = jnp.where(below, coefficient - mean, weight - typical)
        pull = strength * mask * length * excess
        along_own, along_mean = jnp.where(below, 1, weight), -jnp.where(below, 1, typical)
        return [pull * excess, 2 * pull * along_own], [2 * pull * along_mean]

    lines = coefficients, jnp.exp(coefficients), strength * kept
    start = [jnp.zeros_like(strength)] * 2, list(table)
    (penalties, slopes), lobes = sweep(block, visit, lines, [means, fitted], start, **layout)
    return {"penalty": penalties.sum(), "slopes": slopes, "table": jnp.stack(lobes)}


def _collected(block: Values, tables: Values, like: Array, layout: Any) -> Values:
    def visit(length: Array, _: Values, lobe: Values) -> tuple[Values, Values]:
        return [length * value for value in lobe], []

    return sweep(block, visit, [], tables, ([jnp.zeros_like(like)] * len(tables), []), **layout)[0]


def survey(*arrays: Array, strength: Array, layout: Any) -> Results:
    """What does not change about each streamline."""
    *block, zeros, tables = arrays
    length, fitted, volume = _collected(block, list(tables), zeros, layout)
    inverse = jnp.where(length > 0, 1 / length, 0)
    return {
        "mapped": length > 0,
        "free": fitted > 0,
        "volume": volume * inverse,
        "strength": strength * inverse,
        "stiffness": strength * inverse * fitted,
    }


def collect(*arrays: Array, tikhonov: Array, layout: Any) -> Results:
    *block, coefficients, kept, stiffness, own, slopes, crowding, along_mean, inverse = arrays
    tables = slopes, along_mean[0] * inverse, crowding
    along_weight, along_own, crowded = _collected(block, tables, coefficients, layout)
    weights = jnp.exp(coefficients) * kept
    return {
        "gradient": weights * along_weight + along_own + own + 2 * tikhonov * coefficients,
        "curvature": weights * crowded + stiffness * (1 + weights**2) + 2 * tikhonov,
        "penalty": tikhonov * (coefficients**2 * kept).sum(),
    }


class Cost:
    """`zeros` and `everyone` are the coefficients and the flags to start from."""

    def __init__(self, ctx: Context, model: DensityModel, options: WeightOptions) -> None:
        self.lengths = lengths = Lengths(ctx, model)
        self.zeros = [ctx.upload(np.zeros(lengths.lines))] * len(lengths.blocks)
        self.everyone = [ctx.upload(np.arange(lengths.lines) < count) for count in lengths.counts]
        self._spread, density = lengths.kernel(spread), model.density
        sums = self._summed(self.zeros, self.everyone, ctx.upload(np.array(True)))
        tracked, streamlines = np.asarray(sums, float)[:, : len(density)]
        self.mu, mask = model.settle(ctx, tracked), model.mask
        # A lobe with one streamline would give it whatever weight fits that lobe.
        fitted = (streamlines > 1) & (self.mu * tracked >= options.min_td_frac * density)
        self.untracked = int(np.count_nonzero((mask > 0) & (tracked == 0)))
        self.excluded = int(np.count_nonzero((mask > 0) & (tracked > 0) & ~fitted))
        inverse = np.divide(1, tracked, out=np.zeros(len(tracked)), where=tracked > 0)
        self._known = lengths.over_lobes(density, mask, mask * fitted, inverse)
        self._fitted, self._inverse = (
            ctx.upload(np.pad(row, (0, lengths.lobes - len(row))))
            for row in (mask * fitted, inverse)
        )
        scale = float((mask * density**2).sum() / len(model.tracks))
        tables = lengths.over_lobes(mask, mask * fitted, mask * density * inverse / self.mu)
        run = lengths.kernel(survey, strength=scale * options.reg_tv)
        self._lines = lengths.each(lambda k: run(*lengths.blocks[k], self.zeros[k], tables))
        self.mapped, self.free = ([part[n] for part in self._lines] for n in ("mapped", "free"))
        self._compare = ctx.resident(Kernel(compare, {"mu": self.mu}))
        self._vary = lengths.kernel(vary) if options.reg_tv else None
        self._collect = lengths.kernel(collect, tikhonov=scale * options.reg_tikhonov)
        self._no, self._flat = ctx.upload(np.array(False)), lengths.over_lobes(np.zeros(0))

    def linear_weights(self) -> np.ndarray:
        """Each streamline's share of the fibre volume that it crosses, over its length."""
        return self.lengths.fetch([part["volume"] for part in self._lines])

    def __call__(self, coefficients: Values, kept: Values) -> CostValue:
        """A streamline that is not `kept` has no weight and no penalty."""
        blocks, slopes, variation = self.lengths.blocks, list(self.zeros), np.zeros(len(kept))
        lobes = self._compare(self._summed(coefficients, kept, self._no), self._known)

        def add_variation(k: int, table: Array) -> Array:
            assert self._vary
            lines = coefficients[k], kept[k], self._lines[k]["strength"]
            found = self._vary(*blocks[k], *lines, lobes["means"], self._fitted, table)
            slopes[k], variation[k] = found["slopes"], np.asarray(found["penalty"])
            return found["table"]

        def finish(k: int) -> tuple[Array, Array, float]:
            lines = coefficients[k], kept[k], self._lines[k]["stiffness"], slopes[k]
            tables = lobes["slopes"], lobes["crowding"], along_mean, self._inverse
            found = self._collect(*blocks[k], *lines, *tables)
            return found["gradient"], found["curvature"], float(np.asarray(found["penalty"]))

        along_mean = self.lengths.total(add_variation, 1) if self._vary else self._flat
        gradient, curvature, tikhonov = zip(*self.lengths.each(finish))
        fitted, data = np.asarray(lobes["costs"]).sum(axis=1, dtype=float)
        penalties = sum(tikhonov), variation.sum()
        return CostValue(fitted + sum(penalties), data, *penalties, gradient, curvature)

    def _summed(self, coefficients: Values, kept: Values, counting: Array) -> Array:
        def add(k: int, table: Array) -> Array:
            block = self.lengths.blocks[k]
            return self._spread(*block, coefficients[k], kept[k], counting, table)["table"]

        return self.lengths.total(add, 2)
