"""A fitted model, and its statistics as observed and as shuffled."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from mrplug import Context, Kernel, pad_rows
from mrplug_stats.model import kernels
from mrplug_stats.model.design import Design, Hypothesis
from mrplug_stats.model.fit import ElementBlock, Measurements, cut_blocks, fit_each, fit_shared
from mrplug_stats.model.scores import exact_z, z_table
from mrplug_stats.shuffles import Shuffles


@dataclass(frozen=True, eq=False)
class Fit:
    """A linear model's results. The last axis of each array runs over the elements.

    `betas` has a row for each column of the design, and `std_dev` one for each variance group.
    `statistic` (t or F), `z`, `effect` and `std_effect` have one for each hypothesis in `names`.
    F tests have no effects, and several variance groups no `std_effect`; those are NaN.
    `condition` is the condition number of each element's design.
    """

    names: tuple[str, ...]
    betas: np.ndarray
    std_dev: np.ndarray
    condition: np.ndarray
    effect: np.ndarray
    std_effect: np.ndarray
    statistic: np.ndarray
    z: np.ndarray


@dataclass(frozen=True, eq=False)
class Piece:
    """What the kernels need of a block: its `rows`, and one more array for each hypothesis."""

    block: ElementBlock
    testable: np.ndarray
    rows: np.ndarray
    others: tuple[np.ndarray, ...]


@dataclass(frozen=True, eq=False)
class Model:
    """All that shuffling needs of a fit. `scales` are the typical sizes of the columns."""

    design: Design
    scales: np.ndarray
    count: int
    float64: bool
    pieces: tuple[Piece, ...] = ()


class Statistic:
    """One hypothesis of a model, ready for any thread. With a `step`, Z comes in whole steps."""

    def __init__(self, ctx: Context, model: Model, index: int, step: float | None = None) -> None:
        self._model, self._index, self._step = model, index, step
        design, self._hypothesis = model.design, model.design.hypotheses[index]
        self._upload = partial(ctx.upload, float64=model.float64)
        rank, members = self._hypothesis.rank, design.members
        partition = self._hypothesis.partition(model.scales)
        common = {"is_f": self._hypothesis.is_f, "step": step}
        own = {"matrix": design.matrix, "partition": partition, "members": members, "rank": rank}
        self._own = {
            gaps: ctx.resident(Kernel(kernels.own_designs, common | own | {"gaps": gaps}, True))
            for gaps in (False, True)
        }
        if len(partition) == design.matrix.shape[1]:
            basis, upper = np.linalg.qr(design.matrix @ partition)
            basis *= np.sign(np.diag(upper))
            self.tested = basis[:, -rank:].T
            self._bases = members[..., None] * basis[:, None]
            shared = {
                "grams": np.tensordot(self._bases, basis, (0, 0)),
                "counts": members.sum(axis=0),
            }
            kernel = Kernel(kernels.shared_design, common | shared, model.float64)
            self._shared = ctx.resident(kernel)

    def __call__(self, shuffles: Shuffles) -> np.ndarray:
        """Z (elements, shuffles), which is 0 for an element that cannot be tested."""
        dtype = np.uint16 if self._step else np.float64 if self._model.float64 else np.float32
        z, compute = np.zeros((self._model.count, len(shuffles)), dtype), self.under(shuffles)
        for piece in self._model.pieces:
            elements = piece.block.elements
            found = np.asarray(compute(piece)["z"])[: len(elements)]
            together = elements[-1] - elements[0] + 1 == len(elements)
            z[slice(elements[0], elements[-1] + 1) if together else elements] = found
            z[elements[~piece.testable]] = 0
        return z

    def under(self, shuffles: Shuffles) -> Callable[[Piece], dict[str, Any]]:
        design, hypothesis = self._model.design, self._hypothesis
        dof = None if design.groups.any() else len(design.matrix) - len(self._model.scales)

        @cache
        def shuffled_design() -> list[Any]:
            places = np.argsort(shuffles.orders, axis=1).T
            bases = np.moveaxis(self._bases[places] * shuffles.signs.T[..., None, None], 1, -1)
            members = np.moveaxis(design.members[places], 1, -1)
            return [self._upload(array) for array in (self.tested, bases, members)]

        def compute(piece: Piece) -> dict[str, Any]:
            table = z_table(hypothesis.rank, hypothesis.is_f, None if piece.block.gaps else dof)
            data = piece.rows, piece.others[self._index]
            if not piece.block.share:
                signs = np.take_along_axis(shuffles.signs, shuffles.orders, 1)
                moves = shuffles.orders, signs, shuffles.by_block
                return self._own[piece.block.gaps](*data, *moves, table)
            return self._shared(*data, *shuffled_design(), table)

        return compute


def fit_model(
    ctx: Context, data: Measurements, design: Design, *, float64: bool
) -> tuple[Fit, Model, np.ndarray]:
    """The results, the model to shuffle, and Z as the shuffles' kernel gives it.

    The results are always computed in float64; `float64` is the precision of the shuffles.
    """
    (subjects, count), hypotheses = data.values.shape, design.hypotheses
    scales = [*np.linalg.norm(design.matrix, axis=0), *map(_typical_size, data.columns)]
    model = Model(design, np.array(scales), count, True)
    statistics = [Statistic(ctx, model, k) for k in range(len(hypotheses))]
    observed = [statistic.under(Shuffles.none(subjects)) for statistic in statistics]
    betas, std_dev = np.zeros((len(scales), count)), np.zeros((design.groups.max() + 1, count))
    condition, fitted = np.zeros(count), np.zeros(count, bool)
    values, exact, tabled = np.zeros((3, len(hypotheses), count))

    def fit_block(block: ElementBlock) -> Piece:
        rows, added = block.read(data)
        if block.share:
            estimates, residuals = fit_shared(rows, design)
            scale = estimates.testable / np.linalg.norm(residuals, axis=1).clip(1e-300)
            others = [rows @ statistic.tested.T * scale[:, None] for statistic in statistics]
            rows = residuals * scale[:, None]
        else:
            estimates, others = fit_each(rows, added, design), [added]
        at, testable = block.elements, estimates.testable
        betas[:, at], std_dev[:, at] = estimates.betas.T, estimates.deviations.T
        condition[at], fitted[at] = estimates.condition, estimates.fitted
        padded = [pad_rows(array, block.size) for array in (rows, *others)]
        repeats = len(hypotheses) // len(others)
        piece = Piece(block, testable, padded[0], tuple(padded[1:] * repeats))
        for k, hypothesis in enumerate(hypotheses if testable.any() else ()):
            found = observed[k](piece)
            z, value, dof = (np.asarray(found[name])[: len(at), 0] for name in _FOUND)
            use = testable & (value != 0)
            values[k, at[use]], tabled[k, at[use]] = value[use], z[use]
            exact[k, at[use]] = exact_z(value[use], dof[use], hypothesis.rank, hypothesis.is_f)
        if float64:
            return piece
        padded = [ctx.upload(a) if block.share else a.astype(np.float32) for a in padded]
        return Piece(block, testable, padded[0], tuple(padded[1:] * repeats))

    blocks = cut_blocks(ctx, data, design)
    pieces = tuple(piece for piece in ctx.parallel(fit_block, blocks) if piece.testable.any())
    if lost := count - fitted.sum():
        ctx.warn(
            f"{lost} of {count} elements have too few subjects with values, or too alike, for this "
            "design; they are not tested, and their statistics are 0"
        )
    effects = np.array([_effect(hypothesis, betas) for hypothesis in hypotheses])
    names = tuple(hypothesis.name for hypothesis in hypotheses)
    with np.errstate(divide="ignore", invalid="ignore"):
        scaled = effects / (std_dev if len(std_dev) == 1 else np.nan)
    scaled[:, ~betas.any(axis=0) & ~fitted] = 0
    fit = Fit(names, betas, std_dev, condition, effects, scaled, values, exact)
    return fit, replace(model, float64=float64, pieces=pieces), tabled


_FOUND = ("z", "statistic", "dof")


def _effect(hypothesis: Hypothesis, betas: np.ndarray) -> np.ndarray:
    return np.full(betas.shape[1], np.nan) if hypothesis.is_f else hypothesis.weights[0] @ betas


def _typical_size(column: np.ndarray) -> float:
    sample = column[:, :: max(column.shape[1] // 256, 1)].astype(np.float64)
    return float(np.linalg.norm(sample[np.isfinite(sample)]) / sample.shape[1] ** 0.5) or 1.0
