"""SIFT: when to stop removing streamlines, and which of them remain."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

import numpy as np

from mrplug import Context, MrplugError
from mrplug_fixels.sift.options import FilterOptions
from mrplug_fixels.sift.removal import Filter, Round

HEADING = "Iteration,Removed this iteration,Total removed,Remaining,Cost,TD,Mu,Recalculation"


@dataclass(frozen=True)
class Survivors:
    """`order` has the streamlines that were removed, first to last. `weights` has each one's mm
    under the mask, and `history` the rows under `HEADING`."""

    order: np.ndarray
    weights: np.ndarray
    fibres: float
    history: list[list[float | str]]

    def kept(self, remaining: int | None = None) -> np.ndarray:
        """A flag for each streamline: at the end, or when so many remained."""
        flags = np.ones(len(self.weights), bool)
        flags[self.order[: None if remaining is None else len(flags) - remaining]] = False
        return flags

    def mu(self, kept: np.ndarray) -> float:
        return self.fibres / self.weights.sum(dtype=float, where=kept)


class Idle:
    """Streamlines that cross no lobe lose the same share of their length as the others."""

    def __init__(self, totals: np.ndarray, weights: np.ndarray) -> None:
        self._lines = np.random.default_rng(0).permutation(np.flatnonzero(weights == 0))
        self._totals, self._gone, self._taken = totals, 0.0, 0
        self._others = totals.sum(dtype=float) - totals[self._lines].sum(dtype=float)
        lengths = np.maximum(totals[self._lines], 1e-6, dtype=float)
        self._shares = (np.cumsum(lengths) - lengths / 2) / (lengths.sum() or 1)

    def among(self, lines: np.ndarray) -> np.ndarray:
        """These streamlines, and between them the idle ones whose turn has come."""
        shares = self._gone + np.cumsum(self._totals.take(lines), dtype=float) / self._others
        due = slice(self._taken, int(np.searchsorted(self._shares, shares[-1])))
        self._gone, self._taken = shares[-1], due.stop
        return np.insert(lines, np.searchsorted(shares, self._shares[due]), self._lines[due])


def check_target(options: FilterOptions, count: int, name: str) -> None:
    if (options.term_number or 0) > count > 0:
        raise MrplugError(
            f"{name}: it has {count} streamlines, fewer than the {options.term_number} that "
            "-term_number asks to keep"
        )


def select(
    ctx: Context,
    sifter: Filter,
    options: FilterOptions,
    watched: Collection[int] = (),
    watch: Callable[[int], None] = lambda _: None,
) -> Survivors:
    """`watch` is called when a number of streamlines that is in `watched` remains."""
    count, idle = len(sifter.weights), Idle(sifter.totals, sifter.weights)
    asked = bool(options.term_number or options.term_ratio or options.term_mu)
    order, left, reason = [np.zeros(0, np.intp)], count, ""
    history: list[list[float | str]] = []

    def note(text: str) -> tuple[float, float]:
        mu, cost = sifter.mu, sifter.cost
        numbers = len(history), len(order[-1]), count - left, left, cost, sifter.fibres / mu, mu
        history.append([*numbers, text])
        ctx.info(f"round {numbers[0]}: {left} streamlines remain, and the cost is {cost:.6g}")
        return cost, sifter.fibres / mu

    def proposals() -> Iterator[Round]:
        yield from sifter.rounds(strict=True)
        if asked:
            ctx.warn(
                f"with {left} streamlines left, each is too coarse to improve the fit much; more "
                "are removed to reach the target, but a denser tractogram would serve better"
            )
            yield from sifter.rounds(strict=False)
            ctx.warn(f"stopped at {left} streamlines, short of the target: no removal helps")
        history[-1][-1] = "Positive gradient" if asked else "Quantisation"

    cost, tracked = note("Start")
    if left in watched:
        watch(left)
    if left != options.term_number:
        with ctx.progress("removing", count - (options.term_number or 0)) as advance:
            for found in proposals():
                lines = idle.among(found.lines)
                stops = [(len(lines) + 1, "")]
                if options.term_number:
                    stops.append((left - options.term_number, "Target streamline count"))
                if options.term_mu:
                    lost = np.cumsum(np.append(0, sifter.weights[lines]), dtype=float)
                    reached = np.searchsorted(lost, tracked - sifter.fibres / options.term_mu)
                    stops.append((int(reached), "Target proportionality coefficient"))
                thinning = sifter.weights[found.lines[0]] / tracked
                if -found.changes[0] < (options.term_ratio or 0) * thinning * cost:
                    stops.append((0, "Termination ratio"))
                taken, reason = min(stops)
                order.append(lines[:taken])
                cuts = sorted(left - n for n in watched if 0 < left - n < len(order[-1]))
                for part in filter(len, np.split(order[-1], cuts)):
                    sifter.remove(part)
                    if (left := left - len(part)) in watched:
                        watch(left)
                advance(len(order[-1]))
                cost, tracked = note(reason or "Non-linearity")
                if reason:
                    break
    return Survivors(np.concatenate(order), sifter.weights, sifter.fibres, history)
