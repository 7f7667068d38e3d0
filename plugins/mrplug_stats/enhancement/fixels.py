"""Connectivity-based fixel enhancement (CFE).

A shuffle's enhanced values serve only to be compared with the observed ones and to find their
maximum. Bounds settle most of that, and only the values that they leave in doubt are computed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrplug import Context, Kernel, MrplugError, pad_rows
from mrplug_stats.enhancement import extents
from mrplug_stats.enhancement.bounds import Bounds
from mrplug_stats.enhancement.interface import BATCH, Enhancement, Ranking
from mrplug_stats.enhancement.slabs import MatrixSlab
from mrplug_stats.model.kernels import HIGHEST_LEVEL

# Equal weights in another order give sums that differ by this much, and must count as ties.
TIE = 1e-6


@dataclass(frozen=True, eq=False)
class FixelEnhancement(Enhancement):
    """The sum of extent^e h^H over h = dh, 2 dh ... up to a fixel's Z, divided by the sum of its
    row unless `legacy`."""

    fixels: int
    slabs: list[MatrixSlab]
    dh: float
    e: float
    h: float
    legacy: bool
    discrete = True

    @property
    def step(self) -> float:
        return self.dh

    @property
    def count(self) -> int:
        return self.fixels

    def enhancer(self, ctx: Context) -> Callable[[np.ndarray], np.ndarray]:
        sums = _Sums(ctx, self)

        def enhance(z: np.ndarray) -> np.ndarray:
            table, result = sums.table(z), np.zeros(z.shape)

            def fill(number: int) -> None:
                slab, scales = self.slabs[number], sums.scales[number]
                own = z.take(slab.fixels, axis=0)
                rows, shuffles = _where(own > 0)
                found = sums.exact(slab, table, rows, shuffles, own[rows, shuffles])
                result[slab.fixels[rows], shuffles] = found * scales[rows]

            ctx.each(fill, range(len(self.slabs)))
            return result

        return enhance

    def contest(
        self, ctx: Context, observed: np.ndarray, factors: np.ndarray
    ) -> Callable[[np.ndarray], Ranking]:
        return _Contest(ctx, self, observed, factors)


class _Sums:
    """Enhanced values but for each row's scale. With extents as shares of a row, that of a fixel
    whose whole row reaches its level is that level's ceiling."""

    def __init__(self, ctx: Context, method: FixelEnhancement) -> None:
        power = int(method.e) if method.e == int(method.e) else method.e
        constants = {"power": power, "block": extents.block_size(ctx.platform)}
        self._exact = ctx.resident(Kernel(extents.summed_extents, constants))
        self._upload, self._power = ctx.upload, power
        self._steps: dict[int, list[Any]] = {}
        with np.errstate(over="ignore"):
            heights = (np.arange(1, HIGHEST_LEVEL + 2) * method.dh) ** method.h
            self.scales = [slab.sums ** (method.e - 1 + method.legacy) for slab in method.slabs]
            self._heights = heights.clip(1e-300, 1e300).reshape(-1, extents.WINDOW)
            self.ceilings = np.r_[0, np.cumsum(self._heights)[:-1]]
        if any(scales.max() > 1e150 for scales in self.scales):
            raise MrplugError(f"extents to the power {method.e:g} are too large; lower -cfe_e")

    def table(self, z: np.ndarray) -> Any:
        """The levels on the device."""
        levels = np.zeros((1 << max(len(z) - 1, 4095).bit_length(), BATCH), np.uint16)
        levels[: len(z), : z.shape[1]] = z
        return self._upload(levels)

    def exact(
        self,
        slab: MatrixSlab,
        table: Any,
        rows: np.ndarray,
        shuffles: np.ndarray,
        levels: np.ndarray,
    ) -> np.ndarray:
        """For these pairs of a row and a shuffle, in which the rows' fixels have these levels."""
        result, left = np.zeros(len(rows)), np.arange(len(rows))
        for window, heights in enumerate(self._heights):
            left = left[levels[left] > window * extents.WINDOW]
            if not len(left):
                break
            if not (steps := self._steps.get(window)):
                given = np.array(window * extents.WINDOW, np.int32), heights / heights[-1]
                steps = self._steps[window] = [self._upload(array) for array in given]
            for part, visit in slab.visits(rows[left]):
                at = left[part]
                chosen = pad_rows(shuffles[at].astype(np.int32), slab.capacity)
                found = self._exact(*visit, chosen, table, *steps)
                sums, units = (np.asarray(found[name])[: len(at)] for name in ("sums", "units"))
                result[at] += sums * units.astype(float) ** self._power * heights[-1]
        return result


class _Contest:
    def __init__(
        self,
        ctx: Context,
        method: FixelEnhancement,
        observed: np.ndarray,
        factors: np.ndarray,
    ) -> None:
        self._slabs, self._sums = method.slabs, _Sums(ctx, method)
        self._bounds = Bounds(ctx, self._sums.ceilings, method.e)
        self._observed = observed * (1 - TIE)
        self._scales = [s * factors[slab.fixels] for slab, s in zip(self._slabs, self._sums.scales)]

    def __call__(self, z: np.ndarray) -> Ranking:
        table = self._sums.table(z)
        screen = self._bounds.screen(table, int(z.max()))
        best = Ranking(np.zeros(len(z), np.int32), np.zeros(z.shape[1]), np.zeros(z.shape[1], int))
        for slab, scales in zip(self._slabs, self._scales):
            own, observed = z.take(slab.fixels, axis=0), self._observed[slab.fixels]
            beaten, wanted = (own == 0) & (observed > 0)[:, None], own > 0
            if screen:
                for part, visit in slab.whole:
                    facts = observed[part], scales[part], best.maxima
                    beaten[part], wanted[part] = screen(visit, *facts)
            rows, shuffles = _where(wanted)
            values = self._sums.exact(slab, table, rows, shuffles, own[rows, shuffles])
            values *= scales[rows]
            _raise_maxima(best, values, slab.fixels[rows], shuffles)
            beaten[rows, shuffles] = values < observed[rows]
            best.beats[slab.fixels] = np.einsum("fs->f", beaten.view(np.uint8))
        return best


def _where(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `np.nonzero`, which takes several times as long on two axes as on one."""
    places = np.flatnonzero(flags)
    rows = places // flags.shape[1]
    return rows, places - rows * flags.shape[1]


def _raise_maxima(
    best: Ranking, values: np.ndarray, fixels: np.ndarray, shuffles: np.ndarray
) -> None:
    near, maxima = np.flatnonzero(values >= max(best.maxima.min(), 1e-300)), best.maxima.copy()
    np.maximum.at(best.maxima, shuffles[near], values[near])
    best.places[best.maxima > maxima] = len(best.beats)
    near = near[values[near] == best.maxima[shuffles[near]]]
    np.minimum.at(best.places, shuffles[near], fixels[near])
