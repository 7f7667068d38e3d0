"""The optimiser: L-BFGS (Liu and Nocedal 1989), scaled by the cost's curvature, within limits.

SciPy's cannot limit a step or be scaled, and would bring every array to the host. Here the
recursion runs on the products of the remembered arrays alone (Chen, Wang and Zhou 2014).
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mrplug import Context, Kernel
from mrplug_fixels.sift import steps
from mrplug_fixels.sift.cost import Cost, CostValue
from mrplug_fixels.sift.lengths import Values
from mrplug_fixels.sift.options import WeightOptions

MEMORY = 6
PATIENCE = 3  # iterations that must gain too little together, since L-BFGS advances by fits
HALVINGS = 8
REVIEWED = "step", "change", "free", "report"
FARTHEST = 20.0  # no coefficient goes further from 0, so that squared weights fit in float32


@dataclass(frozen=True)
class Point:
    coefficients: Values
    kept: Values
    value: CostValue


@dataclass(frozen=True)
class State:
    """A point, and the last steps to it. Of those, the ones in `usable` tell the curvature.

    `sums` (3, 2) are of the values, magnitudes and squares, and `ends` (2, 2) the least and
    greatest, each for the last step and for the coefficients.
    """

    point: Point
    free: Values
    steps: list[Values]
    changes: list[Values]
    usable: list[int]
    products: np.ndarray
    sums: np.ndarray
    ends: np.ndarray
    fallen: int
    streamlines: int


class Descent:
    def __init__(self, ctx: Context, cost: Cost, options: WeightOptions) -> None:
        self._ctx, self._cost, self._options, self._each = ctx, cost, options, cost.lengths.each
        low, high = np.clip(options.bounds, -FARTHEST, FARTHEST).tolist()
        limits, self._floor = {"low": low, "high": high}, max(options.bounds[0], -1e30) + 0.0
        self._review = ctx.resident(Kernel(steps.review, limits | {"floor": self._floor}))
        farthest = float(options.max_coeff_step)
        self._advance = ctx.resident(Kernel(steps.advance, limits | {"farthest": farthest}))

    def __iter__(self) -> Iterator[State]:
        """The state at the start, and after each iteration."""
        cost, options = self._cost, self._options
        start = Point(cost.zeros, cost.everyone, cost(cost.zeros, cost.everyone))
        state = self._reviewed(start, start, None)
        least_gain = options.min_cf_decrease * start.value.data
        gains: deque[float] = deque(maxlen=PATIENCE)
        yield state
        for iteration in range(1, max(options.max_iters, 1) + 1):
            old, new = state.point, self._step(state)
            if new is old and state.usable:
                state = replace(state, usable=[])
                new = self._step(state)
            state = self._reviewed(old, new, state)
            if iteration == 1:
                state = replace(state, usable=[])  # that step is too long to tell the curvature
            gains.append(old.value.total - new.value.total)
            settled = new is old or (sum(gains) < least_gain and iteration >= options.min_iters)
            fallen, last = state.fallen, iteration >= options.max_iters
            if fallen and (settled or last):
                # A third go at a time. That makes room for the rest, so no bundle is lost whole.
                state = self._reviewed(old, self._without(new, 1 if last else 3), None)
            yield state
            if settled and not fallen:
                return

    def _without(self, point: Point, every: int) -> Point:
        run = self._ctx.resident(Kernel(steps.reject, {"floor": self._floor, "every": every + 0.0}))
        here, movable = point.coefficients, self._cost.free
        kept = self._each(lambda k: run(here[k], point.kept[k], movable[k])["kept"])
        return Point(here, kept, self._cost(here, kept))

    def _reviewed(self, old: Point, new: Point, state: State | None) -> State:
        """Without a `state`, no step is remembered."""
        cost, value, blank = self._cost, new.value, [self._cost.zeros] * (MEMORY - 1)
        taken, changes = (state.steps[1:], state.changes[1:]) if state else (blank, blank)
        arrays = [old.coefficients, new.coefficients, old.value.gradient, value.gradient]
        arrays += [value.curvature, state.free if state else cost.free, new.kept]
        arrays += [cost.everyone, cost.mapped, cost.free, *taken, *changes]
        found = self._each(lambda k: self._review(*(array[k] for array in arrays)))
        step, change, free, reports = ([part[name] for part in found] for name in REVIEWED)
        table = np.array([np.asarray(report) for report in reports], float)
        products, sums, counts = np.split(table[:, :-4].sum(axis=0), [-8, -2])
        products, ends = products.reshape(2, MEMORY, -1), table[:, -4:].max(axis=0).reshape(2, 2)
        usable = [k - 1 for k in state.usable if k] if state else []
        usable += [MEMORY - 1] * bool(state and products[0, -1, -2] > 0)
        memory = [*taken, step], [*changes, change], usable, products
        return State(new, free, *memory, sums.reshape(3, 2), ends * [[-1], [1]], *map(int, counts))

    def _step(self, state: State) -> Point:
        """A point of lower cost, or that of `state` if none is found."""
        point, factors = state.point, _factors(state)
        for halving in range(HALVINGS):
            # Without a memory, use that the fit is linear in the weights.
            there, promised = self._tried(state, [*factors, not state.usable, 0.5**halving])
            if promised >= 0:
                break
            value = self._cost(there, point.kept)
            if value.total < point.value.total + 1e-4 * promised:
                return Point(there, point.kept, value)
        return point

    def _tried(self, state: State, shares: list[float]) -> tuple[Values, float]:
        point, given = state.point, self._ctx.upload(np.array(shares))
        first = point.coefficients, point.value.gradient, point.value.curvature, state.free
        arrays = [*first, [given] * len(state.free), *state.steps, *state.changes]
        found = self._each(lambda k: self._advance(*(array[k] for array in arrays)))
        promised = sum(float(np.asarray(part["promised"])) for part in found)
        return [part["there"] for part in found], promised


def _factors(state: State) -> list[float]:
    """The two-loop recursion: the direction's share of each step, each change and the gradient."""
    plain, scaled = state.products
    of_steps, of_changes = np.zeros(MEMORY), np.append(np.zeros(MEMORY), -1)
    for k in reversed(state.usable):
        of_steps[k] = plain[k] @ of_changes / plain[k, k]
        of_changes[k] = -of_steps[k]
    if state.usable and scaled[k := state.usable[-1], k]:
        of_changes *= plain[k, k] / scaled[k, k]
    earlier = np.zeros(MEMORY)
    for k in state.usable:
        earlier[k] = of_steps[k] - (scaled[k] @ of_changes + plain[:, k] @ earlier) / plain[k, k]
    return [*earlier, *of_changes]
