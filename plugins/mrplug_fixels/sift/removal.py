"""SIFT (Smith et al. 2013): the order in which streamlines are removed.

The paper removes them one by one. Here each round takes the best in two hundred at once, and thins
those that share lobes, so that together they do not remove much more than each found in excess.
Most rounds look only at a shortlist. Lengths are in the model's steps.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from mrplug import Context
from mrplug_fixels.sift.model import DensityModel, running
from mrplug_fixels.sift.parts import Part, Products, grouped, joined, tally

PART_LINES = 1 << 15
# Every task holds the interpreter's lock for a while, and more would lose on many cores too.
MOST_PARTS, MOST_LISTED, TASK_ENTRIES = 32, 8, 1 << 21
SHORTLIST = 0.08  # of the streamlines that remain
CANDIDATES = 0.005
ROUNDS = 12  # on one shortlist
BOLDNESS = 4.0  # how far a candidate's rivals may outweigh its lead before any are thinned
# So many of the candidates go in any case. In a dense tractogram the best all score nearly alike,
# and without this the number of rounds would grow with the number of streamlines.
LEAST_SHARE = 0.25
MANY = 500_000  # streamlines; with fewer, rounds are cheap, and that share is lower
FASTEST = 4  # with several times as many, so many rounds are made as one
SAMPLE = 1 << 13  # scores from which a quantile is estimated
SPARSEST = 0.7  # a part is packed anew when a lower share of its streamlines remains
# A removal must gain this many times what the same streamline would cost in a perfect fit.
QUANTISATION = 0.5


class Round(NamedTuple):
    """Streamlines from the best down, with the change of cost that each would make alone."""

    lines: np.ndarray
    changes: np.ndarray


class Candidates(NamedTuple):
    """Some of a round's streamlines, with their scores and their lead over what they must gain.

    Their matrix is in float64, in which sums of whole steps are exact.
    """

    lines: np.ndarray
    scores: np.ndarray
    leads: np.ndarray
    matrix: csr_array
    transposed: csc_array
    alive: np.ndarray


class Filter:
    """Each streamline has its mm in `totals`, and those under the mask in `weights`. `mu`, `cost`
    and each lobe's mm in `tracked` are those of the streamlines that remain."""

    def __init__(self, ctx: Context, model: DensityModel) -> None:
        self._ctx, self._model, self._turn = ctx, model, 0
        size = max(PART_LINES, -(-len(model.tracks) // MOST_PARTS))
        self._products, totals = Products(ctx, model, size), []

        def numbered() -> Iterator[list[Part]]:
            first = 0
            for batches in model.entries(ctx, size):
                parts = []
                for packed, counts, own in batches:
                    parts.append(Part(np.arange(first, first + len(own)), running(counts), packed))
                    totals.append(own)
                    first += len(own)
                yield parts

        self._parts = list(ctx.parallel(self._products.resident, numbered()))
        self.totals, self._steps = np.concatenate(totals), tally(ctx, model, self._parts)
        model.settle(ctx, self.tracked)
        self.fibres = float((model.mask * model.density).sum())
        self._mask, self._density = (a.astype(np.float32) for a in (model.mask, model.density))
        self._lengths, self._squares = np.zeros((2, len(self.totals)), np.float32)
        mask = self._products.table(self._mask)

        def measure(part: Part) -> None:
            self._lengths[part.lines] = self._products(part, mask)
            self._squares[part.lines] = self._products(part, mask, squared=True)

        ctx.each(measure, self._parts)
        self.weights, self._alive = self._lengths * np.float32(model.unit), self._lengths > 0
        self._squares[~self._alive] = np.inf  # which gives those that are gone the worst score
        self._left = int(np.count_nonzero(self._alive))
        self._shortlist: list[tuple[Part, csr_array]] = []
        self._candidates: list[Candidates] = []
        self._refit()

    @property
    def tracked(self) -> np.ndarray:
        return self._steps * self._model.unit

    def rounds(self, *, strict: bool) -> Iterator[Round]:
        """What to `remove` next, until the best streamline would gain nothing, or if `strict`,
        less than the quantisation."""
        while self._left > 1:
            self._draw_up()
            pace = min(max(self._left // MANY, 1), FASTEST)
            for number in range(ROUNDS // pace):
                found = self._round(QUANTISATION * strict, pace) if self._left > 1 else None
                if not found and not number:
                    return
                if not found:
                    break
                yield found

    def remove(self, lines: np.ndarray) -> None:
        """Some of the last round's streamlines, and any that cross no lobe."""
        lines = lines[self._alive.take(lines)]
        self._alive[lines], self._left = False, self._left - len(lines)

        lost: list[np.ndarray] = []

        def drop(candidates: Candidates) -> None:
            gone = candidates.alive > self._alive.take(candidates.lines)
            candidates.alive[gone], self._squares[candidates.lines[gone]] = False, np.inf
            _merge(candidates.transposed @ gone, lost)

        self._ctx.each(drop, self._candidates)
        for steps in lost:
            self._steps -= steps
        self._refit()

    def _refit(self) -> None:
        self._scale = scale = self.fibres / float(np.einsum("f,f", self._model.mask, self._steps))
        self._filled = np.multiply(self._steps, scale, dtype=np.float32)
        misfit = self._filled - self._density
        masked = self._mask * misfit
        self.mu, self.cost = scale / self._model.unit, float((masked * misfit).sum())
        # Removing a length raises mu, and that changes the misfit of every lobe.
        through_mu = float((masked * self._filled).sum()) / self.fibres
        self._slopes = 2 * scale * (through_mu * self._mask - masked)

    def _scores(self, lines: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """What removing each would do to the cost, for each step of its length."""
        return (slopes + self._scale**2 * self._squares.take(lines)) / self._lengths.take(lines)

    def _level(self, scores: Sequence[np.ndarray], share: float) -> float:
        """The score under which that share of the remaining streamlines lies."""
        stride = max(sum(map(len, scores)) // SAMPLE, 1)
        sample = np.concatenate([own[::stride] for own in scores])
        place = min(int(share * self._left / stride), len(sample) - 1)
        return min(float(np.partition(sample, place)[place]), 1e20)

    def _draw_up(self) -> None:
        each, parts, self._shortlist = self._ctx.each, self._parts, []
        slopes = self._products.table(self._slopes)

        def score(k: int) -> np.ndarray:
            (alive,) = self._alive.take(parts[k].lines).nonzero()
            if len(alive) < SPARSEST * len(parts[k].lines):
                parts[k] = parts[k].rows(alive)
                parts[k] = self._products.resident([parts[k]])
            return self._scores(parts[k].lines, self._products(parts[k], slopes))

        def choose(k: int) -> Part:
            return parts[k].rows((scores[k] <= level).nonzero()[0])

        def join(group: list[Part]) -> tuple[Part, csr_array]:
            return (part := joined(group)), part.matrix(self._model)

        scores = each(score, range(len(parts)))
        level = self._level(scores, SHORTLIST)
        chosen = [part for part in each(choose, range(len(parts))) if len(part.lines)]
        size = max(TASK_ENTRIES, sum(part.packed.size for part in chosen) // MOST_LISTED)
        self._shortlist = each(join, grouped(chosen, size))

    def _round(self, margin: float, pace: int) -> Round | None:
        each, square, self._turn = self._ctx.each, self._scale**2, self._turn + 1

        def score(listed: tuple[Part, csr_array]) -> tuple[np.ndarray, tuple[float, int]]:
            place = (own := self._scores(listed[0].lines, listed[1] @ self._slopes)).argmin()
            return own, (own[place], listed[0].lines[place])

        scores, leaders = zip(*each(score, self._shortlist))
        lowest, best = min(leaders)
        if lowest * self._lengths[best] + margin * square * self._squares[best] >= 0:
            return None
        level = max(self._level(scores, CANDIDATES * pace), lowest)
        least = LEAST_SHARE * min(self._left / MANY, 1)

        crowds: list[np.ndarray] = []

        def choose(number: int) -> Candidates:
            (chosen,) = np.nonzero(scores[number] <= level)
            part, own = self._shortlist[number][0], scores[number][chosen]
            lines = part.lines.take(chosen)
            lengths, squares = self._lengths.take(lines), self._squares.take(lines)
            leads = np.minimum(level * lengths, -margin * square * squares) - own * lengths
            kept = (leads > 0) | (lines == best)
            matrix = (part := part.rows(chosen[kept])).matrix(self._model, float)
            found = Candidates(part.lines, own[kept], leads[kept], matrix, matrix.T, kept[kept])
            _merge(found.transposed @ np.ones(len(part.lines)), crowds)
            return found

        def thin(candidates: Candidates) -> tuple[np.ndarray, ...]:
            lines, own, leads, matrix, *_ = candidates
            rivals = 2 * square * (matrix @ crowd - self._squares[lines])
            luck = _luck(lines, self._turn)
            kept = (luck * rivals < BOLDNESS * leads) | (luck < least) | (lines == best)
            return lines[kept], own[kept], self._lengths.take(lines[kept])

        self._candidates = each(choose, range(len(scores)))
        crowd = sum(crowds[1:], crowds[0])
        # As far as they are spread like all the streamlines, a rise of mu makes up for them.
        crowd -= float(np.einsum("f,f", self._model.mask, crowd)) / self.fibres * self._filled
        crowd *= self._model.mask
        lines, own, lengths = map(np.concatenate, zip(*each(thin, self._candidates)))
        order = np.argsort(own)[: self._left - 1]
        return Round(lines.take(order), (own * lengths).take(order))


def _merge(steps: np.ndarray, waiting: list[np.ndarray]) -> None:
    """Add to what other tasks have left, so that few remain. The sums are exact, in any order."""
    with suppress(IndexError):
        while True:
            steps += waiting.pop()
    waiting.append(steps)


def _luck(lines: np.ndarray, turn: int) -> np.ndarray:
    """A number from 0 to 1 for each streamline, another in each turn, and the same in every run."""
    mixed = (lines.astype(np.uint32) + np.uint32(turn * 40503 % 65521)) * np.uint32(0x9E3779B1)
    return (mixed ^ mixed >> 15 ^ np.uint32(turn)) * np.uint32(0x85EBCA6B) / 2**32
