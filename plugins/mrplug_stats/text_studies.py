"""Tests of data in text files: vectors and connectomes."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from operator import attrgetter
from pathlib import Path

import numpy as np

from mrplug import Context, MrplugError
from mrplug_stats.analysis import Analysis, choose_seed
from mrplug_stats.enhancement.interface import Enhancement
from mrplug_stats.enhancement.networks import NetworkSize, ThresholdFreeNetwork
from mrplug_stats.inference import Runner
from mrplug_stats.inputs.request import AnalysisRequest
from mrplug_stats.inputs.subjects import read_measurements
from mrplug_stats.outputs import Map, list_maps, write_table

# vectorstats writes these as a column, and the others as rows.
COLUMNS = ("tvalue", "Fvalue", "Zstat")


def analyse_vectors(ctx: Context, request: AnalysisRequest, prefix: str) -> None:
    lists, protocol = request.read(ctx)
    data = read_measurements(ctx, lists, partial(_read_vector, ctx))
    maps = list_maps(protocol, len(data.columns), gaps=data.has_gaps())
    apart = ("beta", "std_dev", "enhanced")
    files = {f"{m.kind}{m.suffix}.csv": m for m in maps if m.kind not in apart}
    files["betas.csv"] = Map("beta", "", attrgetter("fit.betas"), None)
    files["std_dev.csv"] = Map("std_dev", "", attrgetter("fit.std_dev"), None)
    seed = choose_seed(request.shuffling.random_seed)
    analysis = partial(Analysis, ctx, data, protocol, seed, float64=True)

    def shape(kind: str, values: np.ndarray) -> np.ndarray:
        return values[:, None] if kind in COLUMNS else values

    _finish(ctx, analysis, Enhancement(), prefix, files, shape)


def analyse_connectomes(
    ctx: Context,
    request: AnalysisRequest,
    prefix: str,
    algorithm: str,
    threshold: float | None,
    tfce: tuple[float, float, float],
) -> None:
    lists, protocol = request.read(ctx)
    data = read_measurements(ctx, lists, partial(_read_connectome, ctx))
    nodes = math.isqrt(2 * data.values.shape[1])
    edges = np.array(np.triu_indices(nodes))
    enhancement = Enhancement()
    if algorithm == "tfnbs":
        enhancement = ThresholdFreeNetwork(nodes, *tfce)
    elif algorithm == "nbs" and threshold is not None:
        enhancement = NetworkSize(nodes, threshold)
    files = {
        f"{m.kind}{'_' * (m.kind == 'beta')}{m.suffix}.{'txt' if m.is_null else 'csv'}": m
        for m in list_maps(protocol, len(data.columns), gaps=data.has_gaps())
    }
    seed = choose_seed(request.shuffling.random_seed)
    analysis = partial(Analysis, ctx, data, protocol, seed, float64=True)

    def shape(kind: str, values: np.ndarray) -> np.ndarray:
        if kind == "null_dist":
            return values
        matrix = np.empty((nodes, nodes))
        matrix[tuple(edges)] = matrix[tuple(edges[::-1])] = values
        return matrix

    _finish(ctx, analysis, enhancement, prefix, files, shape)


def _finish(
    ctx: Context,
    analysis: Callable[[], Analysis],
    enhancement: Enhancement,
    prefix: str,
    files: dict[str, Map],
    shape: Callable[[str, np.ndarray], np.ndarray],
) -> None:
    for name in files:
        ctx.reserve(prefix + name)
    outcome = analysis().finish(Runner(ctx), enhancement)
    for name, result in files.items():
        table = shape(result.kind, result.values(outcome))
        write_table(ctx, Path(prefix + name), table, outcome.seed)


def _read_vector(ctx: Context, path: Path) -> np.ndarray:
    table = ctx.read_numbers(path, column=True).table()
    if min(table.shape) > 1:
        raise MrplugError(
            f"{path}: expected one row or one column, but found {len(table)} rows of "
            f"{table.shape[1]}"
        )
    return table.ravel()


def _read_connectome(ctx: Context, path: Path) -> np.ndarray:
    """The upper triangle, from a matrix that is symmetric or has one triangle empty."""
    matrix = ctx.read_numbers(path).table()
    if len(matrix) != matrix.shape[1]:
        raise MrplugError(
            f"{path}: a connectome is square, but this has {len(matrix)} rows of {matrix.shape[1]}"
        )
    edges = np.triu_indices(len(matrix))
    upper, lower = matrix[edges], matrix.T[edges]
    for one, other in ((upper, lower), (lower, upper)):
        if not np.nan_to_num(other[edges[0] != edges[1]]).any():
            return one
    differs = ~np.isclose(upper, lower, 1e-6, 0, equal_nan=True)
    if differs.any():
        row, column = (int(ends[np.argmax(differs)]) + 1 for ends in edges)
        raise MrplugError(
            f"{path}: row {row}, column {column} differs from row {column}, column {row}; a "
            "directed connectome cannot be tested"
        )
    return upper
