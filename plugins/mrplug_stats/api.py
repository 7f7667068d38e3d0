"""The linear model and the permutation test, on arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mrplug import MrplugError, active_context
from mrplug_stats.analysis import SHUFFLES, Analysis, Protocol, choose_seed, warn_of_mean
from mrplug_stats.enhancement.fixels import FixelEnhancement
from mrplug_stats.enhancement.interface import Enhancement
from mrplug_stats.enhancement.networks import NetworkSize, ThresholdFreeNetwork
from mrplug_stats.enhancement.slabs import make_slabs
from mrplug_stats.inference import Runner
from mrplug_stats.model import design as designs
from mrplug_stats.model.fit import Measurements
from mrplug_stats.model.statistic import Fit, fit_model
from mrplug_stats.shuffles import Exchange, check_whole_blocks, checked_orders


@dataclass(frozen=True, eq=False)
class Significance:
    """A permutation test's results, with a row for each of the hypotheses in `fit.names`.

    `p_corrected` and `p_uncorrected` are p-values: 1 minus what the commands write, so 0 means
    that no shuffle was greater. `null` holds the greatest enhanced value of each shuffle,
    and `seed` repeats the test.
    """

    fit: Fit
    enhanced: np.ndarray
    p_corrected: np.ndarray
    p_uncorrected: np.ndarray
    null: np.ndarray
    seed: int


def fit_glm(
    data: ArrayLike,
    design: ArrayLike,
    contrasts: ArrayLike,
    *,
    ftests: ArrayLike | None = None,
    variance_groups: ArrayLike | None = None,
    columns: Sequence[ArrayLike] = (),
) -> Fit:
    """Fit `design` (subjects, p) to each column of `data` (subjects, elements), in float64.

    No intercept is added, and a subject is left out where its value is NaN. Each row of
    `contrasts` is a t test, and each row of `ftests` marks with ones the contrasts of an F test.
    `variance_groups` has a label for each subject. Each of `columns` is shaped like the data, and
    extends every element's design.
    """
    with active_context() as ctx:
        values, model = _checked(data, design, contrasts, ftests, variance_groups, columns)
        warn_of_mean(ctx, values, model)
        return fit_model(ctx, values, model, float64=True)[0]


def permutation_test(
    data: ArrayLike,
    design: ArrayLike,
    contrasts: ArrayLike,
    enhancement: Enhancement | None = None,
    *,
    ftests: ArrayLike | None = None,
    variance_groups: ArrayLike | None = None,
    columns: Sequence[ArrayLike] = (),
    shuffles: int | ArrayLike = SHUFFLES,
    errors: Literal["ee", "ise", "both"] = "ee",
    blocks: ArrayLike | None = None,
    whole_blocks: bool = False,
    strong: bool = False,
    nonstationarity: int | ArrayLike | None = None,
    skew: float = 1.0,
    seed: int | None = None,
) -> Significance:
    """Test the model of `fit_glm` by Freedman and Lane's shuffling (Winkler et al., 2014).

    The `enhancement` comes from `cfe`, `nbs` or `tfnbs`. `shuffles` is a number, or relabellings
    with one in each row, and so is `nonstationarity`, which asks for that correction. Subjects
    stay in their `blocks`, unless `whole_blocks` moves the blocks instead. The other keywords are
    the commands' options.
    """
    values, model = _checked(data, design, contrasts, ftests, variance_groups, columns)
    (subjects, count), enhancement = values.values.shape, enhancement or Enhancement()
    if enhancement.count not in (None, count):
        raise MrplugError(f"the enhancement is for {enhancement.count} elements, not {count}")
    if errors not in ("ee", "ise", "both"):
        raise MrplugError(f'errors must be "ee", "ise" or "both", not {errors!r}')
    _check_range(0.01, 20, skew=skew)
    labels = np.zeros(subjects) if blocks is None else np.asarray(blocks)
    numbers = designs.number_groups(labels, subjects, "blocks")
    if whole_blocks:
        check_whole_blocks(numbers, "blocks")
    exchange = Exchange(numbers, whole_blocks, errors != "ise", errors != "ee")
    wanted = _wanted(shuffles, exchange, "shuffles")
    usual = (
        _wanted(nonstationarity, exchange, "nonstationarity") if np.any(nonstationarity) else None
    )
    protocol = Protocol(model, exchange, wanted, strong, usual, skew)
    with active_context() as ctx:
        analysis = Analysis(ctx, values, protocol, choose_seed(seed), float64=not enhancement.step)
        outcome = analysis.finish(Runner(ctx), enhancement)
    ranks = outcome.ranks
    assert ranks is not None
    corrected, plain = np.round(1 - np.array([ranks.corrected, ranks.uncorrected]), 12)
    return Significance(outcome.fit, outcome.enhanced, corrected, plain, ranks.null, outcome.seed)


def cfe(
    connectivity: sparse.sparray | np.ndarray,
    *,
    dh: float = 0.1,
    e: float = 2.0,
    h: float = 3.0,
    c: float = 0.5,
    legacy: bool = False,
) -> Enhancement:
    """Connectivity-based fixel enhancement (Raffelt et al., 2015), by a square matrix."""
    _check_range(0.001, 1, dh=dh)
    _check_range(0, 100, e=e, h=h, c=c)
    matrix = sparse.csr_array(connectivity, dtype=np.float32)
    if len(set(matrix.shape)) > 1 or not (np.isfinite(matrix.data) & (matrix.data >= 0)).all():
        raise MrplugError("the connectivity must be a square matrix of numbers of 0 or more")

    def rows(start: int, stop: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        part = matrix[start:stop]
        return part.indptr, part.indices, part.data

    with active_context() as ctx:
        slabs = make_slabs(ctx, matrix.indptr, rows, np.ones(matrix.shape[0], bool), c)
    return FixelEnhancement(matrix.shape[0], slabs, dh, e, h, legacy)


def nbs(nodes: int, threshold: float) -> Enhancement:
    """The network-based statistic, for edges in the order of `np.triu_indices(nodes)`."""
    _check_range(0, 100, threshold=threshold)
    return NetworkSize(nodes, threshold)


def tfnbs(nodes: int, *, dh: float = 0.1, e: float = 0.4, h: float = 3.0) -> Enhancement:
    """The threshold-free form of `nbs`."""
    _check_range(1e-4, 100, dh=dh)
    _check_range(0, 20, e=e, h=h)
    return ThresholdFreeNetwork(nodes, dh, e, h)


def _check_range(low: float, high: float, **values: float) -> None:
    for name, value in values.items():
        if not low <= value <= high:
            raise MrplugError(f"{name} must be from {low} to {high}, not {value}")


def _wanted(given: ArrayLike | None, exchange: Exchange, name: str) -> int | np.ndarray:
    array = np.asarray(given)
    if array.ndim == 0 and array.dtype.kind in "iu" and array > 0:
        return int(array)
    if array.ndim != 2 or not exchange.permute:
        raise MrplugError(f"{name} must be a number from 1, or rows of relabellings to permute by")
    return checked_orders(array, len(exchange.blocks), name)


def _checked(
    data: ArrayLike,
    design: ArrayLike,
    contrasts: ArrayLike,
    ftests: ArrayLike | None,
    labels: ArrayLike | None,
    columns: Sequence[ArrayLike],
) -> tuple[Measurements, designs.Design]:
    values, *added = (_as_columns(array) for array in (data, *columns))
    matrix = _as_columns(design).astype(np.float64)
    if len(matrix) != len(values) or any(array.shape != values.shape for array in added):
        raise MrplugError(
            f"the data are {values.shape}: the design needs a row for each of their rows, and any "
            "added columns need their shape"
        )
    designs.check_matrix(matrix, len(added), "design")
    weights = np.atleast_2d(np.asarray(contrasts, np.float64))
    tests = designs.t_tests(weights, matrix.shape[1], len(added), "contrasts")
    if ftests is not None:
        tests += designs.f_tests(np.atleast_2d(np.asarray(ftests)), weights, "ftests")
    groups = np.zeros(len(matrix), int)
    if labels is not None:
        groups = designs.variance_groups(np.asarray(labels), len(matrix), "variance_groups")
    return Measurements(values, tuple(added)), designs.Design(matrix, tuple(tests), groups)


def _as_columns(given: ArrayLike) -> np.ndarray:
    array = np.asarray(given)
    if array.ndim not in (1, 2) or not array.size or array.dtype.kind not in "biuf":
        raise MrplugError(f"expected numbers with a row for each subject, but got {array.shape}")
    return array.reshape(len(array), -1)
