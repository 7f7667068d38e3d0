"""The relabellings and sign flips that the errors allow."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from mrplug import MrplugError

# Subjects times shuffles, of which each takes five bytes.
MOST_ENTRIES = 200_000_000


@dataclass(frozen=True, eq=False)
class Shuffles:
    """In shuffle k, subject j's value is multiplied by `signs[k, j]`, and then place i takes that
    of subject `orders[k, i]`. `by_block` lists the subjects with each block's together."""

    orders: np.ndarray
    signs: np.ndarray
    by_block: np.ndarray

    def __len__(self) -> int:
        return len(self.orders)

    def __getitem__(self, chosen: np.ndarray) -> Shuffles:
        return Shuffles(self.orders[chosen], self.signs[chosen], self.by_block)

    @classmethod
    def none(cls, subjects: int) -> Shuffles:
        order = np.arange(subjects, dtype=np.int32)
        return cls(order[None], np.ones((1, subjects), np.int8), order)

    @property
    def unchanged(self) -> np.ndarray:
        """Which of them leave the data as they are."""
        return np.all((self.orders == np.arange(self.orders.shape[1])) & (self.signs == 1), axis=1)


@dataclass(frozen=True, eq=False)
class Exchange:
    """What may be done to the subjects, whose `blocks` are numbered from 0.

    They move within their blocks, or with `whole`, the blocks move and flip as units.
    """

    blocks: np.ndarray
    whole: bool
    permute: bool
    flip: bool

    @property
    def sizes(self) -> list[int]:
        """Of the sets whose members change places."""
        counts = np.bincount(self.blocks).tolist()
        return [len(counts)] if self.whole else counts

    @property
    def possible(self) -> int:
        orders = math.prod(map(math.factorial, self.sizes)) if self.permute else 1
        return orders << sum(self.sizes) * self.flip

    def draw(self, count: int, random: np.random.Generator, *, observed: bool = True) -> Shuffles:
        """`count` different shuffles, or all if there are no more. With `observed`, the first
        changes nothing."""
        count = min(count, self.possible)
        if count * len(self.blocks) > MOST_ENTRIES:
            raise MrplugError(
                f"{count} shuffles of {len(self.blocks)} subjects are too many; the limit for "
                f"these subjects is {MOST_ENTRIES // len(self.blocks)}"
            )
        if self.possible <= 2 * count:
            moves = self._all()
            if len(moves) > count:
                chosen = observed + random.permutation(len(moves) - observed)
                moves = moves[np.r_[[0] * observed, chosen].astype(int)[:count]]
            return self._applied(moves)
        moves = np.arange(1, sum(self.sizes) + 1, dtype=np.int32)[None][: int(observed)]
        while len(moves) < count:
            moves = np.vstack([moves, self._random(count - len(moves) + 16, random)])
            first = np.unique(moves.view(f"V{moves.strides[0]}"), return_index=True)[1]
            moves = moves[np.sort(first)]
        return self._applied(moves[:count])

    def with_orders(self, orders: np.ndarray, random: np.random.Generator) -> Shuffles:
        """These relabellings, with random signs if any flip; the first keeps its signs."""
        drawn = self._applied(self._random(len(orders), random))
        drawn.signs[0] = 1
        return Shuffles(orders.astype(np.int32), drawn.signs, drawn.by_block)

    # A move lists the units from 1, sorted by block, in their new order; negative if flipped.

    def _spans(self) -> list[range]:
        ends = np.cumsum(self.sizes) + 1
        return [range(end - size, end) for size, end in zip(self.sizes, ends)]

    def _random(self, count: int, random: np.random.Generator) -> np.ndarray:
        moves = np.tile(np.arange(1, sum(self.sizes) + 1, dtype=np.int32), (count, 1))
        for span in self._spans() if self.permute else ():
            part = moves[:, span.start - 1 : span.stop - 1]
            random.permuted(part, axis=1, out=part)
        return moves * (1 - 2 * random.integers(0, 1 + self.flip, moves.shape, np.int8))

    def _all(self) -> np.ndarray:
        spans, units = self._spans(), sum(self.sizes)
        choices = [itertools.permutations(span) if self.permute else [span] for span in spans]
        orders = [list(itertools.chain(*parts)) for parts in itertools.product(*choices)]
        signs = list(itertools.product((1, -1)[: 1 + self.flip], repeat=units))
        return (np.array(orders, np.int32)[:, None] * np.array(signs, np.int8)).reshape(-1, units)

    def _applied(self, moves: np.ndarray) -> Shuffles:
        members = np.argsort(self.blocks, kind="stable").astype(np.int32)
        sources = members.reshape(moves.shape[1], -1)[abs(moves) - 1].reshape(len(moves), -1)
        orders, signs = np.empty_like(sources), np.empty(sources.shape, np.int8)
        orders[:, members] = sources
        flips = np.repeat(np.sign(moves).astype(np.int8), len(members) // moves.shape[1], axis=1)
        np.put_along_axis(signs, sources, flips, axis=1)
        return Shuffles(orders, signs, members)


def check_whole_blocks(blocks: np.ndarray, name: str) -> None:
    sizes = np.bincount(blocks)
    if np.ptp(sizes):
        raise MrplugError(
            f"{name}: blocks that are exchanged whole must be of one size, but these have from "
            f"{sizes.min()} to {sizes.max()} subjects"
        )


def checked_orders(orders: np.ndarray, subjects: int, name: str) -> np.ndarray:
    """Relabellings (shuffles, subjects) that count from 0 or from 1, as counted from 0."""
    if orders.shape[1] != subjects:
        raise MrplugError(
            f"{name}: its relabellings are of {orders.shape[1]} subjects, but there are {subjects}"
        )
    orders = orders - (orders.min() == 1)
    wrong = (np.sort(orders, axis=1) != np.arange(subjects)).any(axis=1)
    if wrong.any():
        raise MrplugError(
            f"{name}: relabelling {np.argmax(wrong) + 1} does not hold each subject's number once"
        )
    return orders.astype(np.int32)
