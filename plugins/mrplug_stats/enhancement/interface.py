"""What the test asks of an enhancement. This one, from which the others derive, leaves Z alone."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mrplug import Context

# The most shuffles in one call.
BATCH = 64
# Shuffles that are equivalent give values that differ by rounding, and must count as ties.
ROUNDING = 1e-9


class Ranking(NamedTuple):
    """For each element, how many shuffles its observed value `beats`; for each shuffle, the
    greatest value and the first element that has it."""

    beats: np.ndarray
    maxima: np.ndarray
    places: np.ndarray


class Enhancement:
    """It holds only arrays, so that it can travel to a cluster, and makes functions for a run.

    Those take Z as (elements, shuffles), from any thread. If there is a `step`, they take the
    number of whole steps in Z instead. A `discrete` enhancement has ties by its nature.
    """

    discrete = False

    @property
    def step(self) -> float | None:
        return None

    @property
    def count(self) -> int | None:
        """The number of elements that it is made for."""
        return None

    def enhancer(self, ctx: Context) -> Callable[[np.ndarray], np.ndarray]:
        return lambda z: z

    def contest(
        self, ctx: Context, observed: np.ndarray, factors: np.ndarray
    ) -> Callable[[np.ndarray], Ranking]:
        """Compare enhanced values, each times its element's factor, with the `observed` ones.

        A subclass may do so without computing them all.
        """
        enhance, bar = self.enhancer(ctx), (observed - ROUNDING * abs(observed))[:, None]

        def compare(z: np.ndarray) -> Ranking:
            values = enhance(z) * factors[:, None]
            return Ranking((values < bar).sum(axis=1), values.max(axis=0), values.argmax(axis=0))

        return compare
