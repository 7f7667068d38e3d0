"""A whole analysis on arrays: fit, enhance, shuffle and rank."""

from __future__ import annotations

import os
import secrets
from dataclasses import dataclass

import numpy as np

from mrplug import Context, MrplugError
from mrplug_stats import inference
from mrplug_stats.enhancement.interface import Enhancement
from mrplug_stats.inference import Ranks, Runner, ShuffleWork
from mrplug_stats.model.design import Design
from mrplug_stats.model.fit import Measurements
from mrplug_stats.model.statistic import Fit, Model, fit_model
from mrplug_stats.shuffles import Exchange, Shuffles

SHUFFLES = 5000


@dataclass(frozen=True, eq=False)
class Protocol:
    """How a design is tested. Each set of shuffles is a number to draw, given relabellings, or
    None to leave that step out; the `empirical` ones correct for non-stationarity."""

    design: Design
    exchange: Exchange
    shuffles: int | np.ndarray | None
    strong: bool = False
    empirical: int | np.ndarray | None = None
    skew: float = 1.0


@dataclass(frozen=True, eq=False)
class AnalysisOutcome:
    fit: Fit
    enhanced: np.ndarray
    empirical: np.ndarray | None
    ranks: Ranks | None
    seed: int


class Analysis:
    """Making one draws the shuffles and fits the model. It keeps no reference to the data."""

    def __init__(
        self, ctx: Context, data: Measurements, protocol: Protocol, seed: int, *, float64: bool
    ) -> None:
        self._protocol, self._seed = protocol, seed
        streams = np.random.default_rng(seed).spawn(2)
        self._shuffles = _draw(ctx, protocol.exchange, protocol.shuffles, streams[0], True)
        self._empirical = _draw(ctx, protocol.exchange, protocol.empirical, streams[1], False)
        warn_of_mean(ctx, data, protocol.design)
        self._fit, self._model, self._z = fit_model(ctx, data, protocol.design, float64=float64)
        if self._shuffles and not data.columns:
            _warn_of_idle_shuffles(ctx, self._model, self._shuffles)

    def finish(self, runner: Runner, enhancement: Enhancement) -> AnalysisOutcome:
        # Where Z itself is ranked, the observed one must be rounded as those of the shuffles are.
        z = self._fit.z if enhancement.discrete else self._z
        enhanced = inference.enhance_observed(runner.ctx, enhancement, z)
        factors, empirical, ranks = np.ones(z.shape), None, None
        if self._empirical:
            job = ShuffleWork(self._model, enhancement, self._empirical, self._protocol.skew)
            empirical = inference.empirical_statistic(runner, job)
            factors = 1 / empirical
            enhanced = enhanced * factors
        if self._shuffles:
            job = ShuffleWork(self._model, enhancement, self._shuffles, factors=factors)
            ranks = inference.rank_observed(runner, job, enhanced, strong=self._protocol.strong)
        return AnalysisOutcome(self._fit, enhanced, empirical, ranks, self._seed)


def given_seed(option: int | None) -> int | None:
    text = os.environ.get("MRTRIX_RNG_SEED", "").strip()
    if option is not None or not text:
        return option
    if not text.isdecimal():
        raise MrplugError(f'MRTRIX_RNG_SEED is "{text}", but must be a whole number of 0 or more')
    return int(text)


def choose_seed(option: int | None) -> int:
    seed = given_seed(option)
    return secrets.randbits(62) if seed is None else seed


def warn_of_mean(ctx: Context, data: Measurements, design: Design) -> None:
    if design.has_intercept:
        return
    sample = data.values[:, :: max(data.values.shape[1] // 2000, 1)].astype(np.float64)
    sample = np.where(np.isfinite(sample), sample, 0)
    sample = sample[:, sample.any(axis=0)]
    offset = abs(sample.mean(axis=0)) * len(sample) ** 0.5 > 2 * sample.std(axis=0, ddof=1)
    if 2 * offset.sum() > len(offset):
        ctx.warn(
            "the design has no intercept and the data are not centred, so their mean will be taken "
            "for an effect or for noise; add a column of ones to it, and a 0 to each contrast"
        )


def _draw(
    ctx: Context,
    exchange: Exchange,
    wanted: int | np.ndarray | None,
    random: np.random.Generator,
    observed: bool,
) -> Shuffles | None:
    if wanted is None:
        return None
    if isinstance(wanted, np.ndarray):
        return exchange.with_orders(wanted, random)
    if exchange.possible < wanted:
        ctx.warn(
            f"only {exchange.possible} different shuffles exist, fewer than the {wanted} asked "
            "for; all of them are used"
        )
    return exchange.draw(wanted, random, observed=observed)


def _warn_of_idle_shuffles(ctx: Context, model: Model, shuffles: Shuffles) -> None:
    if len(shuffles) < 2 or (shuffles.signs < 0).any():
        return
    for hypothesis in model.design.hypotheses:
        basis = np.linalg.qr(model.design.matrix @ hypothesis.partition(model.scales))[0]
        tested = basis[:, -hypothesis.rank :]
        if all(np.allclose(tested[order], tested) for order in shuffles.orders):
            ctx.warn(
                f"no permutation changes what {hypothesis.name} tests, so its p-values mean "
                "nothing; a test of a mean needs sign flips (-errors ise), and one between blocks "
                "needs -exchange_whole"
            )
