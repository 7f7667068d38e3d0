"""The permutation test: enhance the statistics of every shuffle, and rank the observed ones."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace

import numpy as np

from mrplug import Checkpoint, ClusterOptions, Context
from mrplug_stats.enhancement.interface import BATCH, ROUNDING, Enhancement
from mrplug_stats.model.kernels import HIGHEST_LEVEL
from mrplug_stats.model.statistic import Model, Statistic
from mrplug_stats.shuffles import Shuffles

SAVE_SECONDS = 10
LEVEL = 0.05

# Arrays with a row for each hypothesis. Those in JOINED have a column for each shuffle, and the
# others add up.
Tally = dict[str, np.ndarray]
JOINED = ("maxima", "places")


@dataclass(frozen=True, eq=False)
class Ranks:
    """`corrected` and `uncorrected` are 1 - p, for each hypothesis and element.

    `null` has the maxima of the shuffles, in a row for each hypothesis or, under strong control,
    one for all. `contributions` counts how often each element was that maximum.
    """

    corrected: np.ndarray
    uncorrected: np.ndarray
    null: np.ndarray
    contributions: np.ndarray


@dataclass(frozen=True, eq=False)
class ShuffleWork:
    """One pass over some shuffles. Without `observed` values, it sums enhanced ones to `skew`."""

    model: Model
    enhancement: Enhancement
    shuffles: Shuffles
    skew: float = 1.0
    observed: np.ndarray | None = None
    factors: np.ndarray | None = None

    def worker(self, ctx: Context) -> Callable[[int], Tally]:
        """A function from the number of a batch's first shuffle to its tally."""
        count, step = len(self.model.design.hypotheses), self.enhancement.step
        statistics = [Statistic(ctx, self.model, k, step) for k in range(count)]
        measures = [self._measure(ctx, k) for k in range(count)]

        def work(start: int) -> Tally:
            size = min(BATCH, len(self.shuffles) - start)
            batch = self.shuffles[start + np.arange(BATCH) % size]
            found = [m(statistic(batch)[:, :size]) for m, statistic in zip(measures, statistics)]
            return {name: np.array([one[name] for one in found]) for name in found[0]}

        return work

    def _measure(self, ctx: Context, k: int) -> Callable[[np.ndarray], Tally]:
        if self.observed is not None and self.factors is not None:
            compare = self.enhancement.contest(ctx, self.observed[k], self.factors[k])
            return lambda z: compare(z)._asdict()
        enhance = self.enhancement.enhancer(ctx)

        def add_up(z: np.ndarray) -> Tally:
            values = enhance(z).clip(0)
            return {"sums": (values**self.skew).sum(axis=1), "counts": (values > 0).sum(axis=1)}

        return add_up


@dataclass(frozen=True)
class Runner:
    """Where the shuffles run, and where their progress is kept."""

    ctx: Context
    cluster: ClusterOptions = field(default_factory=ClusterOptions)
    checkpoint: Checkpoint | None = None

    def run(self, job: ShuffleWork, label: str) -> Tally:
        ctx, total = self.ctx, len(job.shuffles)
        tally = (self.checkpoint and self.checkpoint.load(label)) or {}
        done, saved = int(tally.pop("done", 0)), time.monotonic()
        if done:
            ctx.say(f"resuming after {done} {label}")
        with ExitStack() as stack:
            advance = stack.enter_context(ctx.progress(label, total - done))
            for found in self._tallies(stack, job, range(done, total, BATCH)):
                for name, part in found.items():
                    if name not in tally:
                        tally[name] = part
                    elif name in JOINED:
                        tally[name] = np.hstack([tally[name], part])
                    else:
                        tally[name] += part
                size = min(BATCH, total - done)
                done += size
                if self.checkpoint and (done == total or time.monotonic() > saved + SAVE_SECONDS):
                    self.checkpoint.save(label, tally | {"done": np.array(done)})
                    saved = time.monotonic()
                advance(size)
        return tally

    def _tallies(self, stack: ExitStack, job: ShuffleWork, starts: range) -> Iterator[Tally]:
        if not self.cluster or not starts:
            return self.ctx.parallel(job.worker(self.ctx), starts)
        spread = stack.enter_context(self.cluster.open(self.ctx))
        size = max(self.ctx.threads // self.cluster.workers, 1) if self.cluster.workers else 1
        items = (starts[k : k + size] for k in range(0, len(starts), size))
        return (tally for tallies in spread(_on_worker, items, job) for tally in tallies)


def _on_worker(ctx: Context, job: ShuffleWork, starts: range) -> list[Tally]:
    return list(ctx.parallel(job.worker(ctx), starts))


def enhance_observed(ctx: Context, enhancement: Enhancement, z: np.ndarray) -> np.ndarray:
    if enhancement.step:
        z = (z / enhancement.step).clip(0, HIGHEST_LEVEL).astype(np.uint16)
    enhance = enhancement.enhancer(ctx)
    return np.array([enhance(row[:, None])[:, 0] for row in z])


def empirical_statistic(runner: Runner, job: ShuffleWork) -> np.ndarray:
    """The size that each element's enhanced value usually has, when it has any; else infinity."""
    tally = runner.run(job, "shuffles for non-stationarity")
    means = (tally["sums"] / tally["counts"].clip(1)) ** (1 / job.skew)
    return np.where(means > 0, means, np.inf)


def rank_observed(runner: Runner, job: ShuffleWork, observed: np.ndarray, *, strong: bool) -> Ranks:
    total, moved = len(job.shuffles), ~job.shuffles.unchanged
    tally = runner.run(replace(job, shuffles=job.shuffles[moved], observed=observed), "shuffles")
    maxima = np.repeat(observed.max(axis=1, keepdims=True), total, axis=1)
    places = np.repeat(observed.argmax(axis=1, keepdims=True), total, axis=1)
    if tally:
        maxima[:, moved], places[:, moved] = tally["maxima"], tally["places"]
    leads = np.ones(maxima.shape, bool)
    if strong:
        leads = maxima.argmax(axis=0) == np.arange(len(maxima))[:, None]
        maxima = maxima.max(axis=0, keepdims=True)
    counts = [np.bincount(p[use], minlength=observed.shape[1]) for p, use in zip(places, leads)]
    nulls = np.broadcast_to(np.sort(maxima), places.shape)
    below, up_to = (
        np.array([np.searchsorted(n, v * margin) * (v > 0) for n, v in zip(nulls, observed)])
        for margin in (1 - ROUNDING, 1 + ROUNDING)
    )
    # MRtrix3 decides every tie for the observed value. That is kept where its results can be
    # reproduced: for a tie with itself, and for ties that rounding does not break.
    fair = np.minimum(up_to, below + 1)
    if job.enhancement.discrete:
        _warn_of_ties(runner.ctx, 1 - up_to / total, 1 - fair / total)
    corrected = (up_to if job.enhancement.discrete else fair) / total
    beats = tally.get("beats", np.zeros(observed.shape))
    return Ranks(corrected, beats / total, maxima, np.array(counts))


def _warn_of_ties(ctx: Context, given: np.ndarray, fair: np.ndarray) -> None:
    doubtful = (given < LEVEL - ROUNDING) & (fair > LEVEL - ROUNDING)
    if doubtful.any():
        ctx.warn(
            f"{doubtful.sum()} corrected p-values are below {LEVEL} only because shuffles that tie "
            f"with the data count as smaller; counted as larger, they give up to "
            f"{fair[doubtful].max():.3g}"
        )
