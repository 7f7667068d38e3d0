"""The optimiser: L-BFGS (Liu and Nocedal 1989), scaled by the cost's curvature, within limits.

SciPy's cannot limit a step or be scaled. Sums avoid BLAS, whose results vary with its threads.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mrplug_fixels.sift.cost import Cost, Value
from mrplug_fixels.sift.options import Options

MEMORY = 6
PATIENCE = 3  # iterations that must gain too little together, since L-BFGS advances by fits
HALVINGS = 8
FARTHEST = 30.0  # no coefficient goes further from 0, so that squared weights fit in float32


@dataclass(frozen=True)
class State:
    coefficients: np.ndarray
    kept: np.ndarray
    value: Value


Memory = deque[tuple[np.ndarray, np.ndarray, float]]


def descend(cost: Cost, options: Options) -> Iterator[State]:
    """The state at the start, and after each iteration."""
    floor = options.bounds[0]
    start, kept = np.zeros(cost.lines), np.ones(cost.lines, bool)
    state = State(start, kept, cost(start, kept))
    yield state
    least_gain = options.min_cf_decrease * state.value.data
    memory: Memory = deque(maxlen=MEMORY)
    gains: deque[float] = deque(maxlen=PATIENCE)
    for iteration in range(1, max(options.max_iters, 1) + 1):
        new = _step(cost, state, memory, options)
        if new is state and memory:
            memory.clear()
            new = _step(cost, state, memory, options)
        if iteration == 1:
            memory.clear()  # that step is too long to tell the curvature at its end
        gains.append(state.value.total - new.value.total)
        settled = new is state or (sum(gains) < least_gain and iteration >= options.min_iters)
        (fallen,) = np.nonzero(new.kept & (new.coefficients <= floor) & cost.free)
        if iteration >= options.max_iters and len(fallen):
            new = _without(cost, new, fallen)
        elif settled and len(fallen):
            # A third go at a time. That makes room for the rest, so no bundle is lost whole.
            new = _without(cost, new, fallen[::3])
            memory.clear()
        yield (state := new)
        if settled and not len(fallen):
            return


def _without(cost: Cost, state: State, rejected: np.ndarray) -> State:
    kept = state.kept.copy()
    kept[rejected] = False
    return State(state.coefficients, kept, cost(state.coefficients, kept))


def _step(cost: Cost, state: State, memory: Memory, options: Options) -> State:
    """A state of lower cost, or `state` itself if none is found."""
    low, high = np.clip(options.bounds, -FARTHEST, FARTHEST)
    here, slope = state.coefficients, state.value.gradient
    held = ((here <= low) & (slope > 0)) | ((here >= high) & (slope < 0))
    free = cost.free & state.kept & ~held
    scale = np.divide(1, state.value.curvature, out=np.zeros(len(here)), where=free)
    direction = _direction(slope * free, scale, memory) * free
    if not memory:
        # The fit is linear in the weights, so this is a relative change of those.
        direction = np.log1p(np.maximum(direction, -0.99))
    direction = np.clip(direction, -options.max_coeff_step, options.max_coeff_step)
    for halving in range(HALVINGS):
        there = np.clip(here + direction / 2**halving, low, high)
        step = there - here
        if (promised := _dot(slope, step)) >= 0:
            break
        value = cost(there, state.kept)
        if value.total < state.value.total + 1e-4 * promised:
            change = (value.gradient - slope) * free
            if (bend := _dot(step, change)) > 0:
                memory.append((step, change, bend))
            return State(there, state.kept, value)
    return state


def _direction(slope: np.ndarray, scale: np.ndarray, memory: Memory) -> np.ndarray:
    direction, shares = -slope, []
    for step, change, bend in reversed(memory):
        shares.append(_dot(step, direction) / bend)
        direction -= shares[-1] * change
    direction *= scale
    if memory:
        _, change, bend = memory[-1]
        direction *= bend / (_dot(change, scale * change) or bend)
    for (step, change, bend), share in zip(memory, reversed(shares)):
        direction += (share - _dot(change, direction) / bend) * step
    return direction


def _dot(one: np.ndarray, other: np.ndarray) -> float:
    return float(np.einsum("i,i", one, other))
